"""Turn what the user typed into numbers, or say what is wrong with it."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True)
class Default:
    """A default value that can be told from the same value passed on purpose."""

    value: Any

    def __repr__(self) -> str:
        return repr(self.value)


N_SAMPLES, DT, SEED, RESTART = Default(10_000), Default(0.01), Default(0), Default("if needed")


def number(name: str, value: Any) -> float:
    if isinstance(value, Default):
        return float(value.value)
    if hasattr(value, "__array__") and np.ndim(value) == 0:  # NumPy's, xarray's and the like
        array = np.asarray(value)
        value = array.item() if array.dtype.kind in "iufO" else value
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


def seed(value: Any) -> int:
    """None draws one."""
    return secrets.randbits(32) if value is None else whole("seed", value, 0)


def listed(name: str, value: Any) -> list[float]:
    """One number, or several."""
    if np.isscalar(value):
        return [number(name, value)]
    values = real_array(name, value)
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"{name} has shape {values.shape}; pass a number, or a list of them.")
    return list(values.ravel().tolist())


def option(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        valid = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not an option; choose one of {valid}.")


def real_array(name: str, value: Any) -> Array:
    """A finite, read-only float copy, so that later edits by the caller change nothing."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; give each a value, with {name}.filled(...).")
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
