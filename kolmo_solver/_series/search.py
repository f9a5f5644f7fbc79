"""Run the series, judge it, and mend what the user left open: first the step, then restarts."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._accuracy import fixed_step
from .._accuracy.bias import power_of_two, round_up
from .._checks import Array
from .._direct.search import LEAST_STEPS, finest
from .._results import overflow_problems
from .._sampling.blocks import Blocks
from .diagnostics import direct, step, weights
from .diagnostics.statistics import RawSolution
from .passes import run
from .plan import MAX_WINDOW, Plan

WINDOW = 5  # steps between chosen restarts: enough to rescue the dyadic model
# One kernel costs the square of its steps. So a refined step restarts beyond the first number of
# steps, and the answer's own times beyond the second. Without restarts, the third ends the search.
REFINED_STEPS, LONG_RUN, MOST_STEPS = 400, 2000, 800
STEP_COST = 8  # of a step with restarts, in those of a direct simulation
MOST_EXCESS = 2  # times the factor that is left: the bias falls no faster than the step
MOST_FACTOR = 4  # by which one attempt divides the step, unless direct paths needed more


class Judged(NamedTuple):
    raw: RawSolution
    error: Array  # at the times of the answer
    problems: list[str]


def first_plan(plan: Plan, may_refine: bool, may_restart: bool) -> Plan:
    if not may_refine:
        return plan
    if may_restart and plan.grid.steps > LONG_RUN and _has_groups(plan):
        return replace(plan, window=WINDOW)
    factor = math.ceil(LEAST_STEPS / plan.grid.steps)
    return replace(plan.refined(factor), window=plan.window and factor * plan.window)


def _has_groups(plan: Plan) -> bool:
    return Blocks.groups(plan.n_samples, plan.problem.sde.d).count >= weights.LEAST_GROUPS


def search(plan: Plan, may_refine: bool, may_restart: bool) -> Judged:
    has_own_window = plan.window is not None and not may_restart
    may_restart, paths = may_restart and _has_groups(plan), None
    most = finest(plan.answer_grid, plan.n_samples, plan.problem.sde.d, STEP_COST)
    if not (may_restart or has_own_window):
        most = min(most, MOST_STEPS // plan.answer_grid.steps)
    while True:
        raw = run(plan)
        is_ruined = weights.is_ruined(raw.whole.ess, plan.n_samples).any()
        if is_ruined and may_restart and plan.window is None and plan.grid.steps >= 2 * WINDOW:
            plan = replace(plan, window=WINDOW)
            continue
        if is_ruined and not (may_refine and may_restart and not weights.faint_noise(raw)):
            return _judged(raw, None, is_fixed=True)[0]
        paths = paths or direct.simulate(raw)
        judged, too_long = _judged(raw, paths, is_fixed=not may_refine)
        room = most // plan.substeps
        if (
            not (may_refine and too_long)
            or paths.problems
            or room < 2
            or too_long > MOST_EXCESS * room
        ):
            return judged
        factor = max(min(power_of_two(too_long), MOST_FACTOR), paths.substeps // plan.substeps)
        factor = min(factor, room)
        plan = plan.refined(factor)
        if has_own_window:
            plan = replace(plan, window=plan.window and factor * plan.window)
        elif may_restart and plan.grid.steps > REFINED_STEPS:
            plan = replace(plan, window=WINDOW)


def _judged(raw: RawSolution, paths: direct.Direct | None, is_fixed: bool) -> tuple[Judged, float]:
    """The verdict; and the factor by which the step is too long, or 0 if that is not the trouble.

    Without direct paths, the weights are ruined beyond repair.
    """
    plan, answer, times = raw.plan, raw.answer, raw.plan.answer_steps
    problems = [
        *weights.problems(raw),  # first, since they can be the cause of a later overflow
        *overflow_problems(plan.grid.t, answer.u, answer.stderr, answer.ess),
        *weights.truncation(raw),
    ]
    error = np.full_like(answer.u[times], np.inf)
    if paths is None:
        error[0] = 0
        return Judged(raw, error, problems), 0
    error = np.fmin(error, np.abs(answer.u[times] - paths.u) + paths.error)
    if weights.is_ruined(raw.whole.ess, plan.n_samples).any():
        return Judged(raw, error, problems), MOST_FACTOR
    unchecked = [
        f"Paths of the equation itself cannot check the series. {p}" for p in paths.problems
    ]
    (gap, fact), bias = direct.excess(raw, paths), step.of_u(raw)
    # A chosen step need only agree with those paths. One that was passed is told of its bias.
    if is_fixed and bias.is_large(raw.noise):
        too_long = max(bias.excess(raw.noise), 2 * gap)
        fact = bias.describe(plan.grid.t, raw.noise)
    elif gap > 1:
        too_long = 2 * gap
    else:
        too_long, fact = step.of_the_gradient(raw)
    if too_long and (factor := round_up(too_long)) * plan.grid.steps <= MAX_WINDOW:
        fact += " " + fixed_step.advice(plan.grid.dt / factor)
    elif too_long:
        fact += " It would take too many steps for solve: call estimate."
    return Judged(raw, error, [*problems, *unchecked, *filter(None, [fact])]), too_long
