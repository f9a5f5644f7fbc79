"""One call's request, and what is found for it: an answer, and how it was reached."""

from dataclasses import dataclass

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import Run
from .answer import Answer, Tolerance
from .driver import refine
from .meshing import Meshing
from .sampler import Sampler
from .source import Source


@dataclass(frozen=True, kw_only=True)
class Outcome:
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
