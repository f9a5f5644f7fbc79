"""solve(gradient=True) against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm
from truth import first, kolmogorov_on_a_grid, linear_law

import kolmo_solver as ks

A = np.array([[-1.5, 0.5, 0], [0.5, -2, 0.3], [0, 0.3, -4]])
M = np.array([[-0.3, 0.8, 0.5], [-0.6, 0.2, 0], [0.2, 0.4, -0.5]])
X0 = np.array([1.0, -0.5, 0.3])


def three(x):
    return np.stack([x[:, 0], x[:, 1] ** 2, x[:, 0] > 0.2], axis=1)


def linear(Q, T=0.5):
    """The equation, and the gradients of `three`."""
    mean, covariance = linear_law(A + M, X0, Q, T)
    flow, s = expm(T * (A + M)), covariance[0, 0] ** 0.5
    truth = [flow[0], 2 * mean[1] * flow[1], norm.pdf(0.2, mean[0], s) * flow[0]]
    return ks.SDE(A, lambda t, x: x @ M.T, X0, Q=Q, T=T), np.array(truth)


def assert_gradient(sol, truth):
    assert sol.reliable and sol.gradient.shape == sol.gradient_stderr.shape == np.shape(truth)
    assert 4 * sol.gradient_stderr.max() < np.abs(truth).max() / 3  # or anything would pass
    np.testing.assert_array_less(np.abs(sol.gradient - truth), 4 * sol.gradient_stderr)


@pytest.mark.parametrize(
    "shift, Q",
    [*((s, np.eye(3)) for s in ("ode", "none", "fitted")), ("ode", np.diag([1, 2, 0.7]))],
)
def test_a_linear_equation_with_a_dense_A_and_several_observables(shift, Q):
    sde, truth = linear(Q)
    assert_gradient(ks.solve(sde, three, shift=shift, gradient=True), truth)


@pytest.mark.parametrize("shift", ["ode", "none", "fitted"])
def test_benes_equation(shift):
    """For the drift tanh, E[X_T] = x0 + T tanh(x0)."""
    sde = ks.SDE(0, lambda t, x: np.tanh(x), [0.3], T=0.5)
    sol = ks.solve(sde, first, shift=shift, gradient=True)
    assert_gradient(sol, [1 + 0.5 / np.cosh(0.3) ** 2])


def test_a_probability_in_a_double_well():
    def phi(x):
        return x[:, 0] > 0

    above, below = (
        kolmogorov_on_a_grid(lambda x: x - x**3, 1.0, phi, 0.3 + h, 0.5) for h in (0.04, -0.04)
    )
    sol = ks.solve(ks.SDE([-1], lambda t, x: 2 * x - x * x * x, 0.3, T=0.5), phi, gradient=True)
    assert_gradient(sol, [(above - below) / 0.08])


def test_a_mode_that_dies_within_a_step_still_acts_through_the_drift():
    whole = np.array([[-1, 2000], [0, -4000.0]])
    sde = ks.SDE(np.diag(whole), lambda t, x: x[:, ::-1] * [2000, 0], [1, 0], Q=[1, 1e-3], T=0.5)
    assert_gradient(ks.solve(sde, first, gradient=True), expm(0.5 * whole)[0])


def test_error_bars_cover_the_truth():
    sde, truth = linear(np.eye(3), T=0.2)
    runs = [ks.solve(sde, three, n_samples=1000, seed=s, gradient=True) for s in range(100)]
    z = np.array([(sol.gradient - truth) / sol.gradient_stderr for sol in runs])
    covered = (np.abs(z) < 1.96).mean(axis=0)
    # Each of the nine shares is binomial, with a standard error of 0.022.
    assert covered.min() > 0.95 - 4 * 0.022 and 0.95 - 0.04 < covered.mean() < 0.99


def test_a_coarse_step_is_flagged_and_the_named_one_will_do():
    sde = ks.SDE(0, lambda t, x: -x, [0.0])
    with pytest.warns(ks.ReliabilityWarning, match="biases the gradient") as caught:
        ks.solve(sde, first, dt=0.1, n_samples=40_000, gradient=True)
    dt = float(str(caught[0].message).split("dt=")[-1].split(",")[0])
    assert_gradient(ks.solve(sde, first, dt=dt, n_samples=40_000, gradient=True), [np.exp(-1)])


def test_an_event_that_every_path_hits_has_an_error_bar():
    sol = ks.solve(ks.SDE(0, lambda t, x: 0, [4.5]), lambda x: x[:, 0] > 0, dt=0.1, gradient=True)
    assert 0 < norm.pdf(4.5) < abs(sol.gradient[0]) + 2 * sol.gradient_stderr[0] < 0.01


def test_it_changes_no_other_number_and_depends_on_no_machine():
    sde, phi = ks.models.cubic_bounded(60, T=0.4), ks.observables.outside_unit_ball
    plain = ks.solve(sde, phi, n_samples=3000)
    one = ks.solve(sde, phi, n_samples=3000, gradient=True, workers=1)
    with ThreadPoolExecutor(3) as pool:
        bank = ks.NoiseBank(sde, n_samples=3000)
        other = ks.solve(sde, phi, gradient=True, executor=pool, bank=bank)
    assert plain.gradient is None and np.array_equal(plain.u, one.u)
    assert np.array_equal(one.gradient, other.gradient)


@pytest.mark.parametrize("option", [{"tol": 0.01}, {"restart": 0.05}])
def test_what_it_cannot_be_combined_with(option):
    with pytest.raises(ValueError, match=f"gradient cannot be combined with {[*option][0]}: "):
        ks.solve(ks.models.cubic_bounded(2), first, gradient=True, **option)
