"""The time grid of solve and simulate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, Default, number, positive


def is_whole(steps: float) -> bool:
    """Whether T / dt is a whole number, up to the rounding of a single-precision dt."""
    return math.isclose(steps, round(steps), rel_tol=1e-7)


@dataclass(frozen=True)
class Grid:
    """The times 0, dt, ..., T."""

    T: float
    steps: int

    @classmethod
    def of(cls, T: float, dt: float | Default) -> "Grid":
        """With dt left out, take the largest step up to the default that divides T."""
        ratio = T / positive("dt", dt)
        if is_whole(ratio):
            return cls(T, round(ratio))
        above = math.ceil(ratio)
        if not isinstance(dt, Default):
            raise ValueError(
                f"dt={dt:g} does not divide T={T:g} ({ratio:.6g} steps). "
                f"Use dt={T:.12g}/{above}, or leave dt out."
            )
        return cls(T, above)

    @property
    def dt(self) -> float:
        return self.T / self.steps

    @property
    def t(self) -> Array:
        return np.linspace(0, self.T, self.steps + 1)

    def index(self, name: str, time: Any) -> int:
        """The number of steps in `time`, which must lie on the grid."""
        ratio = number(name, time) / self.dt
        nearest = min(max(round(ratio), 0), self.steps)
        if not math.isclose(ratio, nearest, rel_tol=1e-7, abs_tol=1e-7):
            raise ValueError(
                f"{name}={time:g} must be a multiple of dt={self.dt:g} between 0 and "
                f"T={self.T:g}; the nearest is {nearest * self.dt:.12g}."
            )
        return nearest
