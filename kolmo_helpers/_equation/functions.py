"""The user's drift and observable: what they may return, and a probe for the commonest slips."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array


def per_state(function: Callable[..., ArrayLike]) -> Callable[..., Array]:
    """Adapt a drift(t, x) or a phi(x) written for one state of shape (d,) to batches.

    This loops in Python, so it is far slower than the same function written with axis=1.
    """

    def on_batch(*arguments: Any) -> Array:
        *time, batch = arguments
        return np.array([np.array(function(*time, state)) for state in np.array(batch, order="C")])

    return on_batch


def require_signature(name: str, function: Any, *arguments: str) -> None:
    call = f"{name}({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{name} must be a function {call}, but got {type(function).__name__}.")
    try:
        inspect.signature(function, follow_wrapped=False).bind(*arguments)
    except TypeError as error:
        raise TypeError(f"{name} must be callable as {call}, but is not: {error}.") from None
    except ValueError:  # a built-in without a signature
        pass


def _advice(name: str) -> str:
    return (
        f"{name} receives a batch x of shape (n, d), one state a row: write x[:, 0] for x[0], and "
        "pass axis=1 to norm, sum, roll and the like. To use a function written for one state "
        f"as it is, pass kolmo_helpers.per_state({name})."
    )


def shaped(name: str, values: ArrayLike, batch: tuple[int, ...]) -> Array:
    result = np.asarray(values)
    if result.dtype.kind not in "biuf":
        got = "None" if values is None else f"values of type {result.dtype}"
        raise TypeError(f"{name} returned {got}; it must return real numbers or booleans.")
    n, d = batch
    if name == "drift":
        if d == 1 and result.shape == (n,):
            result = result[:, None]
        fits, expected = result.shape == batch, f"{batch}"
    else:
        fits = result.ndim in (1, 2) and len(result) == n and result.size > 0
        expected = f"({n},) or ({n}, m)"
    if not fits:
        raise ValueError(
            f"{name} returned shape {result.shape} for x of shape {batch}, "
            f"but must return {expected}. {_advice(name)}"
        )
    return result


def probe(name: str, function: Callable[[Array], ArrayLike], x: Array) -> Array:
    """Evaluate on a batch, and require that no row's result depends on the other rows."""

    def call(batch: Array) -> Array:
        try:
            values = function(batch.copy(order="F"))
        except Exception as error:
            if _takes_one_state(function, batch[0]):
                raise ValueError(
                    f"{name} works on one state but fails on a batch ({error}). {_advice(name)}"
                ) from error
            error.add_note(f"Raised by {name} on a trial batch of shape {batch.shape}.")
            raise
        return shaped(name, values, batch.shape).copy()

    together = call(x)
    alone = [call(x[i : i + 1]) for i in range(len(x))]
    size = np.abs(together[np.isfinite(together)].astype(float)).max(initial=0)
    rounding = size * (1e-4 if together.dtype.itemsize < 8 else 1e-6)
    if any(row.shape[1:] != together.shape[1:] for row in alone) or not np.allclose(
        np.concatenate(alone), together, rtol=0, atol=rounding, equal_nan=True
    ):
        raise ValueError(
            f"{name} gives a state one value alone and another in a batch, so it mixes "
            f"different paths (or is random). {_advice(name)}"
        )
    return together


def _takes_one_state(function: Callable[[Array], ArrayLike], state: Array) -> bool:
    try:
        function(state.copy())
    except Exception:
        return False
    return True
