"""The user's drift and observable: called safely, and probed for the commonest slip."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .sde import SDE, require_sde

Observable = Callable[[Array], ArrayLike]


def per_state(function: Callable[..., ArrayLike]) -> Callable[..., Array]:
    """Adapt a drift(t, x) or a phi(x) written for one state of shape (d,) to batches.

    This loops in Python, so it is far slower than the same function written with axis=1.
    """

    def on_batch(*arguments: Any) -> Array:
        *time, batch = arguments
        return np.array([np.array(function(*time, state)) for state in np.array(batch, order="C")])

    return on_batch


@dataclass(frozen=True)
class Problem:
    """An SDE and an observable, acting on (d, n) batches in the eigenbasis of A."""

    sde: SDE
    phi: Observable
    shape: tuple[int, ...]  # of one state's observation: () or (m,)

    @classmethod
    def of(cls, sde: SDE, phi: Observable) -> "Problem":
        """Try both functions on a few states, before any long computation."""
        require_sde(sde)
        _require_signature("drift", sde.drift, "t", "x")
        _require_signature("phi", phi, "x")
        # The batch is never square, so that a transposed result cannot pass.
        scales = np.resize([0, 1, 0.1, 3, 0.5, 2, 1, 0.3], 17 if sde.d == 16 else 16)
        normals = np.random.default_rng(0).standard_normal((sde.d, len(scales)))
        with np.errstate(all="ignore"):
            spread = sde.sigma * np.minimum(sde._modes.spread(sde.T), 1e6)
            x = sde.x0 + sde._modes.to_user(spread[:, None] * normals * scales).T
            for t in (0.0, 0.37 * sde.T, sde.T):
                at_x0 = _probe("drift", partial(sde.drift, t), x)[0]
                if t == 0 and not np.isfinite(at_x0).all():
                    raise ValueError("drift returns NaN or infinity at t=0, x=x0; make it finite.")
            return cls(sde, phi, _probe("phi", phi, x).shape[1:])

    @property
    def m(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def start(self) -> Array:
        """x0 as a batch of one."""
        return self.sde._modes.from_user(self.sde.x0[:, None].copy())

    def observe(self, x: Array) -> Array:
        """phi, of shape (m, n), at states in the user's coordinates, which it leaves intact."""
        view = x.T
        view.flags.writeable = False
        try:
            values = self.phi(view)
        except Exception:  # it wants to write into its argument; a real error comes again below
            values = None
        if values is None:
            values = self.phi(x.T.copy())
        return _shaped("phi", values, view.shape).reshape(len(view), self.m).T

    def drift_at(self, t: float, x: Array) -> Array:
        """The drift in modes, at states in the user's coordinates, which it may overwrite."""
        values = _shaped("drift", self.sde.drift(t, x.T), x.T.shape).T
        return self.sde._modes.from_user(np.require(values, float, "W"))

    def drift(self, t: float, z: Array) -> Array:
        """The drift in modes, at states in modes; shares memory with nothing."""
        return self.drift_at(t, self.sde._modes.to_user(z.copy())).copy()


def _require_signature(name: str, function: Any, *arguments: str) -> None:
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


def _shaped(name: str, values: ArrayLike, batch: tuple[int, ...]) -> Array:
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


def _probe(name: str, function: Callable[[Array], ArrayLike], x: Array) -> Array:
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
        return _shaped(name, values, batch.shape).copy()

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
