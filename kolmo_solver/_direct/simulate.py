"""simulate: plain Monte Carlo on the nonlinear equation, at a given step and number of paths."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from .. import _checks as checks
from .._accuracy.fixed_step import FinalSample, Verdict
from .._checks import Array, Default
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE, require_sde
from .._machine import require_memory
from .._results import Estimate, overflow_problems, warn_if_unreliable
from .._sampling.blocks import Blocks, Stream, generator, largest, side_by_side
from .._sampling.moments import Moments
from .._sampling.runner import Runner, Tick
from .._stepping.schedule import Grid, Schedule
from .._stepping.steps import EULER, MARUYAMA, TRAPEZOID, Scheme, Steps, Walker
from .step_check import PAIR_CALLS, StepCheck, first_pairs

SCHEMES = {
    "exponential-euler": EULER,
    "exponential-trapezoid": TRAPEZOID,
    "euler-maruyama": MARUYAMA,
}


def simulate(
    sde: SDE,
    phi: Observable,
    *,
    n_samples: float = 10_000,
    dt: float | Default = checks.DT,
    substeps: int = 1,
    method: str = "exponential-euler",
    states_at: float | Sequence[float] | Array | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Estimate:
    """E[phi(X_t)] for t = 0, dt, ..., T, by direct simulation with steps of dt / substeps.

    "exponential-euler" treats A and the noise exactly and is stable for any A;
    "exponential-trapezoid" does so too and is of second order, for the same one drift call a step;
    "euler-maruyama" is the paper's (3.1). The step is checked on further paths: its bias is in
    `error`, and a result whose bias outweighs its noise is flagged.

    Parameters
    ----------
    sde : the equation, an SDE.
    phi : maps states of shape (n, d) to shape (n,), or (n, m) for m observables.
    n_samples : the number of paths. Their noise is independent of `solve`'s, even at one seed.
    dt : the spacing of the times, which must divide T; by default the largest up to 0.01 that does.
    substeps : the number of steps in each dt.
    method : one of the three above.
    states_at : a time on the grid, or a list of them, at which to return the states. A path keeps
        its row at every time.
    seed : one seed gives one result, on any number of workers; None draws one.
    executor : a concurrent.futures.Executor that runs the blocks of paths; by default, threads.
    workers : the number of threads (by default, of cores), or of the executor's workers (16).
    progress : whether a run longer than a second shows a bar.

    Returns an Estimate: `u` at each time, its 95 % `error`, and whether it is `reliable`.
    """
    checks.option("method", method, tuple(SCHEMES))
    require_sde(sde)
    scheme, grid = SCHEMES[method], Grid.of(sde.T, dt)
    blocks = Blocks.of(checks.whole("n_samples", n_samples, 2), sde.d)
    substeps, runner = checks.whole("substeps", substeps, 1), Runner.of(workers, executor, progress)
    n, seed = blocks.n_samples, checks.seed(seed)
    keep = [] if states_at is None else checks.listed("states_at", states_at)
    if scheme == MARUYAMA:
        _require_stable(sde, grid.dt, substeps)
    _require_room(Problem.untried(sde, phi), grid, blocks, len(keep), runner)
    problem = Problem.of(sde, phi)
    _require_room(problem, grid, blocks, len(keep), runner)
    ticks = (n + PAIR_CALLS * first_pairs(n)) * grid.steps * substeps
    with np.errstate(all="ignore"), runner.start("simulate", ticks) as run:
        job = _Simulation(
            problem=problem,
            schedule=Schedule.on(grid, substeps),
            scheme=scheme,
            steps=Steps(sde),
            blocks=blocks,
            bundles=blocks.bundles(sde.d),
            seed=seed,
            keep=[grid.index("states_at", time) for time in keep],
        )
        check = StepCheck(
            problem=problem,
            steps=job.steps,
            grid=grid,
            substeps=substeps,
            scheme=scheme,
            n_samples=n,
            seed=seed,
        )
        # The pairs are few, and mostly wait for Python: beside the paths, that time is not lost.
        pairs, total = run.totals([check.job(0, first_pairs(n)), (job, len(job.bundles))])
        u, stderr = total.moments.mean[:, 0], total.moments.stderr[:, 0]
        if np.isfinite(u + stderr).all(axis=0).any():
            verdict = check.judge(run, pairs, u, stderr).with_tails(total.final, problem)
        else:
            advice = f"The step may be too long for this drift. {check.advice(run)}"
            verdict = Verdict(np.full_like(u, np.nan), np.full_like(u, np.inf), [advice])
    problems = (*overflow_problems(grid.t, u, stderr), *verdict.problems)
    warn_if_unreliable(problems)
    shape = (grid.steps + 1, *problem.shape)
    states = np.concatenate(total.states, axis=1) if keep else None
    return Estimate(
        t=grid.t,
        u=u.reshape(shape),
        stderr=stderr.reshape(shape),
        step_bias=verdict.step_bias.reshape(shape),
        error=verdict.error.reshape(shape),
        states=states[0] if states is not None and np.asarray(states_at).ndim == 0 else states,
        problems=problems,
        n_samples=n,
        method=f"direct simulation, {method} at step {grid.dt / substeps:g}",
        dt=grid.dt,
        seed=seed,
    )


def _require_stable(sde: SDE, dt: float, substeps: int) -> None:
    """Refuse a step at which a damped mode grows. The check of the step judges undamped ones."""
    a = sde._linear.eigenvalues
    damped = a[-a.real > 1e-6 * np.abs(a)]
    if dt / substeps >= (limit := (-2 * damped.real / np.abs(damped) ** 2).min(initial=np.inf)):
        enough = math.floor(dt / limit * (1 + 1e-12)) + 1
        raise ValueError(
            f"method='euler-maruyama' is unstable at step dt / substeps = {dt / substeps:g}: this "
            f"A needs a step below {limit:g}. Use substeps={enough} or more, "
            "or method='exponential-euler'."
        )


def _require_room(problem: Problem, grid: Grid, blocks: Blocks, kept: int, runner: Runner) -> None:
    """Refuse a run that would not fit in memory. Sizes are in numbers of 8 bytes."""
    sde, m = problem.sde, problem.m
    sums = 24 * grid.steps * m
    work_arrays = largest(sde.d) * (16 * sde.d + 5 * m)
    states = 2 * kept * blocks.n_samples * sde.d
    require_memory(
        8 * ((sums + work_arrays) * runner.at_once(blocks.count + 2) + states + 10 * grid.steps),
        f"simulate in dimension {sde.d:,}, with n_samples={blocks.n_samples:,} and "
        f"T/dt = {grid.steps:,} steps,",
        "Raise dt (substeps cost no memory). With states_at, lower n_samples or ask for fewer "
        "times. Or call estimate, which needs no dt.",
    )


@dataclass
class _Part:
    moments: Moments  # NaN after an overflow
    final: FinalSample
    states: list[Array]

    def __iadd__(self, other: "_Part") -> "_Part":
        self.states += other.states
        return _Part(self.moments + other.moments, self.final + other.final, self.states)


@dataclass(frozen=True, kw_only=True)
class _Simulation:
    problem: Problem
    schedule: Schedule
    scheme: Scheme
    steps: Steps
    blocks: Blocks
    bundles: list[range]
    seed: int
    keep: list[int]  # the grid times whose states are returned

    def __call__(self, bundle: int, tick: Tick) -> _Part:
        problem, schedule, keep = self.problem, self.schedule, np.array(self.keep)
        sizes = [self.blocks.size(block) for block in self.bundles[bundle]]
        rngs = [generator(self.seed, Stream.DIRECT, block) for block in self.bundles[bundle]]
        n, d = sum(sizes), problem.sde.d
        walker = Walker(problem, self.scheme, np.hstack(list(map(problem.starts, rngs, sizes))))
        noise = side_by_side(rngs, schedule.steps, d, sizes)
        moments = Moments.empty(n, schedule.stretches + 1, 1, problem.m)
        values, ones = np.empty((1, problem.m, n)), np.ones((1, 1, n))
        states = np.full((len(keep), n, d), np.nan)
        for j in range(schedule.stretches + 1):
            if j and not walker.walk(self.steps, schedule.spans(j - 1), noise, tick):
                break
            values[0] = problem.observe(x := walker.state())
            moments.fill(j, values, ones)
            if self.keep:
                states[keep == j] = x.T
        return _Part(moments, FinalSample.of(values[0], x), [states])
