"""`solve`: check the arguments, search for a sound run, and hand over its answer."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array, Default
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE, require_sde
from .._results import Solution, warn_if_unreliable
from .._sampling.runner import Runner
from .._stepping.schedule import Grid
from .bank import NoiseBank
from .diagnostics import step
from .plan import Plan, require_the_papers_class
from .search import Judged, first_plan, search


def solve(
    sde: SDE,
    phi: Observable,
    *,
    n_samples: float | Default = checks.N_SAMPLES,
    dt: float | Default = checks.DT,
    shift: str = "ode",
    tol: float | None = None,
    max_terms: int | None = None,
    restart: float | Default | None = checks.RESTART,
    states_at: float | None = None,
    gradient: bool = False,
    seed: int | Default | None = checks.SEED,
    bank: NoiseBank | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Solution:
    """E[phi(X_t)] for t = 0, dt, ..., T, by reweighting Gaussian paths.

    The method is sound while the Gaussian stays close to the law of X. So the answer is checked
    against as many paths of X itself. If it cannot be trusted, a ReliabilityWarning says why.

    Args:
        sde: the equation.
        phi: maps states of shape (n, d) to shape (n,), or (n, m) for m observables.
        n_samples: the number of paths.
        dt: the time step, which must divide T; left out, the times of the answer are up to 0.01
            apart, and the steps between them are as fine as it needs.
        shift: "ode" (the paper) centres the Gaussian on the deterministic flow; "none" leaves it
            unshifted; "fitted" (our addition) fits a shift and a slope, for a smaller variance.
        tol: None sums the whole series. A number keeps the iterates, and stops at the first n >= 1
            whose term is below tol at all times.
        max_terms: with tol, stop at this n at the latest.
        restart: (our addition) the length of the windows after which each path gets a new shift.
            Left out, it restarts if the weights degenerate and the other options allow. None never
            does.
        states_at: a time on the grid, at which to return the states and their weights.
        gradient: whether to return the derivative of u(T) in x0 too, from the same paths.
        seed: one seed gives one result, on any number of workers; None draws one.
        bank: noise drawn beforehand, which also sets n_samples, dt and seed.
        executor: where to run the blocks of paths; by default on threads.
        workers: the number of threads (by default, of cores), or of the executor's workers (16).
        progress: whether a run longer than a second shows a bar.

    Returns a Solution: `u` at each time, its 95 % `error`, and what the weights are worth.
    """
    checks.option("shift", shift, ("ode", "none", "fitted"))
    require_sde(sde)
    require_the_papers_class(sde)
    if np.asarray(states_at).ndim:
        raise TypeError(
            "states_at must be one time, since solve's weights belong to one time each. "
            "For whole paths, pass the list to simulate."
        )
    if bank is not None:
        if not isinstance(bank, NoiseBank):
            raise TypeError(f"bank must be a NoiseBank, but got {type(bank).__name__}.")
        n_samples, dt, seed = bank._settings(sde, n_samples=n_samples, dt=dt, seed=seed)
    n = checks.whole("n_samples", n_samples, 2)
    grid = Grid.of(sde.T, dt)
    window = None
    if restart is not None and not isinstance(restart, Default):
        window = max(1, grid.index("restart", min(checks.positive("restart", restart), sde.T)))
    plan = Plan(
        problem=Problem.untried(sde, phi),
        grid=grid,
        n_samples=n,
        shift=shift,
        tol=None if tol is None else checks.positive("tol", tol),
        max_terms=None if max_terms is None else checks.whole("max_terms", max_terms, 1),
        window=window,
        seed=checks.seed(seed),
        bank=bank if executor is None or window else None,  # remote workers redraw it from the seed
        keep=None if states_at is None else grid.index("states_at", states_at),
        gradient=bool(gradient),
        runner=Runner.of(workers, executor, progress),
    )
    excludes_restarts = shift != "ode" or tol is not None or bank is not None or gradient
    free = isinstance(dt, Default), isinstance(restart, Default) and not excludes_restarts
    first = first_plan(plan, *free)
    first.require_room(terms=0)
    with np.errstate(all="ignore"):
        solution = _solution(search(replace(first, problem=Problem.of(sde, phi)), *free), plan)
    warn_if_unreliable(solution.problems)
    return solution


def _solution(judged: Judged, asked: Plan) -> Solution:
    raw, plan = judged.raw, judged.raw.plan
    answer, iterates, times = raw.answer, raw.iterates, plan.answer_steps

    def shaped(array: Array | None, axis: int = 1) -> Any:
        """Without the axis of the observables, if phi returns one number for each state."""
        if array is None:
            return None
        return array.copy() if plan.problem.shape else array.take(0, axis)

    chosen = [f"steps of {plan.grid.dt:g}"] * (plan.substeps > 1)
    chosen += [f"a restart every {plan.window} steps"] * bool(plan.window and not asked.window)
    return Solution(
        t=plan.answer_grid.t,
        u=shaped(answer.u[times]),
        stderr=shaped(answer.stderr[times]),
        step_bias=shaped(step.of_u(raw).mean[times]),
        error=shaped(judged.error),
        states=raw.states,
        weights=raw.weights,
        ess=answer.ess[times],
        mean_weight=answer.mean_weight[times],
        iterates=None if iterates is None else shaped(iterates.u[:, times], axis=2),
        iterative_error=None if iterates is None else iterates.errors,
        gradient=shaped(raw.gradient, axis=0),
        gradient_stderr=shaped(raw.gradient_stderr, axis=0),
        problems=tuple(judged.problems),
        n_samples=plan.n_samples,
        method=raw.method.name,
        dt=plan.answer_grid.dt,
        seed=plan.seed,
        notes=(f"it chose {', and '.join(chosen)}",) if chosen else (),
    )
