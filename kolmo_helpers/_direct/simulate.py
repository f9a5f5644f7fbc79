"""simulate: plain Monte Carlo on the nonlinear equation, the reference for everything else."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from .. import _checks as checks
from .. import _trust as trust
from .._checks import Array, Default
from .._equation.grid import Grid
from .._equation.modes import square_root, step_factors
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE
from .._jit import compiled
from .._machine import require_memory
from .._results import Estimate
from .._sampling.blocks import Blocks
from .._sampling.moments import Moments
from .._sampling.runner import Runner, Tick
from .._sampling.streams import Stream, generator, normals


def simulate(
    sde: SDE,
    phi: Observable,
    *,
    n_samples: float = 10_000,
    dt: float | Default = checks.DT,
    substeps: int = 1,
    method: str = "exponential-euler",
    states_at: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Estimate:
    """E[phi(X_t)] for t = 0, dt, ..., T, by direct simulation with steps of dt / substeps.

    "exponential-euler" treats A and the noise exactly and is stable for any A;
    "euler-maruyama" is the paper's (3.1). Both have a bias of the order of the step, which is not
    in `stderr`: check by doubling `substeps`. The other arguments are those of `solve`, but the
    noise is independent of `solve`'s even at the same seed.
    """
    checks.option("method", method, ("exponential-euler", "euler-maruyama"))
    problem, grid = Problem.of(sde, phi), Grid.of(sde.T, dt)
    blocks = Blocks.of(checks.whole("n_samples", n_samples, 2), sde.d)
    substeps, runner = checks.whole("substeps", substeps, 1), Runner.of(workers, executor, progress)
    keep = None if states_at is None else grid.index("states_at", states_at)
    step = _Step.of(sde, grid.dt, substeps, method)
    job = _Simulation(problem, grid, substeps, step, blocks, checks.whole("seed", seed, 0), keep)
    block = 6 * grid.steps * problem.m + blocks.size() * (8 * sde.d + 2 * problem.m)
    kept = 0 if keep is None else 2 * blocks.n_samples * sde.d
    require_memory(
        8 * (block * runner.at_once(blocks.count) + kept),
        f"simulate with n_samples={blocks.n_samples:,} and T/dt = {grid.steps:,} steps",
        "Raise dt (substeps cost no memory), or lower n_samples when using states_at.",
    )
    ticks = blocks.count * grid.steps * substeps
    with np.errstate(all="ignore"), runner.start("simulate", ticks) as run:
        parts = run.map(job, blocks.count)
        total, hits, states = next(parts)
        for moments, more_hits, more_states in parts:
            total += moments
            hits += more_hits
            states += more_states
        shape = (grid.steps + 1, *problem.shape)
        u, stderr = total.mean.reshape(shape), total.stderr.reshape(shape)
    problems = tuple(trust.overflow(grid.t, u, stderr)) or tuple(trust.rarity(hits, total.count))
    trust.warn(problems)
    return Estimate(
        t=grid.t,
        u=u,
        stderr=stderr,
        states=np.concatenate(states) if states else None,
        problems=problems,
        n_samples=blocks.n_samples,
        method=f"direct simulation, {method} at step {grid.dt / substeps:g}",
    )


@dataclass(frozen=True)
class _Step:
    """x -> decay x + gain drift + spread (mixing @ normals)."""

    decay: Array
    gain: Array
    spread: Array
    mixing: Array | None

    @classmethod
    def of(cls, sde: SDE, dt: float, substeps: int, method: str) -> "_Step":
        a, h = sde._modes.eigenvalues, dt / substeps
        if method == "exponential-euler":
            decay, gain, _ = step_factors(a, h)
            covariance = sde._modes.covariance(h)
        else:
            if (rate := -a.min()) * h >= 2:
                enough = math.floor(rate * dt / 2) + 1
                raise ValueError(
                    f"method='euler-maruyama' is unstable at step dt / substeps = {h:g}: this A "
                    f"needs a step below {2 / rate:g}. Use substeps={enough} "
                    "or more, or method='exponential-euler'."
                )
            decay, gain, covariance = 1 + a * h, np.full(sde.d, h), sde._modes.Q * h
        spread, mixing = square_root(covariance)
        return cls(decay, gain, sde.sigma * spread, mixing)


@dataclass(frozen=True)
class _Simulation:
    problem: Problem
    grid: Grid
    substeps: int
    step: _Step
    blocks: Blocks
    seed: int
    keep: int | None

    def __call__(self, block: int, tick: Tick) -> tuple[Moments, Array, list[Array]]:
        """A block's moments, its hits at the final time, and its states. NaN after an overflow."""
        problem, step, steps = self.problem, self.step, self.grid.steps
        n, d, to_user = self.blocks.size(block), problem.sde.d, problem.sde._modes.to_user
        noise = normals(generator(self.seed, Stream.DIRECT, block), steps * self.substeps, d, n)
        state = np.repeat(problem.start, n, axis=1)
        scratch = state.copy()  # what the drift receives, and may overwrite
        x = to_user(scratch)
        moments = Moments.empty(n, steps + 1, 1, problem.m)
        values, ones = np.empty((1, problem.m, n)), np.ones((1, 1, n))
        states = [] if self.keep is None else [np.full((n, d), np.nan)]
        for j in range(steps + 1):
            values[0] = problem.observe(x)
            moments.fill(j, values, ones)
            if j == self.keep:
                states[0][:] = x.T
            for i in range(self.substeps if j < steps else 0):
                drift = problem.drift_at((j + i / self.substeps) * self.grid.dt, x)
                kick = next(noise) if step.mixing is None else step.mixing @ next(noise)
                total = _euler(state, step.decay, step.gain, drift, step.spread, kick, scratch)
                if not math.isfinite(total):
                    return moments, np.zeros(problem.m, int), states
                x = to_user(scratch)
                tick()
        return moments, np.count_nonzero(values[0], axis=1), states


@compiled
def _euler(
    x: Array, decay: Array, gain: Array, drift: Array, spread: Array, normals: Array, copy: Array
) -> float:
    """One step of the nonlinear equation. Returns the sum of the states, to reveal overflow."""
    d, n = x.shape
    total = 0.0
    for a in range(d):
        e, g, s = decay[a], gain[a], spread[a]
        for p in range(n):
            x[a, p] = e * x[a, p] + g * drift[a, p] + s * normals[a, p]
        for p in range(n):
            copy[a, p] = x[a, p]
            total += x[a, p]
    return total
