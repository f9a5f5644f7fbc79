"""A judged simulation, at the substeps that were passed or at the first that are enough."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._accuracy.bias import power_of_two, round_up
from .._accuracy.fixed_step import Timing, Verdict
from .._checks import Array
from .._equation.problem import Problem
from .._results import overflow_problems
from .._sampling.blocks import Blocks
from .._sampling.runner import Runner
from .._stepping.schedule import Grid, Schedule
from .._stepping.steps import TRAPEZOID, Scheme, Steps
from .paths import Control, Paths
from .step_check import PAIR_CALLS, StepCheck, first_pairs

LEAST_STEPS = 16  # of a chosen step; two very long steps may agree by accident
# The search ends at so many steps, or at so many numbers in all the paths: about a minute's work.
MOST_STEPS, MOST_NUMBERS = 50_000, 3e9
HOPELESS = 8  # times that bound: a forecast of the step is not off by so much


def finest(grid: Grid, n_samples: int, d: int, cost: float = 1) -> int:
    """The most substeps that a search takes, for a method whose step has this cost. At least 4."""
    return max(int(min(MOST_STEPS, MOST_NUMBERS / (n_samples * d)) / cost / grid.steps), 4)


@dataclass(frozen=True, kw_only=True)
class Simulated:
    u: Array
    stderr: Array
    verdict: Verdict
    states: list[Array]  # of each block
    schedule: Schedule


@dataclass(frozen=True, kw_only=True)
class Search:
    problem: Problem
    grid: Grid
    n_samples: int
    seed: int
    runner: Runner
    scheme: Scheme = TRAPEZOID
    keep: tuple[int, ...] = ()
    control: Control | None = None

    def run(self, substeps: int, is_fixed: bool, label: str) -> Simulated:
        """Unless the substeps are fixed, they are only the least that are taken."""
        grid, n, steps = self.grid, self.n_samples, Steps(self.problem.sde)
        substeps = substeps if is_fixed else max(substeps, math.ceil(LEAST_STEPS / grid.steps))
        most = max(finest(grid, n, self.problem.sde.d), substeps)
        schedule, timing = Schedule.on(grid, substeps), Timing()
        blocks = Blocks.even(n, self.problem.sde.d)
        while True:
            shared: dict[str, Any] = {"problem": self.problem, "schedule": schedule}
            shared |= {"scheme": self.scheme, "steps": steps, "seed": self.seed}
            paths = Paths(blocks=blocks, keep=list(self.keep), control=self.control, **shared)
            check = StepCheck(grid=grid, n_samples=n, **shared)
            ticks = (n + PAIR_CALLS * first_pairs(n)) * schedule.steps
            with self.runner.start(f"{label}, {schedule.steps:,} steps", ticks) as run:
                # The pairs are few, and mostly wait for Python: beside the paths, no time is lost.
                pairs, sample = run.totals([check.job(0, first_pairs(n)), (paths, blocks.count)])
                u, stderr = sample.controlled.mean, sample.stderr
                verdict, check, pairs = check.judge(run, pairs, u, stderr, timing)
                if verdict.too_long and check.mesh and not is_fixed:
                    schedule = replace(schedule, jumps=check.mesh.jumps, margin=check.mesh.margin)
                    continue
                rounded = round_up if is_fixed else power_of_two
                factor = verdict.too_long and check.factor(run, pairs, verdict.too_long, rounded)
            room = most // schedule.substeps
            if is_fixed or not factor or room < 2 or factor > HOPELESS * room:
                break
            schedule = schedule.refined(int(min(factor, 2 ** int(math.log2(room)))))
        if factor:
            verdict = replace(verdict, problems=[f"{verdict.problems[0]} {check.advice(factor)}"])
        if np.isfinite(u + stderr).all(axis=0).any():
            verdict = verdict.with_tails(sample.final, self.problem)
        problems = [*overflow_problems(grid.t, u, stderr), *verdict.problems]
        verdict = replace(verdict, problems=problems)
        return Simulated(
            u=u, stderr=stderr, verdict=verdict, states=sample.states, schedule=schedule
        )
