"""The compiled weights against the formulas that define them."""

from functools import cache

import numpy as np
import pytest
import scipy.linalg
from scipy.stats import norm
from truth import assert_within, first, linear_law, slow_terms

import kolmo_solver as ks
from kolmo_solver._equation.problem import Problem
from kolmo_solver._series.additions.fitted import fitted
from kolmo_solver._series.average import sample
from kolmo_solver._series.gaussian import shifted
from kolmo_solver._series.kernel import Kernel
from kolmo_solver._series.volterra import TERMS, WHOLE, Volterra
from kolmo_solver._stepping.schedule import Grid

pytestmark = pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")

RATES = np.array([-300.0, -1.0, -5000.0, 0.0, -60.0])  # in no order, and forgotten at many lags
ROOT = np.random.default_rng(1).normal(size=(5, 5))
DENSE = ROOT @ ROOT.T + np.eye(5)
ROTATION = np.linalg.qr(ROOT)[0]


def drift(t, x):
    return np.sin(np.roll(x, 1, axis=1) + 3 * t) - 0.5 * np.tanh(x)


@pytest.mark.parametrize(
    "A, Q",
    [
        (np.diag(RATES), np.diag([1.0, 2, 3, 0.5, 1])),
        (ROTATION @ np.diag(RATES) @ ROTATION.T, np.eye(5)),
        (ROTATION @ np.diag(RATES) @ ROTATION.T, DENSE),
        (-2 * np.eye(5), DENSE),
    ],
    ids=["diagonal", "dense A", "non-commuting", "repeated eigenvalue"],
)
def test_solve_against_a_slow_transcription_in_the_users_coordinates(A, Q):
    sde, dt, n = ks.SDE(A, drift, np.arange(5) / 4, sigma=0.7, Q=Q, T=0.8), 0.02, 70
    t = np.arange(41) * dt

    def run(**options):
        return ks.solve(sde, first, n_samples=n, dt=dt, shift="none", **options)

    @cache
    def over(lag):
        return scipy.linalg.expm(lag * dt * A), linear_law(A, sde.x0, 0.49 * Q, lag * dt)[1]

    def recording(t, x):
        if len(x) == n:
            seen.setdefault(round(t / dt), x.copy())
        return drift(t, x)

    seen = {}
    last = ks.solve(
        sde.replace(drift=recording), first, n_samples=n, dt=dt, shift="none", states_at=0.8
    )
    Z = np.array([*(seen[j] for j in range(40)), last.states])
    for j in (0, 1, 17, 32, 39):
        np.testing.assert_allclose(run(states_at=t[j]).states, Z[j], atol=1e-12)
    mean = np.array([scipy.linalg.expm(s * A) @ sde.x0 for s in t])
    R = np.array([drift(s, z) for s, z in zip(t, Z, strict=True)])
    terms = slow_terms(Z - mean[:, None], R, lambda l, j: over(j - l), dt, 40)
    whole, samples = run(states_at=0.8), Z[..., 0].T * terms.sum(axis=1)
    np.testing.assert_allclose(whole.weights, terms.sum(axis=1)[:, -1], atol=1e-8)
    np.testing.assert_allclose(whole.u, samples.mean(axis=0), atol=1e-8)
    np.testing.assert_allclose(whole.stderr, samples.std(axis=0, ddof=1) / n**0.5, atol=1e-8)
    iterates = (Z[..., 0].T[:, None] * terms).mean(axis=0).cumsum(axis=0)
    np.testing.assert_allclose(run(tol=1e-30, max_terms=6).iterates, iterates[:7], atol=1e-8)


def weights_of(problem, grid, gaussian, n, terms):
    """Z of shape (steps + 1, d, n) and the weights at dt and 2 dt, if phi is the state."""
    kernel = Kernel.of(gaussian.fluctuation, grid.dt, grid.steps)
    series = Volterra(kernel, problem.sde.d, n, grid.steps, terms)
    noise = iter(np.random.default_rng(0).standard_normal((grid.steps, problem.sde.d, n)))
    centres = zip(gaussian.mean[..., None], gaussian.shift[..., None], strict=True)
    paths = sample(
        problem=problem,
        process=gaussian.fluctuation,
        volterra=series,
        times=grid.t,
        centres=centres,
        noise=noise,
        stops={5},
        tick=lambda: None,
    )
    chunks = [(chunk.values.copy(), chunk.weights, chunk.coarse) for chunk in paths]
    return map(np.concatenate, zip(*chunks, strict=True))


def test_time_dependent_slope_and_coarse_grid_against_a_slow_transcription():
    problem, grid = Problem.of(ks.SDE(RATES, drift, 1, 0.7, T=0.8), lambda x: x), Grid(0.8, 40)
    gaussian = fitted(problem, grid, seed=0)
    process = gaussian.fluctuation
    Z, weights, at_2dt = weights_of(problem, grid, gaussian, 2, terms=0)

    def transition(l, j):
        decay = process.decay
        variance = sum(process.spread[i] ** 2 * decay[i + 1 : j].prod(0) ** 2 for i in range(l, j))
        return np.diag(decay[l:j].prod(0)), np.diag(variance)

    Y = Z[..., 1] - gaussian.mean
    R = drift(grid.t[:, None], Z[..., 1]) - gaussian.shift - process.slope * Y
    fine = slow_terms(Y, R, transition, grid.dt, 40).sum(axis=0)
    coarse = slow_terms(Y[::2], R[::2], lambda l, j: transition(2 * l, 2 * j), 2 * grid.dt, 20)
    np.testing.assert_allclose(weights[:, WHOLE, 1], fine, atol=1e-9)
    np.testing.assert_allclose(at_2dt[::2, 1], coarse.sum(axis=0), atol=1e-9)


def test_every_term_has_mean_zero():
    problem, grid = Problem.of(ks.models.cubic_bounded(4, sigma=0.8), lambda x: x), Grid(1, 20)
    _, weights, _ = weights_of(problem, grid, shifted(problem, grid), 40_000, terms=4)
    terms = np.diff(weights[-1, TERMS:], axis=0)
    assert (terms.std(axis=1) > 0.01).all()
    np.testing.assert_array_less(np.abs(terms.mean(axis=1)), 4 * terms.std(axis=1) / 200)


def test_derivative_formula_2_4():
    """After one step with a constant drift h, u - S phi is dt <h, D S phi>, for a rough phi."""
    A, Q = np.array([[-2.0, 1], [1, -1]]), np.array([[1, -0.6], [-0.6, 2]])
    h, x0, t = np.array([1.0, -0.5]), np.array([0.3, 0.2]), 0.5
    mean, covariance = linear_law(A, x0, 1.5**2 * Q, t)
    width = covariance[0, 0] ** 0.5
    derivative = norm.pdf(mean[0] / width) / width * (scipy.linalg.expm(t * A) @ h)[0]
    sde = ks.SDE(A, lambda t, x: h + 0 * x, x0, sigma=1.5, Q=Q, T=t)
    sol = ks.solve(sde, lambda x: x[:, 0] > 0, n_samples=1e6, dt=t, shift="none")
    assert t * derivative > 20 * sol.stderr[-1]
    assert_within(sol, norm.cdf(mean[0] / width) + t * derivative, at=-1)
