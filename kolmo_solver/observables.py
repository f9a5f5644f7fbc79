"""The paper's two observables, and events. Functions of x map states (n, d) to shape (n,)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks as checks
from ._checks import Array
from ._equation.functions import require_signature

__all__ = ["exceeds", "mean_coordinate", "outside_unit_ball", "reaches", "stopped"]

Score = Callable[[Array], ArrayLike]
Threshold = float | Callable[[float], float]
Value = Callable[[Array, Array, Any], ArrayLike]


def outside_unit_ball(x: Array) -> NDArray[np.bool_]:
    """Whether `|x| >= 1`, in the Euclidean norm (Figures 1 and 2)."""
    return np.asarray(np.einsum("ij,ij->i", x, x) >= 1)


def mean_coordinate(x: Array) -> Array:
    """The average of the d coordinates (Figure 3)."""
    return np.asarray(x.mean(axis=1))


@dataclass(frozen=True)
class Event:
    """That f(X) is at or above a level. The three functions below make one."""

    name: str  # of the function that made it
    f: Score
    level: Threshold
    value: Value | None = None

    @classmethod
    def of(cls, name: str, f: Score, level: Threshold, value: Value | None = None) -> "Event":
        require_signature("f", f, "x")
        if callable(level):
            require_signature("level", level, "t")
        else:
            level = _level("level", level)
        return cls(name, f, level, value)

    @property
    def at_any_time(self) -> bool:
        return self.name != "exceeds"

    def level_at(self, t: float) -> float:
        """An infinite level is allowed: it switches the event off, or on."""
        if not callable(self.level):
            return self.level
        level = self.level(t)
        if isinstance(level, float) and not math.isnan(level):
            return level
        if np.ndim(level) == 0 and level in (math.inf, -math.inf):
            return float(level)
        return _level(f"level({t:g})", level)

    def __call__(self, x: Array) -> Array:
        """As a plain phi, which sees one state and no time."""
        if self.at_any_time:
            raise TypeError(
                f"phi is {self.name}(...), which watches a whole path, but here it would see one "
                "state at a time. Pass it to estimate, as the whole of phi."
            )
        if callable(self.level):
            raise TypeError(
                "phi is exceeds(...) with a level that moves, but here it is not told the time. "
                "Pass it to estimate, as the whole of phi, or make level a number."
            )
        height = np.asarray(self.f(x)) - self.level
        undefined = np.isnan(height)
        return np.where(undefined, np.nan, height >= 0) if undefined.any() else height >= 0


def _level(name: str, value: Any) -> float:
    """True is the natural level of a boolean f."""
    return float(value) if isinstance(value, bool | np.bool_) else checks.number(name, value)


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
