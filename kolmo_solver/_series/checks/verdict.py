"""The verdict on an answer of `solve`: each check in turn, and which of their findings count."""

import numpy as np

from ..._accuracy import trust
from ..._accuracy.step import Verdict
from . import direct, step, weights
from .raw import RawSolution


def judge(raw: RawSolution) -> Verdict:
    answer = raw.answer
    verdict = direct.check(raw, step.check(raw))
    # Ruined weights would explain any complaint about the step or the tails, so those are dropped.
    ruined = weights.is_ruined(answer.ess, raw.plan.n_samples)
    is_sound = np.isfinite(answer.u + answer.stderr).all(axis=0).any() and not ruined.any()
    if is_sound:
        verdict = verdict.with_tails(raw.statistics.final, raw.plan.problem)
    error = verdict.error + np.abs(raw.whole.u - answer.u)  # the terms that a tol leaves out
    error[ruined] = np.inf
    problems = [
        *weights.problems(raw),  # first, since they can be the cause of a later overflow
        *trust.overflow_problems(raw.plan.grid.t, answer.u, answer.stderr, answer.ess),
        *(verdict.problems if is_sound else []),
        *weights.truncation(raw),
    ]
    return Verdict(verdict.step_bias, error, problems)
