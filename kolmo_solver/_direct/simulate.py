"""simulate: plain Monte Carlo on the nonlinear equation, with a given number of paths."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from .. import _checks as checks
from .._checks import Array, Default
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE, require_sde
from .._machine import require_memory
from .._results import Estimate, warn_if_unreliable
from .._sampling.blocks import Blocks, largest
from .._sampling.runner import Runner
from .._stepping.schedule import Grid
from .._stepping.steps import EULER, MARUYAMA, TRAPEZOID
from .search import MOST_STEPS, Search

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
    substeps: int | None = None,
    method: str = "exponential-trapezoid",
    states_at: float | Sequence[float] | Array | None = None,
    seed: int | None = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Estimate:
    """E[phi(X_t)] for t = 0, dt, ..., T, by direct simulation with steps of dt / substeps.

    The step is checked on further paths: its bias is in `error`, and a result whose bias outweighs
    its noise is flagged. If neither dt nor substeps is passed, it takes the substeps that it needs.

    Args:
        sde: the equation, an SDE.
        phi: maps states of shape (n, d) to shape (n,), or (n, m) for m observables.
        n_samples: the number of paths. Their noise is independent of `solve`'s, even at one seed.
        dt: the spacing of the times, which must divide T; by default the largest up to 0.01 that
            does.
        substeps: the number of steps in each dt; 1 if only dt is passed.
        method: "exponential-trapezoid" is of second order, and "exponential-euler" of first. Both
            treat A and the noise exactly. "euler-maruyama" is the paper's (3.1).
        states_at: a time on the grid, or a list of them, at which to return the states. A path
            keeps its row at every time.
        seed: one seed gives one result, on any number of workers; None draws one.
        executor: a concurrent.futures.Executor that runs the blocks of paths; by default, threads.
        workers: the number of threads (by default, of cores), or of the executor's workers (16).
        progress: whether a run longer than a second shows a bar.

    Returns an Estimate: `u` at each time, its 95 % `error`, and whether it is `reliable`.
    """
    checks.option("method", method, tuple(SCHEMES))
    require_sde(sde)
    scheme, grid = SCHEMES[method], Grid.of(sde.T, dt)
    n, runner = checks.whole("n_samples", n_samples, 2), Runner.of(workers, executor, progress)
    is_fixed = substeps is not None or not isinstance(dt, Default)
    least = 1 if substeps is None else checks.whole("substeps", substeps, 1)
    keep = [] if states_at is None else checks.listed("states_at", states_at)
    if scheme == MARUYAMA:
        least = _stable_substeps(sde, grid.dt, least, is_fixed)
    blocks, seed = Blocks.even(n, sde.d), checks.seed(seed)
    _require_room(Problem.untried(sde, phi), grid, blocks, len(keep), runner)
    problem = Problem.of(sde, phi)
    _require_room(problem, grid, blocks, len(keep), runner)
    times = tuple(grid.index("states_at", time) for time in keep)
    search = Search(
        problem=problem, grid=grid, n_samples=n, seed=seed, runner=runner, scheme=scheme, keep=times
    )
    with np.errstate(all="ignore"):
        found = search.run(least, is_fixed, "simulate")
    warn_if_unreliable(found.verdict.problems)
    shape, schedule = (grid.steps + 1, *problem.shape), found.schedule
    states = np.concatenate(found.states, axis=1) if keep else None
    chosen = [f"substeps={schedule.substeps}"] * (schedule.substeps > 1 and not is_fixed)
    chosen += [f"steps that end at {len(schedule.jumps):,} jumps in time"] * bool(schedule.jumps)
    return Estimate(
        t=grid.t,
        u=found.u.reshape(shape),
        stderr=found.stderr.reshape(shape),
        step_bias=found.verdict.step_bias.reshape(shape),
        error=found.verdict.error.reshape(shape),
        states=states[0] if states is not None and np.asarray(states_at).ndim == 0 else states,
        problems=tuple(found.verdict.problems),
        n_samples=n,
        method=f"direct simulation, {method} at step {schedule.longest_step:g}",
        dt=grid.dt,
        seed=seed,
        notes=(f"it chose {', and '.join(chosen)}",) if chosen else (),
    )


def _stable_substeps(sde: SDE, dt: float, substeps: int, is_fixed: bool) -> int:
    """No damped mode may grow in a step. The check of the step judges undamped ones."""
    a = sde._linear.eigenvalues
    damped = a[-a.real > 1e-6 * np.abs(a)]
    limit = (-2 * damped.real / np.abs(damped) ** 2).min(initial=np.inf)
    enough = math.floor(dt / limit * (1 + 1e-12)) + 1
    if substeps < enough and (is_fixed or enough * sde.T / dt > MOST_STEPS):
        raise ValueError(
            f"method='euler-maruyama' is unstable at step dt / substeps = {dt / substeps:g}: this "
            f"A needs a step below {limit:g}. Use substeps={enough} or more, or leave method out."
        )
    return max(substeps, enough)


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
