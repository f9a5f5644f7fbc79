"""The event that f(X) is at or above a level. `observables` has the public ways to make one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .functions import require_signature

Score = Callable[[Array], ArrayLike]
Threshold = float | Callable[[float], float]
Value = Callable[[Array, Array, Any], ArrayLike]


@dataclass(frozen=True)
class Event:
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
