"""The plain series against closed forms, and against a slow transcription of its formulas."""

import textwrap

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm
from truth import assert_within, first, kolmogorov_on_a_grid, linear_law, slow_terms

from kolmo_helpers import paper
from kolmo_helpers.paper import accuracy, calls, series

RATES = np.array([-300.0, -1.0, -5000.0, 0.0, -60.0])  # in no order, and forgotten at many lags


def drift(t, x):
    return np.sin(np.roll(x, 1, axis=1) + 3 * t) - 0.5 * np.tanh(x)


def test_drifts_against_the_printed_formulas():
    x = np.array([[0.5, -1.0, 4.0]])
    cubic = 1.5 * 3 * (3 - x) ** 3 / (1.5 * 3 + 4**3)
    np.testing.assert_allclose(paper.cubic_bounded(3, b0=1.5, y_bar=3).drift(0, x), cubic)
    np.testing.assert_allclose(paper.quadratic(3, b0=2, y_bar=3).drift(0, x), [[12.5, 32, -2]])
    dyadic = paper.dyadic(3, lam=2, forcing=7)
    np.testing.assert_allclose(dyadic.drift(0, x), [[7 + 2, 1 + 64, 16]])
    np.testing.assert_allclose([dyadic.A, dyadic.x0], [[-4, -16, -64], [1, 0, 0]])


@pytest.mark.parametrize("eq", [paper.cubic_bounded(30), paper.quadratic(), paper.dyadic(20)])
def test_the_mean_is_the_deterministic_flow(eq):
    t = np.linspace(0, 1, 101)
    flow = solve_ivp(
        lambda s, m: eq.A * m + eq.drift(s, m[None])[0], (0, 1), eq.x0, "Radau", t, rtol=1e-9
    )
    m, f = paper.mean(eq, t)
    np.testing.assert_allclose(m[:, 0], flow.y.T, atol=1e-4)  # a hundredth of the series' own dt
    np.testing.assert_allclose(f[:, 0], eq.drift(0, m[:, 0]))


def test_the_fluctuation_has_its_covariance_on_any_grid():
    eq, t, n = paper.Equation(RATES, drift, 0, sigma=[1, 2, 3, 4, 5]), np.array([0, 0.01, 1]), 10**5
    Y = paper.fluctuation(eq, t, n, np.random.default_rng(0))
    for j in (1, 2):
        variance = np.diag(linear_law(np.diag(RATES), eq.x0, np.diag(eq.sigma**2), t[j])[1])
        np.testing.assert_allclose(Y[j].var(axis=0), variance, rtol=4.5 * (2 / n) ** 0.5)


def test_terms_and_weights_against_a_slow_transcription():
    eq, t = paper.Equation(RATES, drift, np.arange(5) / 4, 0.7), np.linspace(0, 0.8, 41)
    m, f = paper.mean(eq, t)
    Y = paper.fluctuation(eq, t, 3, np.random.default_rng(0))
    R = paper.remainder(eq, t, m + Y, f)
    laws = [linear_law(np.diag(RATES), eq.x0, 0.49 * np.eye(5), tau)[1] for tau in t]
    slow = slow_terms(Y, R, lambda l, j: (np.diag(np.exp(RATES * t[j - l])), laws[j - l]), 0.02, 40)
    K = paper.kernel(eq, t, Y, R)
    np.testing.assert_allclose(paper.terms(K, 8), slow[:, :9].transpose(1, 2, 0), atol=1e-9)
    np.testing.assert_allclose(paper.terms(K, 1000).sum(axis=0), slow.sum(axis=1).T, atol=1e-9)
    np.testing.assert_allclose(paper.weights(K), slow.sum(axis=1).T, atol=1e-9)


def test_one_step_is_the_derivative_formula_2_4():
    eq = paper.Equation(-2, lambda t, x: 0.5, 0.3, sigma=1.5, T=0.5)
    centre, width = 0.3 / np.e, 1.5 * ((1 - np.exp(-2)) / 4) ** 0.5
    term = 0.5 * 0.5 / np.e * norm.pdf(centre / width) / width
    options = {"shift": paper.no_shift, "n_samples": 10**6, "dt": 0.5, "check": False}
    sol = paper.solve(eq, lambda x: x[:, 0] > 0, **options)
    assert term > 20 * sol.stderr[-1]
    assert_within(sol, norm.cdf(centre / width) + term, at=-1)


@pytest.mark.parametrize(
    "shift", [None, paper.no_shift, lambda t, m: np.cos(3 * t) - m / 2], ids=["ode", "none", "own"]
)
def test_any_shift_gives_the_law_of_a_linear_equation(shift):
    """The bias of the left-point rule is about dt times the drift's rate, here 1."""
    B, c = np.array([[-0.5, 0.5], [-0.5, 0]]), np.array([1.0, 0])
    eq = paper.Equation([-1, -2], lambda t, x: x @ B.T + c, [0, 1], sigma=[1, 1.5])
    sol = paper.solve(
        eq, lambda x: x[:, 0] > 0.3, shift=shift, n_samples=20_000, dt=0.02, check=False
    )
    laws = [linear_law(np.diag(eq.A) + B, eq.x0, np.diag([1, 2.25]), s, c) for s in sol.t[1:]]
    truth = np.array([norm.sf(0.3, mean[0], cov[0, 0] ** 0.5) for mean, cov in laws])
    assert_within(sol, truth, bias=0.02 * truth, at=slice(1, None))


def test_a_nonlinear_equation_against_the_kolmogorov_equation():
    eq = paper.Equation(-1, lambda t, x: np.sin(2 * x), 0.5, T=0.6)
    truth = kolmogorov_on_a_grid(lambda x: np.sin(2 * x) - x, 1, lambda x: x[:, 0] > 0, 0.5, 0.6)
    sol = paper.solve(eq, lambda x: x[:, 0] > 0, n_samples=20_000, tol=1e-3)
    assert abs(sol.iterates[0, -1] - truth) > 10 * sol.stderr[-1], "the Gaussian alone is wrong"
    assert_within(sol, truth, at=-1)


def test_a_constant_drift_needs_no_weights():
    sol = paper.solve(paper.Equation(-1, lambda t, x: 2, 0), first, n_samples=2000, tol=0.01)
    assert (sol.weights == 1).all() and len(sol.iterates) == 2
    assert_within(sol, 2 - 2 * np.exp(-sol.t))


def test_the_result_is_the_average_over_all_blocks(monkeypatch):
    monkeypatch.setattr(calls, "BLOCK", 20_000)
    eq, phi = paper.quadratic(4), paper.outside_unit_ball
    whole, long, short = (
        paper.solve(eq, phi, n_samples=1001, dt=0.04, tol=tol, check=False)
        for tol in (None, 1e-13, 0.01)
    )
    np.testing.assert_allclose(long.u, whole.u)
    np.testing.assert_allclose(long.iterates[: len(short.iterates)], short.iterates)
    assert (short.iterative_error[:-1] >= 0.01).all() and short.iterative_error[-1] < 0.01
    for sol in whole, short:
        samples = phi(sol.states) * sol.weights
        expected = samples.mean(), samples.std(ddof=1) / 1001**0.5
        np.testing.assert_allclose((sol.u[-1], sol.stderr[-1]), expected)
        assert sol.ess[-1] == pytest.approx(paper.effective_size(sol.weights))


def test_a_seeds_paths_depend_on_neither_the_blocks_nor_the_observables(monkeypatch):
    eq, options = paper.quadratic(4), {"n_samples": 1001, "dt": 0.04, "check": False}
    one = paper.solve(eq, first, **options)
    many = paper.solve(eq, lambda x: np.tile(x, 100), **options)
    monkeypatch.setattr(calls, "BLOCK", 20_000)
    for other in many, paper.solve(eq, first, **options):
        np.testing.assert_allclose(other.states, one.states)
        np.testing.assert_allclose(other.weights, one.weights)


def test_the_steps_that_the_module_shows_run():
    names = vars(series) | {"eq": paper.cubic_bounded()}
    exec(textwrap.dedent(series.__doc__.split("\n\n")[3]), names)
    w = names["w"]
    assert w.shape == (101, 200) and abs(w[-1].mean() - 1) < 4.5 * w[-1].std() / 200**0.5


def test_the_energy_of_a_linear_drift():
    """R = c Y, so a mode adds c^2 times the integral of e^(2 a (T - r)) (e^(2 a r) - 1) / 2a."""
    a, c = np.array([-0.5, -4, -400]), 0.7
    exact = c**2 / (2 * a) * (np.exp(2 * a) - np.expm1(2 * a) / (2 * a))
    found = paper.energy(paper.Equation(a, lambda t, x: c * x, 1, sigma=[1, 2, 3]))
    np.testing.assert_allclose(found, exact, rtol=4.5 * (2 / accuracy.STATES) ** 0.5)
    constant = paper.Equation(a, lambda t, x: 3, 0, sigma=2)
    exact = 9 / 4 * np.expm1(2 * a) / (2 * a)
    np.testing.assert_allclose(paper.energy(constant, shift=paper.no_shift), exact)


def test_a_shift_may_average_over_states_of_its_own():
    eq, offsets = paper.Equation(-1, lambda t, x: x**2, [0, 0], T=0.1), np.array([[1], [-1]] * 5)
    _, f = paper.mean(eq, np.array([0, 0.1]), lambda t, m: eq.drift(t, m + offsets).mean(axis=0))
    np.testing.assert_allclose(f[0], 1)
