"""estimate: add levels and paths until the error is within the tolerance, or time would run out."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._equation.problem import Observable, Problem
from .._equation.sde import SDE, require_sde
from .._machine import require_memory
from .._results import Estimate, overflow_problems, warn_if_unreliable
from .._sampling.blocks import largest
from .._sampling.runner import Runner
from ..observables import Event
from .answer import Answer, Tolerance
from .driver import Outcome, Request
from .events.crossing import SLOPE_DIRECTIONS
from .events.question import Question
from .events.route import Route

MOST_TIMES = 1_000_000  # each is the end of a step, so the first paths alone then take minutes


def estimate(
    sde: SDE,
    phi: Observable,
    atol: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    times: float | Sequence[float] | Array | None = None,
    max_seconds: float = 600,
    seed: int | None = 0,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Estimate:
    """E[phi(X_t)] to the accuracy you ask for. It chooses the steps and the number of paths.

    This is multilevel Monte Carlo on the exponential trapezoid, not the paper's method. It ends
    when `error <= max(atol, rtol * |u|)` for each observable at each time.

    Args:
        sde: the equation, an SDE.
        phi: maps states of shape (n, d) to shape (n,), or (n, m) for m observables. It may also be
            `exceeds`, `reaches` or `stopped` from `observables`, for a rare event or a passage.
        atol, rtol: a number, or one for each observable. With neither, the tolerance is 1 % of the
            standard deviation of phi.
        times: up to a million, from 0 to T; None means [T]. `u` has a row for each.
        max_seconds: a request that would take longer is given up early, and comes back flagged,
            with what is known and the time that it would take. A machine's first call
            also compiles, for some seconds.
        seed: one seed gives one result, on any number of workers; None draws one.
        executor: a concurrent.futures.Executor that runs the blocks of paths; by default, threads.
        workers: the number of threads (by default, of cores), or of the executor's workers (16).
        progress: whether a run longer than a second shows a bar.

    Returns an Estimate: `u`, its 95 % `error`, whether it is `reliable`, and its `levels`.
    """
    started = time.monotonic()
    require_sde(sde)
    t = _times(times, sde.T)
    if max_seconds != math.inf:
        max_seconds = checks.positive("max_seconds", max_seconds)
    deadline = started + max_seconds
    seed, runner = checks.seed(seed), Runner.of(workers, executor, progress)
    distinct, where = np.unique(t, return_inverse=True)
    is_passage = isinstance(phi, Event) and phi.at_any_time
    _require_room(Problem.untried(sde, phi), len(distinct), runner, is_passage)
    question = Question.of(sde, phi, deadline) if isinstance(phi, Event) else None
    if question:
        question.require_named_dates(distinct)
    problem = question.problem if question else Problem.of(sde, phi, deadline)
    _require_room(problem, len(distinct), runner, is_passage)
    tolerance = Tolerance(_tolerance("atol", atol, problem), _tolerance("rtol", rtol, problem))
    if (atol is not None or rtol is not None) and not tolerance.is_positive:
        raise ValueError("atol or rtol must be greater than 0; leave both out for the default.")
    # From a fixed start, time 0 needs no paths.
    exact = int(sde._sampler is None and distinct[0] == 0)
    with np.errstate(all="ignore"), runner.start("estimate", 1, deadline) as run:
        found = _find(
            Request(problem, tolerance, seed, run, max_seconds), question, distinct[exact:]
        )
    answer = found.answer

    def rows(found: Array, at_start: Any = 0.0) -> Array:
        start = np.broadcast_to(at_start, (exact, problem.m))
        return np.concatenate([start, found])[where].reshape(len(t), *problem.shape)

    observe = question.at_start if question else problem.observe
    at_start = observe(sde.x0[:, None].copy()).T if exact else 0.0
    u = rows(answer.u, at_start)
    problems = found.problems or tuple(overflow_problems(t, u))
    warn_if_unreliable(problems)
    levels = tuple(
        level._replace(mean=rows(level.mean, 0.0 if k else at_start), variance=rows(level.variance))
        for k, level in enumerate(answer.levels)
    )
    return Estimate(
        t=t,
        u=u,
        stderr=rows(answer.stderr),
        step_bias=rows(answer.step_bias),
        error=rows(answer.error),
        states=None,
        problems=problems,
        n_samples=found.paths,
        method=found.method,
        dt=found.dt,
        seed=seed,
        levels=levels,
        notes=found.notes,
        event_times=found.event_times,
        event_paths=found.event_paths,
    )


def _find(request: Request, question: Question | None, times: Array) -> Outcome:
    if len(times) == 0:
        return Outcome(answer=Answer.unknown((0, request.problem.m)))
    if times[-1] == 0:  # the levels need some step, however short
        times = times + 1e-100 * request.problem.sde.T
    return Route(request, question).find(times) if question else request.plainly(times)


def _times(times: Any, T: float) -> Array:
    t = np.array([T] if times is None else checks.listed("times", times))
    if t.min() < 0 or t.max() > T * (1 + 1e-7):
        raise ValueError(
            f"times must lie between 0 and T={T:g}, but run from {t.min():g} to {t.max():g}. "
            "For a later time, use sde.replace(T=...)."
        )
    if len(t) > MOST_TIMES:
        raise ValueError(
            f"times has {len(t):,} entries, but the limit is {MOST_TIMES:,}, since each ends a "
            "step. Ask for fewer, and interpolate between them."
        )
    return t


def _require_room(problem: Problem, times: int, runner: Runner, is_passage: bool) -> None:
    """Refuse a run that would not fit. Step matrices are kept only while there is room for them."""
    sde, m = problem.sde, problem.m
    tallies = 20 + 2 * runner.workers  # those of the terms, and of the blocks in flight
    sums = 12 * times * m * tallies
    # Copies of the states. A passage also probes the slope of f.
    copies = 16 + (5 * SLOPE_DIRECTIONS if is_passage else 0)
    blocks = runner.at_once(2**30) * largest(sde.d) * (copies * sde.d + 5 * m)
    require_memory(
        8 * (sums + blocks),
        f"estimate in dimension {sde.d:,}, for {m:,} observables at {times:,} times,",
        "Ask for fewer observables or times, lower the dimension, or pass workers=1.",
    )


def _tolerance(name: str, value: Any, problem: Problem) -> Array | None:
    if value is None:
        return None
    values = np.array(checks.listed(name, value))
    if len(values) not in (1, problem.m) or values.min() < 0:
        raise ValueError(
            f"{name} must be a number greater than 0, or one for each of the {problem.m} "
            f"observables, but got {value!r}."
        )
    return values
