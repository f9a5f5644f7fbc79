"""The verdict on an answer of `solve`: each check in turn, and which of their findings count."""

import numpy as np

from ..._accuracy import trust
from ..._accuracy.step import Verdict
from . import direct, step, weights
from .case import Case


def judge(case: Case) -> Verdict:
    answer = case.answer
    verdict = direct.check(case, step.check(case))
    # Ruined weights would explain any complaint about the step or the tails, so those are dropped.
    ruined = weights.is_ruined(answer.ess, case.plan.n_samples)
    is_sound = np.isfinite(answer.u + answer.stderr).all(axis=0).any() and not ruined.any()
    if is_sound:
        verdict = verdict.with_tails(case.evidence.final, case.plan.problem)
    error = verdict.error + np.abs(case.whole.u - answer.u)  # the terms that a tol leaves out
    error[ruined] = np.inf
    problems = [
        *weights.problems(case),  # first, since they can be the cause of a later overflow
        *trust.overflow(case.plan.grid.t, answer.u, answer.stderr, answer.ess),
        *(verdict.problems if is_sound else []),
        *weights.truncation(case),
    ]
    return Verdict(verdict.step_bias, error, problems)
