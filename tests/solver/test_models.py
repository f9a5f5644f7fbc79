"""The paper's models against the stored reference curves."""

import numpy as np
import pytest
from truth import assert_within

import kolmo_solver as ks
from kolmo_solver.observables import mean_coordinate, outside_unit_ball

pytestmark = pytest.mark.slow

CASES = {
    "cubic_d10": (ks.models.cubic_bounded(10), outside_unit_ball),
    "cubic_d100": (ks.models.cubic_bounded(100), outside_unit_ball),
    "quadratic_d10": (ks.models.quadratic(10), outside_unit_ball),
    "dyadic_d10": (ks.models.dyadic(10), mean_coordinate),
}
REFERENCE_ERROR = 4 * 0.0008  # four of the stored curves' largest standard error


def test_drifts_against_the_printed_formulas():
    x = np.array([[0.5, -1.0, 4.0]])
    gap = 3 - x
    cubic = 1.5 * 3 * gap**3 / (1.5 * 3 + 4**3)
    np.testing.assert_allclose(ks.models.cubic_bounded(3, b0=1.5, y_bar=3).drift(0, x), cubic)
    np.testing.assert_allclose(ks.models.quadratic(3, b0=2, y_bar=3).drift(0, x), [[12.5, 32, -2]])
    dyadic = ks.models.dyadic(3, lam=2, forcing=7)
    np.testing.assert_allclose(dyadic.drift(0, x), [[7 + 2, 1 + 64, 16]])
    np.testing.assert_allclose([dyadic.A, dyadic.x0], [[-4, -16, -64], [1, 0, 0]])


@pytest.mark.parametrize("name", ["cubic_d10", "cubic_d100", "quadratic_d10"])
def test_solve_meets_the_reference(curves, name):
    assert_within(ks.solve(*CASES[name], n_samples=4000), curves[name], REFERENCE_ERROR)


@pytest.mark.parametrize("name", ["cubic_d10", "quadratic_d10", "dyadic_d10"])
def test_simulate_meets_the_reference(curves, name):
    assert_within(ks.simulate(*CASES[name], substeps=10), curves[name], REFERENCE_ERROR)


def test_stopping_rule_is_applied_to_the_average_over_all_paths():
    sol = ks.solve(*CASES["cubic_d10"], tol=0.01, states_at=0.5)
    terms = np.abs(np.diff(sol.iterates, axis=0)).max(axis=1)
    np.testing.assert_allclose(sol.iterative_error[1:], terms)
    assert (terms[:-1] >= 0.01).all() and terms[-1] < 0.01
    np.testing.assert_array_equal(sol.u, sol.iterates[-1])
    assert np.mean(outside_unit_ball(sol.states) * sol.weights) == pytest.approx(sol.u[50])


def test_iterates_reach_the_whole_series_however_many_it_takes(monkeypatch):
    monkeypatch.setattr("kolmo_solver._series.passes.FIRST_TERMS", 4)
    long = ks.solve(*CASES["quadratic_d10"], n_samples=2000, tol=1e-12)
    assert len(long.iterates) > 17
    np.testing.assert_allclose(long.u, ks.solve(*CASES["quadratic_d10"], n_samples=2000).u)


@pytest.mark.parametrize(
    "name, shift", [("dyadic_d10", "ode"), ("cubic_d10", "none"), ("quadratic_d10", "none")]
)
@pytest.mark.parametrize("tol", [None, 0.01])
def test_the_papers_failures_are_flagged(name, shift, tol):
    with pytest.warns(ks.ReliabilityWarning, match="degenerate.*solve can restart") as seen:
        sol = ks.solve(
            *CASES[name],
            n_samples=10_000 if tol is None else 2000,
            shift=shift,
            tol=tol,
            restart=None,
        )
    assert not sol.reliable and "NOT RELIABLE" in repr(sol)
    assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.parametrize("name", ks.models.__all__)
def test_a_model_is_not_searched_for_pulses_since_it_ignores_the_time(name):
    sde = getattr(ks.models, name)()
    x = np.random.default_rng(0).normal(size=(3, sde.d))
    np.testing.assert_array_equal(sde.drift(None, x), sde.drift(0.0, x))


def test_a_pulse_in_a_models_sigma_is_still_found():
    def sigma(t):
        return 0.1 + 30 * (0.9031 < t < 0.9041)

    sde = ks.models.quadratic(1, b0=0, x0=0).replace(sigma=sigma)
    variance = 0.005 * (1 - np.exp(-2)) + (30.1**2 - 0.01) * 0.001 * np.exp(-2 * 0.0964)
    found = ks.simulate(sde, lambda x: x[:, 0] ** 2, n_samples=2000)
    assert found.reliable and abs(found.u[-1] - variance) < 2 * found.error[-1]
