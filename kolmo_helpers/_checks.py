"""Turn what the user typed into numbers, or say what is wrong with it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Default:
    """A default value that can be told from the same value passed on purpose."""

    value: float

    def __repr__(self) -> str:
        return repr(self.value)


N_SAMPLES, DT, SEED = Default(10_000), Default(0.01), Default(0)


def number(name: str, value: Any) -> float:
    if isinstance(value, Default):
        return value.value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a single real number, but got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; pass a finite number.")
    return float(value)


def positive(name: str, value: Any, hint: str = "") -> float:
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be greater than 0, but got {value!r}.{hint}")
    return result


def whole(name: str, value: Any, least: int) -> int:
    """An integer, which may be written as a float such as 1e4."""
    result = number(name, value)
    if result != int(result) or result < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but got {value!r}.")
    return int(value) if isinstance(value, int | np.integer) else int(result)


def option(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        valid = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not an option; choose one of {valid}.")


def real_array(name: str, value: Any) -> Array:
    """A finite, read-only float copy, so that later edits by the caller change nothing."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("split complex entries into real and imaginary parts")
        result = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a rectangular array of real numbers: {error}.") from None
    if not np.isfinite(result).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(result)))[0].tolist()
        raise ValueError(f"{name} has NaN or infinity at index {where}; make every entry finite.")
    result.flags.writeable = False
    return result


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
