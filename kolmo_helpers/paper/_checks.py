"""Refuse bad input, with its cause and a remedy. None of the method is here."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

ALONE = 16  # states of a batch that are tried again, one by one
MOST_WORK = 1e13  # numbers that a run may compute; so many take one core about a day
MOST_DEFECT = 0.01  # of a mode's size; the mean of a smooth equation misses by far less


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be one finite number, but got {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be greater than 0, but got {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    if real(name, value) % 1 or value < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but got {value!r}.")
    return int(value)


def option(name: str, value: Any, choices: Mapping[str, Any]) -> Any:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not an option; choose one of {list(choices)}.")
    return choices[value]


def vectors(**named: Any) -> list[NDArray]:
    """Each with one entry for every mode."""
    arrays = {name: np.atleast_1d(value) for name, value in named.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "iuf" or array.ndim > 1 or not array.size:
            raise ValueError(
                f"{name} must be a real number, or one for each mode, but has shape {array.shape} "
                f"and type {array.dtype}. kolmo_solver takes more general equations."
            )
        if not np.isfinite(array).all():
            raise ValueError(f"{name} has NaN or infinity; make every entry finite.")
    lengths = {name: len(array) for name, array in arrays.items() if np.ndim(named[name])}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The lengths {lengths} differ; give each one entry for every mode.")
    return [array.astype(float) for array in np.broadcast_arrays(*arrays.values())]


def evaluated(call: str, function: Callable, *arguments: Any) -> NDArray:
    try:
        return np.asarray(function(*arguments))
    except (TypeError, ValueError, IndexError) as error:
        raise TypeError(
            f"{call} failed: {error}. Pass a function of those arguments, for states of shape "
            "(paths, d)."
        ) from error


def called(call: str, function: Callable, shape: tuple[int, ...], *arguments: Any) -> NDArray:
    """What the reader's function gives. A drift may give one row, or number, for all the paths."""
    values = evaluated(call, function, *arguments)
    if values.dtype.kind in "biuf" and values.shape == shape:
        return values.astype(float, copy=False)
    if values.dtype.kind in "biuf" and len(shape) == 2 and values.shape in ((), shape[1:]):
        return np.full(shape, values, dtype=float)
    raise ValueError(
        f"{call} returned {values.dtype} of shape {values.shape}, but must return real numbers of "
        f"shape {shape}. Each path is a row of the states, so mode k is x[:, k]."
    )


def of_time_and_state(call: str, function: Any, x: NDArray) -> None:
    """np.sin(t, x) would run, since NumPy takes x for the place to put sin(t)."""
    if not callable(function) or getattr(getattr(function, "func", function), "nin", 0) == 1:
        raise TypeError(
            f"{call} must be a function of the time and the states, but got {function!r}. "
            "Write it as in lambda t, x: np.sin(x). For a shift of 0, pass paper.no_shift."
        )
    called(call, function, x.shape, 0.0, x.copy())


def near(x0: NDArray) -> NDArray:
    """Trial states. Their number is unlike d, so that a wrong axis shows."""
    return x0 + 0.1 * np.random.default_rng(0).standard_normal((4 if len(x0) == 3 else 3, len(x0)))


@np.errstate(all="ignore")
def takes_batches(call: str, function: Callable, x: NDArray, advice: str = "") -> None:
    """A function that was written for one state may run on a batch, and mix its paths."""
    together, alone = function(x)[:ALONE], [function(row[None])[0] for row in x[:ALONE]]
    rounding = 1e-5 * np.abs(together[np.isfinite(together)]).max(initial=0)  # also of float32
    if not np.allclose(together, alone, rtol=0, atol=rounding, equal_nan=True):
        raise ValueError(
            f"{call} is random, or mixes the paths. {advice}Each path is a row of the states, so "
            "sum, roll or take a norm with axis=1."
        )


def drift_takes_batches(eq: Any, x: NDArray) -> None:
    advice = "If particles are to feel their mean, make them the coordinates of one state. "
    for t in np.linspace(0, 0.99 * eq.T, 8):
        takes_batches("drift(t, x)", partial(eq.B0, t), x, advice)


def step(t: NDArray) -> float:
    """The dt of the times 0, dt, 2 dt, ..."""
    if len(t) < 2 or t[1] <= 0 or not np.allclose(t / t[1], np.arange(len(t))):
        raise ValueError("t must be evenly spaced from 0, as is np.linspace(0, T, steps + 1).")
    return float(t[1])


def series(sigma: NDArray, tol: Any, max_terms: Any, steps: int) -> int:
    """The last term to keep apart. Those beyond the number of steps are 0."""
    if not sigma.all():
        raise ValueError("sigma has a 0, but the weights divide by it. Call simulate instead.")
    if tol is None and max_terms is not None:
        raise ValueError("max_terms needs tol, or the whole series is summed. Pass both.")
    if tol is None:
        return 0
    positive("tol", tol)
    return steps + 1 if max_terms is None else min(whole("max_terms", max_terms), steps + 1)


def room(numbers: float, work: float) -> None:
    """Refuse a run that must hold, or compute, too many numbers."""
    remedy = "Lower n_samples or d, or take fewer steps, by a larger dt."
    if 8 * numbers > psutil.virtual_memory().total / 2:
        raise MemoryError(
            f"This needs about {8 * numbers / 1e9:.3g} GB, over half of the memory here. {remedy}"
        )
    if work > MOST_WORK:
        raise ValueError(f"This computes {work:.0e} numbers, which would take days. {remedy}")


def stable_substeps(A: NDArray, dt: float) -> int:
    """The fewest with which Euler-Maruyama damps every mode that A does."""
    return math.floor(max(-A.min(), 0) * dt / 2) + 1


def stable(A: NDArray, dt: float, substeps: int) -> None:
    if substeps < (enough := stable_substeps(A, dt)):
        raise ValueError(
            f"method='euler-maruyama' is unstable for this A at the step {dt / substeps:g}. "
            f"Use substeps={enough} or more, or an exponential method."
        )


def finite(what: str, values: NDArray, remedy: str) -> None:
    if not np.isfinite(values).all():
        raise FloatingPointError(
            f"{what} overflows, or is NaN. If the drift is stiff, {remedy}. If the equation blows "
            "up, shorten T. Your functions must be finite wherever a path can go."
        )


def solved(m: NDArray, f: NDArray, responses: tuple[NDArray, ...], width: NDArray) -> None:
    """The weights take f for what moves m. That fails where m is caught on a jump of f."""
    finite("The Gaussian's mean", m + f, "lower dt")
    decay, G0, G1 = responses
    defects = m[1:] - decay * m[:-1] - G0 * f[:-1] - G1 * (f[1:] - f[:-1])
    if (np.abs(defects.sum(axis=0)) > MOST_DEFECT * (np.abs(m).max(axis=0) + width)).any():
        raise ValueError(
            "The Gaussian's mean does not solve m' = A m + f(t, m) at this dt. If the drift is "
            "stiff, lower dt. If it jumps in x, pass a continuous shift, such as no_shift."
        )
