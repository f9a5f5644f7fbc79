"""How fast the drift acts, and whether A could do that instead.

States have shape (d, n), in the user's coordinates.
"""

import numpy as np

from .._checks import Array
from .._equation.problem import Problem

POWER_STEPS = 4  # enough for the order of magnitude
DIFFERENCE_STEP = 1e-3  # of the distance between states, for the finite differences
# Of a drift that is mostly linear: its second differences over its first. A neural mass has about
# 0.15, a saturating pull 0.4, and a cubic well 0.6.
MOST_NONLINEARITY = 0.25


def drift_rate(problem: Problem, t: float, x: Array) -> float:
    """The fastest rate at which the drift pulls back or turns, by power iteration on differences.

    A ripple is steep too, but is not stiff. It pushes outwards at half of the states, so those
    count as 0, and the lower quartile over the states is returned.
    """
    at_x = problem.drift_or_nan(t, x)
    change = np.roll(x, 1, axis=1) - x
    length = DIFFERENCE_STEP * np.linalg.norm(change, axis=0)
    for _ in range(POWER_STEPS):
        move = change * length / np.linalg.norm(change, axis=0)
        change = problem.drift_or_nan(t, x + np.nan_to_num(move)) - at_x
    rates = np.linalg.norm(change, axis=0) / length
    outwards = (change * move).sum(axis=0) > rates * length**2 / 2
    rates = np.where(outwards, 0, rates)[np.isfinite(rates)]
    return float(np.quantile(rates, 0.25)) if rates.size else 0.0


def is_mostly_linear(problem: Problem, x: Array) -> bool:
    """Whether one matrix gives most of the drift's change between states, at 0 and at T."""
    T = problem.sde.T
    y = np.roll(x, 1, axis=1)
    at_x, at_y, between = (problem.drift_or_nan(0.0, states) for states in (x, y, (x + y) / 2))
    later = problem.drift_or_nan(T, x) - problem.drift_or_nan(T, y)
    rest = np.linalg.norm([at_x + at_y - 2 * between, later - (at_x - at_y)])
    return bool(rest < MOST_NONLINEARITY * np.linalg.norm(at_x - at_y))
