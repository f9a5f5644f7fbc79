"""A step so coarse that no comparison of two steps need show its bias.

In a mode with the eigenvalue a, the left-point rule drops the share |1 - z / (e^z - 1)| of the
remainder R, where z = -a dt. displacement.py puts that back to first order, which is enough only
while it moves the mode by a small part of its standard deviation.
"""

import numpy as np
from scipy.special import exprel

from .raw import RawSolution

MOST_LOST = 0.1  # standard deviations: the square is one standard error of 10,000 paths


def coarseness(raw: RawSolution) -> float:
    """The furthest that the dropped R moves a mode, over MOST_LOST."""
    sde, dt, power = raw.plan.problem.sde, raw.plan.grid.dt, raw.statistics.power.mean
    modes = sde._modes
    a = modes.eigenvalues + np.minimum(raw.method.process.slope.mean(axis=0), 0)
    q = sde._scale**2 * (np.diag(modes.Q) if modes.coupled else modes.Q)
    response = np.sqrt(power) * sde.T * exprel(a * sde.T)  # to a constant R of that size
    dropped = np.abs(1 - 1 / exprel(-a * dt))
    width = np.sqrt(q * sde.T * exprel(2 * a * sde.T))
    return float(np.max(dropped * response / width)) / MOST_LOST
