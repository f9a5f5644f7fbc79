"""Any equation with additive noise, against the matrix exponential and the Lyapunov equation."""

import pickle

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from truth import assert_within, first, kolmogorov_on_a_grid, linear_law, no_drift, square

import kolmo_solver as ks
from kolmo_solver._direct.simulate import SCHEMES
from kolmo_solver._equation.problem import Problem
from kolmo_solver._stepping.schedule import Span
from kolmo_solver._stepping.steps import Step, Steps, Walker

EULER, MARUYAMA, TRAPEZOID = "exponential-euler", "euler-maruyama", "exponential-trapezoid"
KINDS = ["diagonal", "symmetric", "rotating", "non-normal", "defective", "stiff"]
every_kind = pytest.mark.parametrize("kind", KINDS)
seeds, dimensions = st.integers(0, 2**32), st.integers(2, 4)
few = settings(max_examples=6)  # for each kind


def matrix(kind, rng, d):
    U, G = np.linalg.qr(rng.normal(size=(d, d)))[0], rng.normal(size=(d, d))
    rates, upper = -np.diag(rng.uniform(0.2, 3, d)), np.triu(G, 1)
    if kind == "diagonal":
        return rates
    inner = {
        "symmetric": rates,
        "rotating": 5 * (G - G.T),
        "non-normal": rates + 8 * upper,
        "defective": np.eye(d, k=1) - np.eye(d),
        "stiff": -np.diag(np.geomspace(1, 1e5, d)) + 10 * upper,
    }[kind]
    return U @ inner @ U.T


def equation(kind, seed, d):
    """A, a Q of any rank from 1 to d, and x0."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(d, rng.integers(1, d + 1)))
    return matrix(kind, rng, d), root @ root.T, rng.normal(size=d)


def assert_law(states, mean, covariance):
    """Each mean and covariance of Gaussian states, within five of its exact standard errors."""
    n, variance, centred = len(states), np.abs(np.diag(covariance)), states - mean
    rounding = 1e-9 * (1 + np.abs(mean).max())
    np.testing.assert_array_less(np.abs(centred.mean(0)), 5 * np.sqrt(variance / n) + rounding)
    stderr = np.sqrt((np.outer(variance, variance) + covariance**2) / n)
    np.testing.assert_array_less(np.abs(centred.T @ centred / n - covariance), 5 * stderr + 1e-12)


def final_states(sde, n_samples=4000, **options):
    return ks.simulate(sde, first, n_samples=n_samples, states_at=sde.T, **options).states


@every_kind
@few
@given(seeds, dimensions, st.floats(-6, 1))
def test_a_step_is_exact_to_rounding(kind, seed, d, decade):
    (A, Q, x0), h = equation(kind, seed, d), 10.0**decade
    sde = ks.SDE(A, no_drift, x0, 0.7, Q=Q)
    step, basis = Step.of(sde, h, SCHEMES[TRAPEZOID]), sde._linear.to_user(np.eye(d))
    spread, mixing = step.root
    root = basis @ (spread[:, None] * (np.eye(d) if mixing is None else mixing))
    E, G, R = (
        basis @ (np.diag(m) if m.ndim == 1 else m) @ basis.T for m in (step.E, step.G, step.R)
    )
    one, zero = np.eye(d), np.zeros((d, d))
    lifted = np.block([[A, one, zero], [zero, zero, one / h], [zero, zero, zero]])
    exact = np.hsplit(scipy.linalg.expm(h * lifted)[:d], 3)
    exact.append(linear_law(A, x0, 0.49 * Q, h)[1])
    for ours, theirs in zip((E, G, R, root @ root.T), exact, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-7 * np.abs(theirs).max() + 1e-18)


@every_kind
@few
@given(seeds, dimensions, st.sampled_from([EULER, TRAPEZOID]), st.sampled_from([1, 3]))
def test_linear_equations_are_exact_at_any_step(kind, seed, d, method, steps):
    A, Q, x0 = equation(kind, seed, d)
    sigma, push = np.resize([1.5, 0, 0.5], d) if seed % 2 else 0.8, np.arange(d) - 1.0
    sde = ks.SDE(A, lambda t, x: push, x0, sigma, Q=Q, T=1.5)
    law = linear_law(A, x0, np.outer(sigma, sigma) * Q, 1.5, push)
    assert_law(final_states(sde, dt=1.5 / steps, method=method), *law)


def test_control_the_check_of_a_law_sees_a_transposed_A():
    A, Q = np.array([[-1.0, 1], [0, -1]]), np.eye(2)
    states = final_states(ks.SDE(A, no_drift, 0), dt=1)
    assert_law(states, *linear_law(A, [0, 0], Q, 1))
    with pytest.raises(AssertionError):
        assert_law(states, *linear_law(A.T, [0, 0], Q, 1))


@pytest.mark.parametrize("kind", ["symmetric", "non-normal", "stiff"])
def test_a_long_step_ends_in_the_stationary_law(kind):
    A, Q, x0 = equation(kind, 0, 3)
    states = final_states(ks.SDE(A, no_drift, x0, Q=Q, T=1e6), dt=1e6)
    assert_law(states, np.zeros(3), scipy.linalg.solve_continuous_lyapunov(A, -Q))


@every_kind
@few
@given(seeds, dimensions)
def test_noise_stays_in_the_directions_that_it_can_reach(kind, seed, d):
    """The last coordinate drives the others, but nothing drives it."""
    A, Q, x0 = equation(kind, seed, d)
    A = np.block([[A, np.ones((d, 1)) * (kind not in KINDS[:2])], [np.zeros(d), -1]])
    sde = ks.SDE(A, no_drift, np.append(x0, 2), Q=scipy.linalg.block_diag(Q, 0))
    np.testing.assert_allclose(final_states(sde, 200, dt=0.5)[:, -1], 2 / np.e, rtol=1e-7)


@every_kind
@few
@given(seeds, dimensions)
def test_each_coordinate_may_have_its_own_unit(kind, seed, d):
    (A, Q, x0), unit = equation(kind, seed, d), np.geomspace(1e-6, 1e6, d)
    sde = ks.SDE(unit[:, None] * A / unit, no_drift, unit * x0, Q=np.outer(unit, unit) * Q)
    assert_law(final_states(sde, dt=0.5) / unit, *linear_law(A, x0, Q, 1))


@every_kind
@pytest.mark.parametrize("seed", [0, 1])
def test_estimate_with_a_linear_drift(kind, seed):
    (A, Q, x0), B = equation(kind, seed, 3), np.random.default_rng(seed).normal(size=(3, 3)) / 2
    laws = [linear_law(A + B, x0, Q, t) for t in (0.3, 1)]
    truth = [np.append(mean, np.trace(covariance) + mean @ mean) for mean, covariance in laws]
    found = ks.estimate(
        ks.SDE(A, lambda t, x: x @ B.T, x0, Q=Q),
        lambda x: np.column_stack([x, (x * x).sum(axis=1)]),
        atol=np.array([1, 1, 1, 0]) * 0.03 * np.trace(laws[1][1]) ** 0.5,
        rtol=0.03,
        times=[0.3, 1],
    )
    assert found.reliable
    np.testing.assert_array_less(np.abs(found.u - truth), 2.3 * found.error)  # 4.5 standard errors


@pytest.mark.parametrize("A", [[-1, -1, -1], [-1e16, -1, -2]])
def test_a_huge_coordinate_takes_nothing_from_the_others(A):
    Q = np.array([[1e20, 0, 0], [0, 1, 1], [0, 1, 1]])
    states = final_states(ks.SDE(A, no_drift, 1, Q=Q), dt=1)
    assert_law(states[:, 1:], *linear_law(np.diag(A[1:]), [1, 1], Q[1:, 1:], 1))


def test_euler_maruyama_takes_a_general_A():
    A, Q, h = np.array([[0, 1], [-2, -1.0]]), np.diag([0, 1.0]), 0.25
    mean, covariance, E = np.array([1.0, 0]), np.zeros((2, 2)), np.eye(2) + h * A
    sde = ks.SDE(A, no_drift, mean, Q=Q)
    for _ in range(4):
        mean, covariance = E @ mean, E @ covariance @ E.T + h * Q
    with pytest.warns(ks.ReliabilityWarning, match="time step"):
        assert_law(final_states(sde, dt=h, method=MARUYAMA), mean, covariance)
    with pytest.raises(ValueError, match="unstable.*below 0.5"):
        ks.simulate(sde, first, dt=1, method=MARUYAMA)


@pytest.mark.parametrize("kind", ["diagonal", "symmetric", "rotating", "defective"])
@pytest.mark.parametrize(
    "sigma",
    [lambda t: 1 + np.sin(3 * t), lambda time: np.array([time, 0, np.cos(2 * time)])],
    ids=["number", "vector"],
)
def test_noise_that_changes_in_time(kind, sigma):
    A, Q, x0 = equation(kind, 3, 3)
    Q = np.diag(np.diag(Q)) if kind == "diagonal" else Q

    def arriving(t):
        E = scipy.linalg.expm((1 - t) * A) * sigma(t)
        return E @ Q @ E.T

    mean, covariance = scipy.linalg.expm(A) @ x0, quad_vec(arriving, 0, 1, epsrel=1e-4)[0]
    sde, variance = ks.SDE(A, no_drift, x0, sigma, Q=Q), np.trace(covariance)
    assert_law(final_states(sde, dt=0.025), mean, covariance)
    found = ks.estimate(sde, lambda x: ((x - mean) ** 2).sum(axis=1), rtol=0.03)
    assert found.reliable and abs(found.u[-1] - variance) < 2.3 * found.error[-1]


def test_a_coarse_step_in_sigma_is_flagged():
    with pytest.warns(ks.ReliabilityWarning, match="time step"):
        ks.simulate(ks.SDE(0, no_drift, 0, lambda t: t * t), np.square, dt=0.5)


def test_sigma_from_a_table():
    sigma = scipy.interpolate.make_interp_spline([0, 1], [1, 2], k=1)
    assert_within(ks.simulate(ks.SDE(0, no_drift, 0, sigma), np.square, dt=0.05), 7 / 3, at=-1)


CENTRE, SPREAD = np.array([1.0, -2]), np.array([[4, 1], [1, 0.5]])
SAMPLES = np.random.default_rng(0).multivariate_normal(CENTRE, SPREAD, 500)
STARTS = {
    "function": (lambda rng, n: rng.multivariate_normal(CENTRE, SPREAD, n), CENTRE, SPREAD),
    "samples": (SAMPLES, SAMPLES.mean(axis=0), np.cov(SAMPLES.T, ddof=0)),
    "joint law": (scipy.stats.multivariate_normal(CENTRE, SPREAD), CENTRE, SPREAD),
    "one law for all": (scipy.stats.norm(1, 2), np.ones(2), 4 * np.eye(2)),
    "a law of vectors": (scipy.stats.norm(CENTRE, [2, 1]), CENTRE, np.diag([4, 1])),
    "newer law": (scipy.stats.Normal(mu=CENTRE, sigma=2), CENTRE, 4 * np.eye(2)),
    "list": ([scipy.stats.norm(1, 2), -2], CENTRE, np.diag([4, 0])),
}


@pytest.mark.parametrize("kind", ["symmetric", "defective"])
@pytest.mark.parametrize("start", STARTS)
def test_a_random_start(kind, start):
    (x0, centre, spread), (A, Q, _) = STARTS[start], equation(kind, 1, 2)
    sde, E = ks.SDE(A, no_drift, x0, Q=Q, T=0.2), scipy.linalg.expm(0.2 * A)
    mean, covariance = linear_law(A, centre, Q, 0.2)
    covariance = covariance + E @ spread @ E.T
    result = ks.simulate(sde, first, dt=0.1, states_at=[0, 0.2])
    assert_law(result.states[0], centre, spread)
    assert_law(result.states[1], mean, covariance)
    variances = np.array([spread[0, 0], covariance[0, 0]])
    np.testing.assert_allclose(result.stderr[::2], np.sqrt(variances / 10_000), rtol=4.5 / 141)
    found = ks.estimate(sde, first, atol=0.05)
    assert found.reliable and abs(found.u[-1] - mean[0]) < 2.3 * found.error[-1]


@pytest.mark.parametrize("times", [[0], [0, 0.5, 1]])
def test_estimate_of_a_random_start_at_time_zero(times):
    sde = ks.SDE(-1, lambda t, x: -x, scipy.stats.norm(1, 2))
    found = ks.estimate(sde, first, atol=0.05, times=times)
    assert found.reliable and found.stderr[0] > 0
    np.testing.assert_array_less(np.abs(found.u - np.exp(-2 * found.t)), 2.3 * found.error)


@pytest.mark.parametrize("start", STARTS)
def test_a_random_start_follows_the_seed(start):
    sde = ks.SDE([-1, -2], no_drift, STARTS[start][0], T=0.01)
    one, again, other = (
        ks.simulate(sde, first, states_at=0, **options).states
        for options in ({"workers": 1}, {"workers": 3}, {"seed": 1})
    )
    np.testing.assert_array_equal(one, again)
    assert not np.array_equal(one, other) and not np.array_equal(one[:50], one[2500:2550])


@every_kind
def test_a_path_keeps_its_row(kind):
    A, Q, x0 = equation(kind, 2, 2)
    sde = ks.SDE(A, no_drift, x0, Q=Q)
    result = ks.simulate(sde, first, dt=0.1, substeps=2, states_at=[1, 0.7, 0, 1])
    late, early, start, again = result.states
    np.testing.assert_allclose(result.states[..., 0].mean(axis=1), result.u[[10, 7, 0, 10]])
    np.testing.assert_allclose(start, np.broadcast_to(x0, (10_000, 2)))
    np.testing.assert_array_equal(late, again)
    np.testing.assert_array_equal(late, final_states(sde, 10_000, dt=0.1, substeps=2))
    (m, C), (m_late, C_late) = (linear_law(A, x0, Q, t) for t in (0.7, 1))
    cross = scipy.linalg.expm(0.3 * A) @ C
    joint = np.block([[C, cross.T], [cross, C_late]])
    assert_law(np.hstack([early, late]), np.append(m, m_late), joint)


OU = ks.SDE([-1, -2], no_drift, 1, T=0.1)


@pytest.mark.parametrize(
    "times, shape", [(0.1, ()), (np.array(0.1), ()), ([0.1], (1,)), ((0, 0.1), (2,))]
)
def test_the_shape_of_the_states(times, shape):
    assert ks.simulate(OU, first, n_samples=50, states_at=times).states.shape == (*shape, 50, 2)


def test_bad_lists_of_times():
    for times, message in (([], "shape"), ([[0.1]], "shape"), ([0.05, 0.2], "nearest is 0.1")):
        with pytest.raises(ValueError, match=message):
            ks.simulate(OU, first, states_at=times)
    with pytest.raises(TypeError, match="pass the list to simulate"):
        ks.solve(OU, first, states_at=[0.05, 0.1])


def test_the_memory_guard_counts_the_times():
    """One time would take 160 MB."""

    def drift(t, x):
        assert len(x) < 100, "the run began"
        return 0

    with pytest.raises(MemoryError, match="fewer times"):
        ks.simulate(OU.replace(drift=drift), first, n_samples=1e7, states_at=[0.1] * 10**6)


@pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")  # any seed may come up
@pytest.mark.parametrize("run", [ks.solve, ks.simulate, ks.estimate])
def test_seed_none_draws_a_seed_and_records_it(run):
    one, other = (run(OU, first, seed=None) for _ in range(2))
    assert one.seed != other.seed and one.u[-1] != other.u[-1]
    np.testing.assert_array_equal(run(OU, first, seed=one.seed).u, one.u)


def test_a_bank_draws_a_seed_too():
    bank, other = (ks.NoiseBank(OU, n_samples=10, seed=None) for _ in range(2))
    assert bank.seed != other.seed


@pytest.mark.parametrize(
    "changes, assumption",
    [
        ({"A": [[-1, 1], [0, -1]]}, "a symmetric A"),
        ({"A": [[-1e12, 1], [-1, 0]]}, "a symmetric A"),
        ({"Q": [1, 0]}, "noise in every direction"),
        ({"Q": np.outer([0.1, 0.3], [0.1, 0.3])}, "noise in every direction"),
        ({"sigma": [1, 0]}, "noise in every direction"),
        ({"sigma": lambda t: 1}, "constant in time"),
        ({"x0": SAMPLES}, "one fixed x0"),
        ({"x0": scipy.stats.norm(), "Q": [0, 1]}, "every direction.*one fixed x0"),
    ],
)
def test_solve_refuses_at_once_what_is_outside_the_papers_class(changes, assumption):
    sde = OU.replace(drift=lambda t, x: pytest.fail("the run began"), **changes)
    with pytest.raises(ValueError, match=f"{assumption}.*Call estimate"):
        ks.solve(sde, first)


@pytest.mark.parametrize("options", [{}, {"shift": "fitted"}, {"restart": 0.05}])
@pytest.mark.parametrize("angle", [0, 0.6])
def test_a_nearly_singular_Q_is_named_when_it_ruins_the_weights(angle, options):
    U = scipy.linalg.expm([[0, angle], [-angle, 0]])
    B, Q = np.array([[0, 1], [-1, -1]]), np.diag([1e-8, 2])
    sde = ks.SDE(0, lambda t, x: x @ U @ B.T @ U.T, [0, -1], Q=U @ Q @ U.T, T=0.3)
    with pytest.warns(ks.ReliabilityWarning, match="nearly singular Q.*estimate"):
        ks.solve(sde, first, n_samples=1000, **options)


def test_a_small_Q_is_not_blamed_when_it_is_harmless():
    sde = ks.SDE([-1, -1], lambda t, x: -np.sin(x), 0.5, Q=[1e-8, 1], T=0.3)
    assert ks.solve(sde, lambda x: x[:, 1], n_samples=2000).reliable
    with pytest.warns(ks.ReliabilityWarning, match="degenerate") as seen:
        ks.solve(sde.replace(drift=lambda t, x: [0, 9]), first, n_samples=2000, shift="none")
    assert "singular" not in str(seen[0].message)


def test_a_general_equation_survives_pickling():
    sde = ks.SDE([[0, 1], [-1, 0]], no_drift, STARTS["list"][0], np.poly1d([1, 1]), Q=[0, 1], T=0.1)
    np.testing.assert_array_equal(final_states(pickle.loads(pickle.dumps(sde))), final_states(sde))


@pytest.mark.parametrize("A", [[[-1, 0], [0, -2]], [[-1, 1], [-1, 0]]], ids=["diagonal", "dense"])
@pytest.mark.parametrize("method, order", [(TRAPEZOID, 2), (EULER, 1)])
def test_weak_order_of_the_variance(A, method, order):
    """With x0 = 0 all of it comes from the noise, so an ODE solver's order would not be enough."""
    B, Q = np.array([[-1, 0.5], [-0.5, -1]]), np.diag([1, 2])
    sde = ks.SDE(A, lambda t, x: x @ B.T, 0, Q=Q)
    truth = np.trace(linear_law(np.array(A) + B, [0, 0], Q, 1)[1])
    errors = []
    for steps in (16, 32, 64):
        # The scheme is linear in its normals: a path for each of them gives the exact variance.
        n, spans = 2 * steps, Span(0, 1, 1).split(steps)
        walker = Walker(Problem.of(sde, first), SCHEMES[method], np.zeros((2, n)))
        assert walker.walk(Steps(sde), spans, iter(np.eye(n).reshape(steps, 2, n)), int)
        errors.append((walker.state() ** 2).sum() - truth)
    np.testing.assert_allclose(-np.diff(np.log2(np.abs(errors))), order, atol=0.2)


def test_weak_order_for_a_nonlinear_drift():
    """Every combination of Gauss-Hermite nodes as the noise leaves no sampling error."""
    sde = ks.SDE([-1], lambda t, x: np.sin(x + 1), 0.3, T=0.5)
    # x0 is a point of both grids, whose error is of second order.
    coarse, fine = (
        kolmogorov_on_a_grid(lambda x: np.sin(x + 1) - x, 1, square, 0.3, 0.5, points)
        for points in (161, 321)
    )
    nodes, weights = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6

    def error(method, steps):
        index = np.indices([3] * steps).reshape(steps, 1, -1)
        walker = Walker(Problem.of(sde, first), SCHEMES[method], np.full((1, 3**steps), 0.3))
        assert walker.walk(Steps(sde), Span(0, 0.5, 0.5).split(steps), iter(nodes[index]), int)
        return (walker.state() ** 2 * weights[index].prod(axis=0)).sum() - (4 * fine - coarse) / 3

    for method, order in ((TRAPEZOID, 2), (EULER, 1)):
        assert np.log2(error(method, 5) / error(method, 10)) == pytest.approx(order, abs=0.2)


def test_whole_paths():
    sde = ks.SDE([-1], no_drift, 0)
    early, late = ks.simulate(sde, first, dt=0.1, states_at=[0.5, 1]).states[..., 0]
    product = early * late
    assert product.mean() == pytest.approx(0.1917, abs=4.5 * product.std() / len(product) ** 0.5)
