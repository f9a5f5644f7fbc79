"""The paper's two observables, and events. Functions of x map states (n, d) to shape (n,)."""

import numpy as np
from numpy.typing import NDArray

from ._checks import Array
from ._equation.event import Event, Score, Threshold, Value
from ._equation.functions import require_signature

__all__ = ["exceeds", "mean_coordinate", "outside_unit_ball", "reaches", "stopped"]


def outside_unit_ball(x: Array) -> NDArray[np.bool_]:
    """Whether |x| >= 1, in the Euclidean norm (Figures 1 and 2)."""
    return np.asarray(np.einsum("ij,ij->i", x, x) >= 1)


def mean_coordinate(x: Array) -> Array:
    """The average of the d coordinates (Figure 3)."""
    return np.asarray(x.mean(axis=1))


def exceeds(f: Score, level: Threshold) -> Event:
    """For P(f(X_t) >= level). With `rtol`, `estimate` finds it however small it is.

    `level` is a number or a function of t. With a number, this is a plain phi for any verb too.
    """
    return Event.of("exceeds", f, level)


def reaches(f: Score, level: Threshold) -> Event:
    """For P(f(X_s) >= level at some s <= t), however small, by `estimate`."""
    return Event.of("reaches", f, level)


def stopped(f: Score, level: Threshold, value: Value) -> Event:
    """For the mean of value(time, x, hit) at the first s with f(X_s) >= level, or else at t.

    `value` gets arrays of shapes (n,), (n, d) and (n,), and returns (n,) or (n, m). So the mean
    passage time is `lambda time, x, hit: time`. It is for `estimate`.
    """
    require_signature("value", value, "time", "x", "hit")
    return Event.of("stopped", f, level, value)
