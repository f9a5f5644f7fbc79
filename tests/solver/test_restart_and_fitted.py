"""Restarts and the fitted Gaussian."""

import numpy as np
import pytest
from truth import assert_within, first

import kolmo_solver as ks
from kolmo_solver._series.additions.restart import resample
from kolmo_solver.observables import mean_coordinate, outside_unit_ball

pytestmark = pytest.mark.slow


def test_restarts_meet_the_stored_reference(curves):
    sol = ks.solve(ks.models.dyadic(10), mean_coordinate, restart=0.05, seed=1)
    assert sol.reliable and np.abs(sol.u - curves["dyadic_d10"]).max() <= 0.01


def test_the_noise_of_many_restarts_is_not_taken_for_a_bias():
    """On this seed the change at 2 dt wanders to -0.03, ten standard errors, near t = 8."""
    sde = ks.models.dyadic(10).replace(T=10)
    reference = ks.simulate(sde, mean_coordinate, method="exponential-trapezoid")
    sol = ks.solve(sde, mean_coordinate, restart=0.05, seed=3)
    assert sol.reliable
    assert (np.abs(sol.u - reference.u) <= sol.error + reference.error).all()


@pytest.mark.parametrize("step", [0, 7, 20, 23, 40, 47])
def test_restarts_return_the_states_behind_the_estimate(step):
    """At the start, inside a window, between two, and at the end of a last, shorter one."""
    sde = ks.models.cubic_bounded(3, T=0.47)
    sol = ks.solve(sde, first, n_samples=2000, restart=0.2, states_at=step / 100)
    assert sol.states.shape == (2000, 3) and sol.weights.mean() == pytest.approx(1)
    assert np.mean(sol.states[:, 0] * sol.weights) == pytest.approx(sol.u[step])


def test_windows_of_one_step_are_direct_simulation():
    sol = ks.solve(ks.models.dyadic(4), first, n_samples=1000, restart=0.01, states_at=1)
    np.testing.assert_array_equal(sol.weights, 1)


def test_one_window_is_the_papers_method():
    sde = ks.models.cubic_bounded(3)
    paper, window = ks.solve(sde, first), ks.solve(sde, first, restart=1)
    assert_within(window, paper.u, bias=4.5 * paper.stderr)
    assert window.ess[-1] == pytest.approx(paper.ess[-1], rel=0.2)


def test_resampling_preserves_signed_expectations():
    weights, rng = np.array([3.0, -1.0, 0.0, 0.5, 2.5]), np.random.default_rng(0)
    counts = []
    for _ in range(4000):
        chosen, signs = resample(weights, rng)
        assert signs.mean() == pytest.approx(1)
        counts.append(np.bincount(chosen, np.sign(signs), 5))
    # A count takes two neighbouring values, so its standard deviation is at most 1/2.
    np.testing.assert_allclose(np.mean(counts, 0), 5 * weights / 7, atol=4 * 0.5 / 4000**0.5)


@pytest.mark.parametrize(
    "name, sde",
    [("cubic_d10", ks.models.cubic_bounded()), ("quadratic_d10", ks.models.quadratic())],
)
def test_fitted_meets_the_stored_reference(curves, name, sde):
    """Its variance is a claim of its notebook. 0.0005 is the reference's standard error."""
    sol = ks.solve(sde, outside_unit_ball, shift="fitted", n_samples=50_000, progress=False)
    assert abs(sol.u[-1] - curves[name][-1]) < 4 * np.hypot(sol.stderr[-1], 0.0005)


def test_fitted_gaussian_is_exact_for_a_linear_drift_however_stiff():
    sde = ks.SDE([-1], lambda t, x: -500 * (x - 2), [0], T=0.1)
    sol = ks.solve(sde, first, shift="fitted", states_at=0.1)
    np.testing.assert_allclose(sol.weights, 1, atol=1e-8)
    assert_within(sol, 1000 / 501 * -np.expm1(-501 * sol.t))


def test_fitted_step_bias_estimates_the_bias(curves):
    sde = ks.models.cubic_bounded(10)
    with pytest.warns(ks.ReliabilityWarning, match="time step biases"):
        fine, coarse = (
            ks.solve(sde, outside_unit_ball, shift="fitted", n_samples=2e5, dt=dt)
            for dt in (0.05, 0.1)
        )
    assert not fine.reliable and not coarse.reliable
    noise = 4 * np.hypot(fine.stderr[-1], coarse.stderr[-1])
    assert abs(fine.step_bias[-1]) > noise
    assert fine.step_bias[-1] == pytest.approx(coarse.u[-1] - fine.u[-1], abs=noise)


@pytest.mark.parametrize(
    "options, reason",
    [
        ({"restart": 0.05, "shift": "fitted"}, "own deterministic flow"),
        ({"restart": 0.05, "shift": "none"}, "own deterministic flow"),
        ({"restart": 0.05, "tol": 0.01}, "no iterates"),
        ({"restart": 0.05, "bank": ks.NoiseBank(ks.models.dyadic(2), n_samples=10)}, "same seed"),
        ({"shift": "fitted"}, "commutes with A"),
        ({"max_terms": 3}, "needs tol"),
    ],
)
def test_options_that_cannot_be_combined(options, reason):
    with pytest.raises(ValueError, match=reason):
        ks.solve(ks.models.dyadic(2).replace(Q=[[2, 1], [1, 2]]), first, **options)
