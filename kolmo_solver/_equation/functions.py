"""The user's drift and observable: what they may return, and a probe for the commonest slips."""

import inspect
import math
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array


class Steady(partial[Array]):
    """A drift of our own models, which we know not to depend on time."""


def per_state(function: Callable[..., ArrayLike]) -> Callable[..., Array]:
    """Adapt a drift(t, x), a phi(x) or a value(time, x, hit) written for one state to batches.

    This loops in Python, so it is far slower than the same function written with axis=1.
    """

    def on_state(before: Sequence[Any], state: Array, *after: Any) -> Array:
        try:
            return np.array(function(*before, state, *after))
        except TypeError:
            if state.shape != (1,):
                raise
            # math.sin takes no array, however short
            return np.array(function(*before, state[0], *after))

    def on_batch(*arguments: Any) -> Array:
        *before, last = arguments
        if len(before) >= 2 and np.asarray(last).dtype == bool:  # time, x and hit
            *fixed, times, x = before
            paths = zip(times, np.array(x, order="C"), last, strict=True)
            values = [on_state([*fixed, t], state, hit) for t, state, hit in paths]
        else:
            values = [on_state(before, state) for state in np.array(last, order="C")]
        # One branch of a drift may return a number, and another a vector.
        same = len({value.shape for value in values}) < 2
        return np.array(values if same else np.broadcast_arrays(*values))

    vars(on_batch).update(__wrapped__=function)  # so that the order of its arguments is checked
    return on_batch


def _signature(function: Any) -> inspect.Signature:
    """From Python 3.14 on, this would evaluate annotations, whose names need not be defined."""
    if sys.version_info < (3, 14):
        return inspect.signature(function, follow_wrapped=False)
    from annotationlib import Format

    return inspect.signature(function, follow_wrapped=False, annotation_format=Format.FORWARDREF)


def require_signature(name: str, function: Any, *arguments: str) -> None:
    call = f"{name}({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{name} must be a function {call}, but got {type(function).__name__}.")
    try:
        _signature(function).bind(*arguments)
    except TypeError as error:
        raise TypeError(
            f"{name} must be callable as {call}, but is not: {error}. "
            f"Wrap it: lambda {', '.join(arguments)}: ..."
        ) from None
    except ValueError:  # a built-in without a signature
        pass


def positional(function: Any, optional: bool = False) -> list[str]:
    """The names of its arguments; for a wrapper that takes *args, those of what it wraps."""
    while True:
        try:
            parameters = _signature(function).parameters.values()
        except (TypeError, ValueError):  # a built-in without a signature
            return []
        named = [p for p in parameters if p.kind < p.VAR_POSITIONAL]
        if named or not hasattr(function, "__wrapped__"):
            return [p.name for p in named if optional or p.default is p.empty]
        function = function.__wrapped__


def swapped(name: str, function: Any, first: str, second: str) -> str:
    """Advice, if the names of its arguments suggest the other order. That is only a guess.

    odeint and sdeint take f(x, t), and -t is as valid a drift as -x.
    """
    names = positional(function, optional=True)[:2]
    supplied = len(positional(function)) > 2  # a wrapper fills in some, and we cannot tell which
    if supplied or len(names) < 2 or names[1].strip("_") not in (first, "time"):
        return ""
    return (
        f"{name} takes ({', '.join(names)}), but is called as {name}({first}, {second}). "
        f"Swap its arguments: lambda {first}, {second}: f({second}, {first})."
    )


def check_order(drift: Any, x: Array) -> None:
    """A drift that seems swapped is refused only if it also gives no value for each state."""
    if advice := swapped("drift", drift, "t", "x"):
        values = attempt(lambda x: drift(0.0, x), x)
        if values is None or values.size != x.size or len(values) != len(x):
            raise TypeError(advice)
        message = f"{advice} If they are in the right order, rename them to end this warning."
        warnings.warn(message, stacklevel=4)


_BATCH = (
    "{0} receives a batch x of shape (n, d), one state a row: write x[:, 0] for x[0], pass axis=1 "
    "to norm, sum, roll and the like, and join components with np.stack([...], axis=1)."
)
_PER_STATE = " To use a function written for one state as it is, pass kolmo_solver.per_state({0})."
_AMONG_PATHS = (
    " For a first passage, pass observables.reaches or observables.stopped to estimate. For a "
    "median or a quantile, use the states of simulate(..., states_at=...)."
)
_AVERAGE = " Do not average over the paths: that is done for you." + _AMONG_PATHS
_MEAN_FIELD = " If particles are to feel their mean, make them the coordinates of one state."
_STATISTIC = (
    "phi measures a spread among the paths, but must give each path its own value; the result is "
    "their mean. For the variance of X[0], return np.stack([x[:, 0], x[:, 0]**2], axis=1) and take "
    "u[:, 1] - u[:, 0]**2. For a spread among the coordinates of each state, pass axis=1."
) + _AMONG_PATHS
_RUNNING = (
    "phi runs along axis 0, but the rows of x are different paths at one time, not one path at "
    "different times. For whether a path has reached a level, pass observables.reaches(f, level) "
    "to estimate. For any other function of a whole path, call simulate(..., states_at=times) and "
    "apply it along axis 0 of the result's states."
)
_RANDOM = (
    "{0} gives different values for the same input, but must not be random. State the noise by "
    "sigma and Q. For a random parameter, add a coordinate with no drift, no noise and a random x0."
)


class _Misshapen(ValueError):
    """The probe knows the function, and can add advice."""


def shaped(name: str, values: ArrayLike, batch: tuple[int, ...]) -> Array:
    if name == "drift" and type(values) is np.ndarray and values.shape == batch:
        if values.dtype.kind == "f":  # as nearly always; the search for pulses makes many calls
            return values
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(
            f"{name} returned masked entries, but every path needs a value: fill them, with "
            ".filled(0). For a mean over the unmasked paths alone, return also the indicator of "
            "being unmasked as a second observable, and divide the first mean by the second."
        )
    try:
        result = np.asarray(values)
    except ValueError:
        raise _Misshapen(
            f"{name} returned parts of different shapes; for a constant c, write c + 0 * x[:, 0]."
        ) from None
    if result.dtype.kind not in "biuf":
        got = "None" if values is None else f"values of type {result.dtype}"
        raise TypeError(
            f"{name} returned {got}; it must return real numbers or booleans."
            + " Split a complex state into real and imaginary parts." * (result.dtype.kind == "c")
        )
    n, d = batch
    if name == "drift":
        if d == 1 and result.shape == (n,):
            result = result[:, None]
        elif result.shape != batch and result.shape in ((), (d,), (1, d)):
            result = np.full(batch, result, order="F")
        fits, expected = result.shape == batch, f"{batch}"
    else:
        fits = result.ndim in (1, 2) and len(result) == n and result.size > 0
        expected = f"({n},) or ({n}, m)"
    if not fits:
        raise _Misshapen(
            f"{name} returned shape {result.shape} for x of shape {batch}, "
            f"but must return {expected}."
        )
    return result


def probe(
    name: str,
    function: Callable[[Array], ArrayLike],
    x: Array,
    when: str = "",
    deadline: float = math.inf,
) -> Array:
    """Evaluate on a batch, and require that no row's result depends on the other rows.

    Rows are tried only until the deadline, after which the caller has no answer to give anyway.
    """

    def advice() -> str:
        """per_state is named only if it works."""
        offer = _PER_STATE * _takes_one_state(name, function, x)
        return (_BATCH + offer).format(name) + _AVERAGE * (name == "phi")

    def call(batch: Array) -> Array:
        try:
            values = function(batch.copy(order="F"))
        except Exception as error:
            if _takes_one_state(name, function, x):
                raise ValueError(
                    f"{name} works on one state but fails on a batch ({error}). {advice()}"
                ) from error
            error.add_note(f"Raised by {name}{when} on a trial batch of shape {batch.shape}.")
            raise
        try:
            return shaped(name, values, batch.shape).copy()
        except _Misshapen as error:
            spread = name == "phi" and _is_spread(function, x)
            raise ValueError(_STATISTIC if spread else f"{error} {advice()}") from None

    together = call(x)
    size = np.abs(together[np.isfinite(together)].astype(float)).max(initial=0)
    rounding = size * (1e-4 if together.dtype.itemsize < 8 else 1e-6)

    def agree(rows: list[Array], expected: Array) -> bool:
        return all(row.shape[1:] == expected.shape[1:] for row in rows) and np.allclose(
            np.concatenate(rows), expected, rtol=0, atol=rounding, equal_nan=True
        )

    alone = [call(x[i : i + 1]) for i in range(len(x)) if time.monotonic() < deadline]
    if len(alone) < len(x) or agree(alone, together):
        return together
    if not agree([call(x)], together):
        raise ValueError(_RANDOM.format(name))
    if name == "phi" and _is_spread(function, x) and agree([call(x[::-1])], together):
        raise ValueError(_STATISTIC)
    looks_back = all(agree([call(x[:i])], together[:i]) for i in (2, 5, 9))
    if name == "phi" and looks_back:
        raise ValueError(f"{_RUNNING} For a coordinate of each state, write x[:, 0], not x[0].")
    raise ValueError(
        f"{name} gives a state one value alone and another in a batch, so it mixes "
        f"different paths.{_MEAN_FIELD * (name == 'drift')} {advice()}"
    )


def _takes_one_state(name: str, function: Callable[[Array], ArrayLike], x: Array) -> bool:
    return attempt(lambda x: shaped(name, per_state(function)(x), x.shape), x) is not None


def _is_spread(function: Callable[[Array], ArrayLike], x: Array) -> bool:
    """Whether it acts as np.var does: zero when all entries are equal, and not otherwise."""
    equal = [attempt(function, np.full_like(x, value)) for value in (-2.0, 0.5, 4.0)]
    varied = attempt(function, x)
    return (
        all(v is not None and not v.any() for v in equal)
        and varied is not None
        and bool(varied.any())
    )


def attempt(function: Callable[[Array], ArrayLike], x: Array) -> Array | None:
    """Its value on a copy of x, or None if it raises."""
    try:
        return np.asarray(function(x.copy()))
    except Exception:
        return None
