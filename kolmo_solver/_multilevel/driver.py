"""The loop of `estimate`: read the table of levels, plan, draw, and again."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import OutOfTime, Run
from . import abandon, reasons
from .answer import Answer, Tolerance, assess
from .clock import Clock
from .meshing import Meshing
from .plan import MOST_STEPS, next_round, outlook, paths_needed, plain_paths
from .sampler import Sampler
from .source import Source
from .table import Table, Term


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """An answer, and how it was reached."""

    answer: Answer
    problems: tuple[str, ...] = ()  # the reasons for giving up
    paths: int = 0
    dt: float | None = None  # the longest step of the finest level
    method: str = "multilevel Monte Carlo"
    notes: tuple[str, ...] = ()
    event_times: Array | None = None
    event_paths: Array | None = None


@dataclass(frozen=True)
class Request:
    """What all the work of one call shares."""

    problem: Problem
    tolerance: Tolerance
    seed: int
    run: Run
    max_seconds: float

    def refine(self, sampler: Sampler) -> Outcome:
        answer, problems = refine(sampler, self.tolerance, self.run, self.max_seconds)
        return Outcome(
            answer=answer,
            problems=tuple(problems),
            paths=sum(level.paths for level in answer.levels),
            dt=sampler.step(answer.terms[-1].level) if answer.terms else None,
        )

    def plainly(self, times: Array) -> Outcome:
        return self.refine(Sampler(Meshing(self.problem, times), self.seed, Source()))


def refine(
    sampler: Sampler, tolerance: Tolerance, run: Run, max_seconds: float
) -> tuple[Answer, list[str]]:
    """Draw until the tolerance is met. Returns the answer, and the reasons for giving up."""
    clock, problems = Clock(run, max_seconds), []
    with suppress(OutOfTime):
        while True:
            table = sampler.table(tolerance)
            answer = assess(table, tolerance)
            if sampler.fit_mesh(table, answer, tolerance, run):
                continue
            if not sampler.meshing.resolved:
                return Answer.unknown(table.shape), [reasons.CHANGES_TOO_FAST]
            if lost := abandon.observables(sampler, table):
                problems.append(lost.reason)
                sampler.give_up_on(lost.columns, answer.u)
                if sampler.lost.all():
                    return _marked(answer, sampler), problems
                continue
            if answer.met:
                if answer.saw_nothing and tolerance.atol is None and not problems:
                    problems.append(reasons.nothing_seen(answer))
                return _marked(answer, sampler), problems
            needed = paths_needed(table, answer, tolerance)
            ahead = outlook(table, answer, tolerance, needed, hopeful=True)
            if ahead.steps > MOST_STEPS or clock.is_hopeless(ahead.work):
                _make_the_best_of_it(sampler, tolerance, clock)
                break
            portions = next_round(table, needed)
            clock.start_round(_work(table, portions), table.work(needed))
            sampler.draw(run, portions, plain_paths(table, answer, tolerance), clock.watch)
    table = sampler.table(tolerance)
    answer = assess(table, tolerance)
    if sampler.is_unchecked or not answer.met:
        problems.append(reasons.too_long(sampler, table, answer, tolerance, clock))
    return _marked(answer, sampler), problems


def _work(table: Table, portions: Mapping[Term, int]) -> float:
    return sum(table.cost(term) * paths for term, paths in portions.items())


def _make_the_best_of_it(sampler: Sampler, tolerance: Tolerance, clock: Clock) -> None:
    """Before giving up, spend as long again on a looser tolerance, which halves the error.

    The paths so far were spread for a far goal, and give a poor answer for their cost.
    """
    until = clock.spent + min(clock.spent, clock.left / 2)
    while (table := sampler.table(tolerance)).has_order:
        answer = assess(table, tolerance)
        halved = np.minimum(answer.error, answer.std) / 2
        nearer = Tolerance(np.maximum(halved, tolerance.at(answer.u, answer.std)), None)
        portions = next_round(table, paths_needed(table, answer, nearer))
        work = _work(table, portions)
        if answer.met or not clock.spent + clock.seconds_for(work) < until:
            return
        clock.start_round(work, work)
        sampler.draw(clock.run, portions, plain_paths(table, answer, nearer), clock.watch)


def _marked(answer: Answer, sampler: Sampler) -> Answer:
    """An observable that was given up on has its last value, and no error."""
    lost = sampler.lost
    return replace(
        answer,
        u=np.where(lost, sampler.last_values, answer.u),
        stderr=np.where(lost, math.nan, answer.stderr),
        step_bias=np.where(lost, math.nan, answer.step_bias),
        error=np.where(lost, math.inf, answer.error),
    )
