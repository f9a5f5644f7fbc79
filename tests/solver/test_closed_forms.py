"""Every method against answers that are known exactly."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import binom, norm
from truth import assert_within, first, kolmogorov_on_a_grid, linear_law

import kolmo_solver as ks

pytestmark = pytest.mark.slow

METHODS = {
    "none": lambda *a, **k: ks.solve(*a, shift="none", **k),
    "ode": ks.solve,
    "fitted": lambda *a, **k: ks.solve(*a, shift="fitted", **k),
    "restart": lambda *a, **k: ks.solve(*a, restart=0.1, **k),
    "simulate": lambda *a, **k: ks.simulate(*a, substeps=2, **k),
    "trapezoid": lambda *a, **k: ks.simulate(*a, method="exponential-trapezoid", **k),
    "euler-maruyama": lambda *a, **k: ks.simulate(*a, substeps=8, method="euler-maruyama", **k),
}
every_method = pytest.mark.parametrize("method", METHODS)


def two_moments_and_a_tail(x):
    return np.stack([x[:, 0], x[:, 0] * x[:, -1], x[:, -1] > 0.2], axis=1)


def exact(mean, covariance):
    tail = norm.sf(0.2, mean[-1], covariance[-1, -1] ** 0.5)
    return np.array([mean[0], covariance[0, -1] + mean[0] * mean[-1], tail])


@every_method
@pytest.mark.parametrize("slope, constant", [(0, 0), (0, 0.4), (-0.5, 0.2)])
def test_zero_constant_and_linear_drifts(method, slope, constant):
    A, Q, x0 = np.array([-1.0, -3]), np.array([2, 0.5]), [0.5, -0.2]
    sde = ks.SDE(A, lambda t, x: slope * x + constant, x0, sigma=0.8, Q=Q, T=0.5)
    law = linear_law(np.diag(A + slope), x0, 0.64 * np.diag(Q), 0.5, constant)
    sol = METHODS[method](sde, two_moments_and_a_tail, dt=0.005)
    assert_within(sol, exact(*law), at=-1)
    np.testing.assert_allclose(sol.u[0], [0.5, -0.1, 0], rtol=1e-12)
    np.testing.assert_array_equal(sol.stderr[0], 0)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"fitted"}))
def test_linear_system_whose_A_and_Q_do_not_commute(method):
    A = np.array([[-3, 1, 0], [1, -1, 0.5], [0, 0.5, -2]])
    Q = np.array([[1, 0.3, 0.7], [0.3, 2, 0], [0.7, 0, 1]])
    B, x0 = np.array([[0, 0.5, 0], [-0.5, 0, 0.3], [0.6, 0, 0]]), [1, -0.5, 0.2]
    sde = ks.SDE(scipy.sparse.csr_array(A), lambda t, x: x @ B.T, x0, sigma=1.3, Q=Q, T=0.5)
    sol = METHODS[method](sde, two_moments_and_a_tail, n_samples=40_000)
    assert_within(sol, exact(*linear_law(A + B, x0, 1.69 * Q, 0.5)), at=-1)
    with pytest.raises(AssertionError):  # the check is sharp enough to see the coupling in Q
        assert_within(sol, exact(*linear_law(A + B, x0, 1.69 * np.diag(np.diag(Q)), 0.5)), at=-1)


@every_method
def test_time_dependent_drift(method):
    sde = ks.SDE([-1], lambda t, x: np.cos(4 * t) + 0 * x, [0])
    sol = METHODS[method](sde, first, dt=0.005)
    t = sol.t[20::20]
    mean = (np.cos(4 * t) + 4 * np.sin(4 * t) - np.exp(-t)) / 17
    # The fitted variant has no noise left to hide the trapezoidal rule's dt^2 max|f''| / 12.
    assert_within(sol, mean, bias=0.005**2 * 16 / 12, at=slice(20, None, 20))


@every_method
def test_double_well_against_the_kolmogorov_equation_on_a_grid(method):
    def phi(x):
        return x[:, 0] > 0

    truth = kolmogorov_on_a_grid(lambda x: x - x**3, 0.8, phi, x0=0.4, T=0.5)
    sde = ks.SDE([0], lambda t, x: x - x * x * x, [0.4], sigma=0.8, T=0.5)
    assert_within(METHODS[method](sde, phi, n_samples=40_000, dt=0.005), truth, at=-1)


@every_method
@pytest.mark.parametrize("push", [0, 0.3])
def test_discontinuous_drift_whose_flow_sticks_to_the_jump(method, push):
    truth = kolmogorov_on_a_grid(lambda x: push - x - np.sign(x), 1, first, x0=0.1, T=0.4)
    sde = ks.SDE([-1], lambda t, x: push - np.sign(x), [0.1], T=0.4)
    assert_within(METHODS[method](sde, first), truth, at=-1)


@every_method
def test_periodic_laplacian_whose_constant_mode_is_a_brownian_motion(method):
    A = 4 * (np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0) - 2 * np.eye(6))
    sde = ks.SDE(A, lambda t, x: 0.2 + 0 * x, np.arange(6) == 0, T=0.5)
    sol = METHODS[method](sde, lambda x: x.sum(axis=1) ** 2)
    assert_within(sol, (1 + 6 * 0.2 * 0.5) ** 2 + 6 * 0.5, at=-1)


@pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")  # it has almost no noise
def test_the_shift_follows_a_stiff_flow():
    sde = ks.models.cubic_bounded(100, sigma=1e-9)
    flow = solve_ivp(
        lambda t, x: sde.A * x + sde.drift(t, x[None])[0],
        (0, 1), sde.x0, "LSODA", np.linspace(0, 1, 101), rtol=1e-9, atol=1e-12,
    )  # fmt: skip
    sol = ks.solve(sde, lambda x: x, n_samples=1000, tol=1e9)
    # 1e-4 is a hundredth of the sampling error at the paper's size.
    np.testing.assert_allclose(sol.iterates[0], flow.y.T, atol=1e-4)


@pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")
@pytest.mark.parametrize("method", ["none", "simulate"])
def test_first_order_in_dt(method):
    sde = ks.SDE([-3], lambda t, x: -x, [2], T=0.5)
    run = (
        partial(ks.simulate, method="exponential-euler")
        if method == "simulate"
        else METHODS[method]
    )
    runs = [run(sde, first, n_samples=4e5, dt=dt) for dt in (1 / 4, 1 / 8)]
    errors = np.array([run.u[-1] - 2 * np.exp(-2) for run in runs])
    relative = np.hypot(*[run.stderr[-1] for run in runs] / errors)
    order = np.log2(errors[0] / errors[1])
    # The order is told from 1/2 and from 2, with three standard errors to spare.
    assert 0.5 < order - 3 * relative / np.log(2) and order + 3 * relative / np.log(2) < 2


@pytest.mark.parametrize("method", ["ode", "fitted", "restart"])
def test_95_percent_intervals_cover(method, monkeypatch):
    monkeypatch.setattr("kolmo_solver._accuracy.time.SAMPLES", 11)  # there is no pulse to find
    B = np.array([[0, 0.8], [-0.8, 0]])
    sde = ks.SDE([-1, -2], lambda t, x: x @ B.T, [1, 0], T=0.2)
    truth = exact(*linear_law(np.diag([-1, -2]) + B, [1, 0], np.eye(2), 0.2))[2]
    runs = [
        METHODS[method](sde, lambda x: x[:, 1] > 0.2, n_samples=1000, dt=0.05, seed=seed, workers=1)
        for seed in range(200)
    ]
    covered = sum(abs(run.u[-1] - truth) < 1.96 * run.stderr[-1] for run in runs)
    low, high = binom.interval(0.999, 200, 0.95)
    assert low <= covered <= high


@given(st.integers(0, 2**32), st.integers(2, 5), st.booleans())
def test_a_rotation_of_coordinates_leaves_the_answer_unchanged(seed, d, commuting):
    rng = np.random.default_rng(seed)
    U, root = np.linalg.qr(rng.normal(size=(d, d)))[0], rng.normal(size=(d, d))
    A, x0 = -np.diag(rng.uniform(0, 10, d)), rng.normal(size=d)
    Q = np.diag(rng.uniform(0.5, 2, d)) + (0 if commuting else root @ root.T / d)
    sde = ks.SDE(A, lambda t, x: np.sin(x), x0, Q=Q, T=0.3)
    turned = ks.SDE(U @ A @ U.T, lambda t, y: np.sin(y @ U) @ U.T, U @ x0, Q=U @ Q @ U.T, T=0.3)
    one, other = ks.solve(sde, np.tanh), ks.solve(turned, lambda y: np.tanh(y @ U), seed=1)
    limit = 4.5 * np.hypot(one.stderr[-1], other.stderr[-1])
    np.testing.assert_array_less(np.abs(one.u[-1] - other.u[-1]), limit)


@given(st.floats(1e-6, 1e6), st.sampled_from(["none", "ode", "fitted", "restart", "simulate"]))
def test_a_change_of_units_scales_the_answer(unit, method):
    def run(c):
        sde = ks.SDE([-1, -9], lambda t, x: c * np.cos(x / c), [c, 0], sigma=c, T=0.2)
        return METHODS[method](sde, first, n_samples=1000).u / c

    np.testing.assert_allclose(run(unit), run(1.0), rtol=1e-8)
