"""A fitted Gaussian's answer, against paths of the equation itself.

The weights know the drift only where the Gaussian's paths go, and a fitted Gaussian is narrow. If
a few paths of X leave for another well, u misses them while the weights look perfect. Nor do two
steps show the nonlinear effect of R in a mode that relaxes within a step. Both are small beside
the noise of the other variants, but not beside this one's.

So E[phi(X) - phi(Z)], which the weights estimate, is estimated again without them: X follows the
exponential trapezoid on the noise of Z, which leaves little variance.
"""

from concurrent.futures import CancelledError
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._accuracy.bias import Bias
from ..._accuracy.fixed_step import Verdict
from ..._checks import Array
from ..._equation.matrices import step_factors
from ..._equation.problem import Problem
from ..._jit import compiled
from ..._sampling.blocks import Blocks, Stream, generator, normals
from ..._sampling.moments import Moments
from ..._sampling.runner import Tick
from ..._stepping.schedule import Grid, Span
from ..._stepping.steps import POSTPROCESSED, Step, Walker
from ..gaussian import Gaussian
from .statistics import RawSolution, checkpoints_of, interpolated

FALSE_ALARMS = 1e-3  # the level of the test of significance, over all checkpoints together
SHARE = 0.5  # of n_samples. An escape that outweighs the noise of u then shows on several paths.
# The fitted slope damps a step's noise even on a barrier, where the true drift does not. So a step
# longer than this share of the slope's relaxation time lets far too few paths escape.
STEEPEST = 0.25
MOST_SUBSTEPS = 8  # to meet that; it bounds the check's cost


class _Raised(Exception):
    """What the drift or phi raised where only these paths go, as against an executor's failure."""


def check(raw: RawSolution, verdict: Verdict) -> Verdict:
    """The verdict on the step, with what the direct paths add to it."""
    if raw.method.baseline is None or np.isinf(verdict.error[-1]).all():
        return verdict
    least, problem = _compare(raw, raw.whole.u - raw.method.baseline)
    error = np.fmax(verdict.error, least)
    # What none of n direct paths did may have a probability of 3 / n, and span phi's range.
    error[1:] += 3 / (SHARE * raw.plan.n_samples) * raw.statistics.final.tails.range[0]
    # A step that is too long would explain a difference too, so its message comes first.
    return replace(verdict, error=error, problems=verdict.problems or problem)


def _compare(raw: RawSolution, correction: Array) -> tuple[Array, list[str]]:
    """The least that `error` must be, and the problem if any. `correction` is u - E[phi(Z)]."""
    grid, noise = raw.plan.grid, raw.curve.noise
    checkpoints = checkpoints_of(grid)
    try:
        direct = _estimate(raw)
    except _Raised as error:
        return _unchecked(noise, f"raise {error}")
    if not np.isfinite(direct.mean + direct.stderr)[:, np.isfinite(noise).all(axis=0)].all():
        return _unchecked(noise, "overflow or give NaN")
    # As for the step's bias, an earlier time is judged against the largest noise of the curve.
    scale = np.tile(noise.max(axis=0), (len(checkpoints), 1))
    scale[-1] = noise[-1]
    difference = Bias(correction[checkpoints] - direct.mean, np.hypot(scale, direct.stderr))
    # The direct paths may be the noisier estimate, so their own error bar is not passed on to u.
    least = interpolated(grid, np.abs(difference.mean) + difference.significant)
    scores = np.nan_to_num(np.abs(difference.mean) / difference.stderr)
    if scores.max() <= -ndtri(FALSE_ALARMS / (2 * scores.size)):
        return least, []
    worst = np.unravel_index(scores.argmax(), scores.shape)
    return least, [
        f"u differs from paths of the equation itself by {difference.mean[worst]:.2g} ± "
        f"{difference.stderr[worst]:.1g} at t = {grid.t[checkpoints[worst[0]]]:.6g}. They may go "
        "where the fitted Gaussian does not, as to another well, or a stiff mode may need a "
        "smaller dt. Call estimate."
    ]


def _estimate(raw: RawSolution) -> Moments:
    plan = raw.plan
    steepest = np.abs(raw.method.process.slope).max() * plan.grid.dt
    substeps = int(np.clip(np.ceil(steepest / STEEPEST), 1, MOST_SUBSTEPS))
    grid = Grid(plan.grid.T, substeps * plan.grid.steps)
    blocks = Blocks.of(max(2, round(SHARE * plan.n_samples)), plan.problem.sde.d)
    job = _DirectPaths(
        problem=plan.problem,
        grid=grid,
        gaussian=raw.method.gaussian_on(grid),
        checkpoints=[substeps * step for step in checkpoints_of(plan.grid)],
        blocks=blocks,
        seed=plan.seed,
    )
    return plan.runner.total(job, blocks.count, grid.steps, "direct paths")


def _unchecked(noise: Array, reason: str) -> tuple[Array, list[str]]:
    least = np.full(noise.shape, np.inf)
    least[0] = 0
    return least, [
        f"Paths of the equation itself, which check the fitted Gaussian, {reason}. "
        "Check that the drift and phi are defined wherever a path can go."
    ]


class _Centred(Walker):
    """X less the Gaussian's mean. Its linear part is the Gaussian's, and its drift is R."""

    def __init__(self, problem: Problem, gaussian: Gaussian, dt: float, n: int) -> None:
        super().__init__(problem, POSTPROCESSED, np.zeros((problem.sde.d, n)))
        self.gaussian, self.dt = gaussian, dt
        self.b = np.zeros_like(self.x)  # at x0, the shift is the whole drift
        rates = problem.sde._modes.eigenvalues + gaussian.fluctuation.slope[1:]
        _, self.G, self.R = step_factors(rates, dt)

    def advance(self, t: float, normals: Array) -> bool:
        """To the next time of the grid. Returns whether every state is finite."""
        l, process = self.steps, self.gaussian.fluctuation
        E, spread = process.decay[l], process.spread[l]
        # A theta of 1 / 2 is right for the stiff modes, and does no harm to the others.
        step = Step(self.problem.sde, self.dt, E, self.G[l], self.R[l], 1 / 2, True, (spread, None))
        self.steps += 1
        return self.step(step, Span(t - self.dt, t, self.dt), spread, normals)

    def _drift(self, t: float) -> Array:
        gaussian, l = self.gaussian, self.steps
        self.scratch += gaussian.mean[l, :, None]
        drift = super()._drift(t)
        return _remainder(
            drift, self.x, gaussian.shift[l], gaussian.fluctuation.slope[l], self.scratch
        )


@compiled
def _remainder(drift: Array, centred: Array, shift: Array, slope: Array, R: Array) -> Array:
    for a in range(len(R)):
        for p in range(R.shape[1]):
            R[a, p] = drift[a, p] - shift[a] - slope[a] * centred[a, p]
    return R


@dataclass(frozen=True, kw_only=True)
class _DirectPaths:
    """phi(X) - phi(Z) at the checkpoints."""

    problem: Problem
    grid: Grid
    gaussian: Gaussian
    checkpoints: list[int]
    blocks: Blocks
    seed: int

    def __call__(self, block: int, tick: Tick) -> Moments:
        try:
            return self._differences(block, tick)
        except (CancelledError, MemoryError):
            raise
        except Exception as error:
            raise _Raised(repr(error)) from error

    def _differences(self, block: int, tick: Tick) -> Moments:
        problem, grid, n = self.problem, self.grid, self.blocks.size(block)
        d, to_user = problem.sde.d, problem.sde._modes.to_user
        noise = normals(generator(self.seed, Stream.CHECK, block), grid.steps, d, n)
        walker, (y, z) = _Centred(problem, self.gaussian, grid.dt, n), np.zeros((2, d, n))
        differences = []
        for l, (t, unit) in enumerate(zip(grid.t[1:].tolist(), noise, strict=True)):
            mean = self.gaussian.mean[l + 1, :, None]
            self.gaussian.fluctuation.advance(l, y, unit, mean, z)
            if not walker.advance(t, unit):
                return Moments.empty(n, len(self.checkpoints), problem.m)
            if l + 1 in self.checkpoints:
                at_x = problem.observe(to_user(mean) + walker.state()).astype(float)
                differences.append(at_x - problem.observe(to_user(z)))
            tick()
        return Moments.of(np.array(differences))
