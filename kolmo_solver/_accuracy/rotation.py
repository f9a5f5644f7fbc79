"""Part of the assumption about time: the drift is called often enough to see each turn of A.

If A turns the state a whole number of times in a step, that step and all longer ones see no turn.
"""

import numpy as np

from .._equation.problem import Problem

MOST_TURN = 1.5  # radians in one step
TRIAL_SCALES = 1, 3, 10  # of the trial states, to meet a drift that acts only far out, like a wall
MOST_BEND = 0.1  # of the spread of f: how far it may leave a straight line within a step
ROTATES_TOO_FAST = "A rotates the state faster than the drift is evaluated"


def steps_per_time(problem: Problem) -> float:
    """The fewest steps in a unit of time at which each lightly damped turn of A is seen."""
    rates = problem.sde._linear.eigenvalues
    frequencies = np.abs(rates.imag)
    return float(frequencies[frequencies > -rates.real].max(initial=0) / MOST_TURN)


def drift_sees_it(problem: Problem) -> bool:
    """Whether A rotates, and the drift depends on the state. A itself is exact at any step."""
    if not steps_per_time(problem):
        return False
    start, offsets = problem.trial[:1].T, (problem.trial - problem.trial[0]).T
    drift = np.hstack([problem.drift_or_nan(0.0, start + s * offsets) for s in TRIAL_SCALES])
    return bool((np.abs(drift - drift[:, :1]) > 0).any())


def steps_to_follow(scores: Problem) -> float:
    """The fewest steps in a unit of time at which no turn of A hides a peak of f.

    f is the phi of `scores`. Starting from a step that resolves the fastest turn, the step is
    doubled as long as f, along the flow of A, stays nearly straight within it.
    """
    if not (rate := steps_per_time(scores)):
        return 0.0
    linear, x = scores.sde._linear, scores.trial.T
    h, start = 1 / (4 * rate), scores.observe(x.copy()).astype(float)
    turn = linear.factors(h / 2)[0]
    while h < scores.sde.T:
        turn = turn @ turn  # over half of the doubled step
        try:
            middle, end = (scores.observe(y).astype(float) for y in (turn @ x, turn @ turn @ x))
        except Exception:  # without the drift, they have gone where f is not defined
            break
        if not np.std(middle - (start + end) / 2) < MOST_BEND * np.std(start):
            break
        h *= 2
    return 1 / h
