"""The range of phi beyond the sample, which bounds what an unseen path could contribute.

phi is evaluated along rays from the median state through some of the paths' states, at 1, 4, 16,
... times their distance. It need only be defined where paths go, so a ray ends where phi raises,
and NaN is passed over.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._equation.problem import Problem

KEPT_STATES = 32  # for the rays; the outermost lies some two standard deviations out
RAY_SCALES = 4.0 ** np.arange(11)  # of those states, about their median
ASTRONOMICAL = 1e100  # a phi that grows to this before its rays end has overflowed, and no bound


class Ranges(NamedTuple):
    """One number for each observable."""

    whole: Array  # infinite if phi keeps growing, as a payoff does; 0 if no noise reaches it
    near: Array  # out to four times as far as the states, or else to where phi first changes

    @classmethod
    def unknown(cls, m: int) -> "Ranges":
        return cls(np.full(m, np.inf), np.full(m, np.inf))

    @classmethod
    def of(cls, problem: Problem, states: Array) -> "Ranges":
        """From states of shape (d, n), in the user's coordinates."""
        centre = np.median(states, axis=1, keepdims=True)
        rays = np.hstack([states - centre, centre - states])  # both ways: it may lie at the edge
        low, high = np.full((2, problem.m), np.nan)
        indicator, widths = np.ones(problem.m, bool), []
        for scale in RAY_SCALES:
            values, rays = _along(problem, centre, rays, scale)
            low = np.fmin(low, np.fmin.reduce(values, axis=1, initial=np.nan))
            high = np.fmax(high, np.fmax.reduce(values, axis=1, initial=np.nan))
            indicator &= (np.isin(values, (0, 1)) | np.isnan(values)).all(axis=1)
            widths.append(np.where(np.isnan(high - low), np.inf, high - low))
        settled = (widths[-1] <= 2 * widths[-3]) & (widths[-1] < ASTRONOMICAL)
        whole = np.where(indicator, 1.0, np.where(settled, widths[-1], np.inf))
        beyond = np.array(widths[1:])
        return cls(whole, np.where(beyond > 0, beyond, np.inf).min(axis=0))


def _along(problem: Problem, centre: Array, rays: Array, scale: float) -> tuple[Array, Array]:
    """phi at this scale, of shape (m, n), and the rays that go on.

    If phi raises, the longer half of them ends: that takes far fewer calls than trying each.
    """
    rays = rays[:, np.argsort(np.linalg.norm(rays, axis=0), kind="stable")]
    while rays.size:
        try:
            return problem.observe(centre + scale * rays).astype(float), rays
        except Exception:
            rays = rays[:, : rays.shape[1] // 2]
    return np.empty((problem.m, 0)), rays
