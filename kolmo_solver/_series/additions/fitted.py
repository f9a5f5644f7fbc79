"""Our addition: a Gaussian with a fitted shift and slope (statistical linearisation).

Its weights stay close to 1, which makes E[phi(Z)] a good control variate:

    u = E[phi(Z)] + E[(phi(Z) - c) (w - 1)]    for the weights w, and any constant c.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel, ndtri

from ..._checks import Array
from ..._equation.matrices import step_factors
from ..._equation.problem import Problem
from ..._jit import compiled
from ..._sampling.blocks import CACHED, Stream, draw, generator
from ..._sampling.moments import Moments
from ..._sampling.runner import Runner, Tick
from ..._stepping.schedule import Grid
from ..average import Average, Chunk, Reweighting
from ..gaussian import Fluctuation, Gaussian, blow_up
from ..plan import Plan

CLOUD_POINTS = 256  # points in the cloud on which the drift is fitted
SCRAMBLES = 16  # independent Sobol sets; their spread is the error of E[phi(Z)]
SOBOL_MODES = 32  # the widest modes get Sobol points, the others plain normals
POINTS_PER_PATH = 4  # of all the sets together, at least: a point costs far less than a path
FIRST_SUBSTEPS = 8  # of the first step, and fewer of the next: stiff modes leave x0 within them
FIRST_VARIANCE = 1e-4  # of one step's, for the cloud at time 0: a slope needs some width


class Points:
    """Standard normal points of shape (d, n), quasi-random where it matters."""

    def __init__(self, width: Array, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import, and only needed here

        self.d = len(width)
        self.rng = rng
        self.leading = np.argsort(-width, kind="stable")[:SOBOL_MODES]
        self.sobol = qmc.Sobol(len(self.leading), bits=30, rng=rng)

    def draw(self, n: int) -> Array:
        points = np.empty((self.d, n))
        if self.d > len(self.leading):
            draw(self.rng, points.reshape(-1))
        points[self.leading] = ndtri(self.sobol.random(n).T + 2.0**-31)  # never exactly 0
        return points


def fitted(problem: Problem, grid: Grid, seed: int) -> Gaussian:
    """The Gaussian whose drift is, at each time, the best fit to the true one on its own cloud.

    It follows the fit to second order in dt, so the first-order error of the series falls only on
    what the fit leaves.
    """
    sde = problem.sde
    a, q = sde._modes.eigenvalues, sde._scale**2 * sde._modes.Q
    pilot = Points(sde._modes.spread(sde.T), generator(seed, Stream.PILOT)).draw(CLOUD_POINTS)
    pilot -= pilot.mean(axis=1, keepdims=True)
    pilot /= pilot.std(axis=1, keepdims=True)

    def fit(t: float, mean: Array, variance: Array) -> tuple[Array, Array]:
        width = np.sqrt(variance)
        cloud = width[:, None] * pilot
        cloud += mean[:, None]
        drift = problem.drift_at(t, sde._modes.to_user(cloud))
        shift = drift.mean(axis=1)
        slope = np.einsum("ap,ap->a", drift, pilot) / (CLOUD_POINTS * width)
        if not np.isfinite(shift + slope).all():
            raise blow_up("The fitted Gaussian", t)
        return shift, slope

    mean, shift, slope, variance = np.zeros((4, grid.steps + 1, sde.d))
    decay, noise = np.ones((grid.steps, sde.d)), np.zeros((grid.steps, sde.d))
    m, v = problem.start[:, 0], variance[0]
    f, s = fit(0.0, m, FIRST_VARIANCE * sde._scale**2 * sde._modes.covariance(grid.dt))
    mean[0], shift[0] = m, f
    for l in range(grid.steps):
        substeps = max(1, FIRST_SUBSTEPS // (l + 1))
        h = grid.dt / substeps
        for i in range(substeps):
            # Predict with the present fit, fit there, and step with the average of the two.
            z = (a + s) * h
            span = h * exprel(z)
            guess = m + span * (a * m + f)
            v_guess = np.exp(2 * z) * v + q * h * exprel(2 * z)
            f_new, s_new = fit(l * grid.dt + (i + 1) * h, guess, v_guess)
            s = (s + s_new) / 2
            e, span, ramp = step_factors(a + s, h)
            m = m + span * (a * m + f) + ramp * (f_new - f - s * (guess - m))
            added = q * span * (1 + e) / 2
            v = e * e * v + added
            noise[l] = e * e * noise[l] + added
            decay[l] *= e
            f, s = f_new + s_new * (m - guess), s_new
        if not np.isfinite(m + v + decay[l]).all():
            raise blow_up("The fitted Gaussian", (l + 1) * grid.dt)
        mean[l + 1], shift[l + 1], slope[l + 1], variance[l + 1] = m, f, s, v
    return Gaussian(mean, shift, Fluctuation(decay, np.sqrt(noise), slope), np.sqrt(variance))


@dataclass(frozen=True, kw_only=True)
class Controlled(Reweighting):
    """The paper's paths, averaged with the control variate. c is the baseline, E[phi(Z)]."""

    baseline: Array  # of shape (steps + 1, m)
    baseline_stderr: Array

    @classmethod
    def fit(cls, plan: Plan) -> "Controlled":
        plain = Reweighting.of(plan, fitted(plan.problem, plan.grid, plan.seed))
        mean, width = plain.gaussian.mean, plain.gaussian.width
        assert width is not None
        term = GaussianTerm(plan.problem, mean, width, plan.n_samples, plan.seed)
        baseline, stderr = term.estimate(plan.runner)
        return cls(baseline_stderr=stderr, **vars(replace(plain, baseline=baseline)))

    def factors(self, chunk: Chunk) -> tuple[Array, Array]:
        return chunk.values - self.baseline[chunk.steps, :, None], chunk.weights - 1

    def result(self, average: Average) -> tuple[Array, Array]:
        correction, stderr = super().result(average)
        return correction + self.baseline[:, None], np.hypot(stderr, self.baseline_stderr[:, None])


@dataclass(frozen=True)
class GaussianTerm:
    """E[phi(Z_j)] on one scrambled Sobol set. It needs the marginals only: no path, no drift."""

    problem: Problem
    mean: Array
    width: Array
    n_samples: int
    seed: int

    @property
    def size(self) -> int:
        """Points in a set, a power of 2."""
        return int(2 ** max(6, math.ceil(math.log2(POINTS_PER_PATH * self.n_samples / SCRAMBLES))))

    @property
    def batch(self) -> int:
        return int(min(self.size, 2 ** max(6, round(math.log2(CACHED / self.problem.sde.d)))))

    @property
    def together(self) -> int:
        """Time steps that share one call of phi."""
        return max(1, 2 * CACHED // (self.batch * max(self.problem.sde.d, self.problem.m)))

    def estimate(self, runner: Runner) -> tuple[Array, Array]:
        """E[phi(Z)] and its standard error, each of shape (steps + 1, m)."""
        ticks = self.size // self.batch * math.ceil(len(self.mean) / self.together)
        sets = runner.total(self, SCRAMBLES, ticks, "Gaussian term")
        # Stratified sets can all count the same number of points in a half-space, and all be
        # slightly off. So the error is never put below the effect of one point.
        return sets.mean[0], np.maximum(sets.stderr[0], sets.mean[1] / (SCRAMBLES * self.size))

    def __call__(self, scramble: int, tick: Tick) -> Moments:
        """One set's average of phi, and the range of phi on its first batch."""
        source = Points(self.width[-1], generator(self.seed, Stream.SOBOL, scramble))
        total, span = np.zeros((2, len(self.mean), self.problem.m))
        d, together = self.problem.sde.d, self.together
        for batch in range(self.size // self.batch):
            points = source.draw(self.batch)
            for first in range(0, len(self.mean), together):
                steps = slice(first, first + together)
                z = np.empty((d, len(self.mean[steps]), self.batch))
                _place(points, self.mean[steps], self.width[steps], z)
                values = self.problem.observe(self.problem.sde._modes.to_user(z.reshape(d, -1)))
                values = values.astype(float).reshape(self.problem.m, -1, self.batch)
                total[steps] += values.sum(axis=2).T
                if batch == 0:
                    span[steps] = np.ptp(values, axis=2).T
                tick()
        return Moments.single(np.stack([total / self.size, span]))


@compiled
def _place(normals: Array, mean: Array, spread: Array, z: Array) -> None:
    """z[:, j] = mean[j] + spread[j] * normals, in one pass."""
    d, steps, n = z.shape
    for a in range(d):
        for j in range(steps):
            centre, s = mean[j, a], spread[j, a]
            for p in range(n):
                z[a, j, p] = centre + s * normals[a, p]
