"""An equation with its observable, as the numerics call them."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from . import start
from .functions import attempt, check_order, probe, require_signature, shaped
from .sde import SDE, require_sde

Observable = Callable[[Array], ArrayLike]

TRIAL_TIMES = (0.0, 0.37, 1.0)  # in T: both ends, and a time with no symmetry
SHRINKS = 4.0 ** -np.arange(5)  # of the trial states, until the functions are defined on them all
ROUGH_STEPS = 32  # of the path that shows where to try a drift that fails at x0 at a later time
COMPARED = 20_000  # numbers on which a worker's functions are compared with the user's
WORKER_ROUNDING = 1e-5  # by which two machines may differ, even in single precision


@dataclass(frozen=True)
class Problem:
    """An SDE and an observable, acting on (d, n) batches of modes: see Modes and Dense."""

    sde: SDE
    phi: Observable
    shape: tuple[int, ...]  # of one state's observation: () or (m,)
    spread: Array  # how far the noise alone takes each mode, roughly
    trial: Array  # a few states around the start, of shape (n, d) in the user's coordinates

    @classmethod
    def untried(cls, sde: SDE, phi: Observable) -> "Problem":
        """With one observable. It is enough to count memory on, before a trial that takes some."""
        return cls(sde, phi, (), np.empty(0), np.empty(0))

    @classmethod
    def of(cls, sde: SDE, phi: Observable, deadline: float = math.inf) -> "Problem":
        """Try both functions on a few states, before any long computation."""
        require_sde(sde)
        require_signature("drift", sde.drift, "t", "x")
        require_signature("phi", phi, "x")
        with np.errstate(all="ignore"):
            spread = sde._scale * np.fmin(sde._linear.spread(sde.T), 1e6)
            if callable(sde.sigma):
                spread *= np.max([abs(sde._sigma_at(t * sde.T)).max() for t in TRIAL_TIMES])
            # The batch is never square, so that a transposed result cannot pass.
            x = _around_the_start(sde, spread, 17 if sde.d == 16 else 16)
            x = _where_defined(phi, _nearer(x, x[0]))
            x = _where_defined(partial(sde.drift, 0.0), _nearer(x, x[0]))
            check_order(sde.drift, x)
            for t in (share * sde.T for share in TRIAL_TIMES if time.monotonic() < deadline):
                drift = partial(sde.drift, t)
                states = _where_defined(drift, _later(sde, x, t)) if t else x
                at_x0 = probe("drift", drift, states, f" at t={t:g}", deadline)[0]
                if t == 0 and not np.isfinite(at_x0).all():
                    raise ValueError("drift returns NaN or infinity at t=0, x=x0; make it finite.")
            return cls(sde, phi, probe("phi", phi, x, "", deadline).shape[1:], spread, x)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker checks that what arrived still behaves as the user's own objects do."""
        arguments = self.sde, self.phi, self.shape, self.spread, self.trial
        return _received, (arguments, self._behaviour)

    @cached_property
    def _behaviour(self) -> dict[str, Array]:
        """What each of the user's objects gives, on inputs that are the same on any machine."""
        sde, times = self.sde, [share * self.sde.T for share in TRIAL_TIMES]

        def drift(t: float, x: Array) -> Array:
            """Its coordinates are summed, since all this travels with each block."""
            return shaped("drift", sde.drift(t, x), x.shape) @ np.linspace(1, 2, sde.d)

        def values(function: Callable[[Array], ArrayLike]) -> Array:
            """On many states if it is defined there, since an event that has moved shows on few."""
            found = (attempt(function, x) for x in (many, self.trial))
            return next(
                (np.ravel(one).astype(float) for one in found if one is not None), np.empty(0)
            )

        count = min(max(COMPARED // sde.d, len(self.trial)), 1000)
        many = _around_the_start(sde, self.spread, count)
        found = {"x0": _starts(sde, np.random.default_rng(0), len(self.trial))}
        if callable(sde.sigma):
            found["sigma"] = np.array([sde._sigma_at(t) + np.zeros(sde.d) for t in times])
        with np.errstate(all="ignore"):
            drifts = np.concatenate([values(partial(drift, t)) for t in times])
            return found | {"drift": drifts, "phi": values(self.phi)}

    @property
    def m(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def start(self) -> Array:
        """x0 as a batch of one."""
        return self.sde._linear.from_user(self.sde.x0[:, None].copy())

    def starts(self, rng: np.random.Generator, n: int) -> Array:
        """A batch of n starts. Only a random x0 draws from rng."""
        if self.sde._sampler is None:
            return np.repeat(self.start, n, axis=1)
        return self.sde._linear.from_user(_starts(self.sde, rng, n).copy())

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
        return shaped("phi", values, view.shape).reshape(len(view), self.m).T

    def drift_at(self, t: float, x: Array) -> Array:
        """The drift in modes, at states in the user's coordinates, which it may overwrite."""
        values = shaped("drift", self.sde.drift(t, x.T), x.T.shape).T
        if values.dtype != np.float64 or not values.flags.writeable:
            values = values.astype(float)
        return self.sde._linear.from_user(values)

    def drift_or_nan(self, t: float, x: Array) -> Array:
        """For a check: in the user's coordinates, on states where the drift need not be defined."""
        try:
            return shaped("drift", self.sde.drift(t, x.T.copy()), x.T.shape).T.astype(float)
        except Exception:
            return np.full(x.shape, np.nan)

    def drift(self, t: float, z: Array) -> Array:
        """The drift in modes, at states in modes; shares memory with nothing."""
        return self.drift_at(t, self.sde._linear.to_user(z.copy())).copy()


def _received(arguments: tuple[Any, ...], sent: dict[str, Array]) -> Problem:
    """Unpickle a Problem on a worker, and compare its functions' values with the sender's."""
    problem = Problem(*arguments)
    for name, ours in problem._behaviour.items():
        theirs = sent[name]
        if ours.size == 0:  # it raises here, which the paths will report in its own words
            continue
        size = np.abs(theirs[np.isfinite(theirs)])
        rounding = WORKER_ROUNDING * np.median(size) if size.size else 0
        same = ours.shape == theirs.shape and np.allclose(
            ours, theirs, WORKER_ROUNDING, rounding, True
        )
        if not same:
            raise ValueError(
                f"{name} gives other values on a worker than here, so it changed on its way. "
                "Either it holds an object that does not survive pickling, or it reads a "
                "module's variable that was set after import. Let it hold plain numbers and "
                "arrays, as a lambda or a partial does, or leave executor out."
            )
    return problem


def _around_the_start(sde: SDE, spread: Array, n: int) -> Array:
    """States of shape (n, d): the start itself, and others up to a few spreads from it."""
    rng, scales = np.random.default_rng(0), np.resize([0, 1, 0.1, 3, 0.5, 2, 1, 0.3], n)
    # The drift will move a coordinate that the noise does not reach.
    width = np.where(spread > 0, spread, spread.max() or 1.0)
    moves = width[:, None] * rng.standard_normal((sde.d, n)) * scales
    return _starts(sde, rng, n).T + sde._linear.to_user(moves).T


def _nearer(x: Array, centre: Array) -> Iterator[Array]:
    """The trial states, with their first one moved to `centre`, and ever closer to it."""
    return (centre + shrink * (x - x[0]) for shrink in SHRINKS)


def _later(sde: SDE, x: Array, t: float) -> Iterator[Array]:
    """Clouds of trial states for time t: around the start, then around the noiseless path."""
    yield from _nearer(x, x[0])
    linear, state = sde._linear, x[:1].T
    E, G, _ = linear.factors(t / ROUGH_STEPS)
    for s in np.linspace(0, t, ROUGH_STEPS, endpoint=False).tolist():
        if (drift := attempt(partial(sde.drift, s), state.T)) is None:
            return
        z, b = linear.from_user(state), linear.from_user(shaped("drift", drift, state.T.shape).T)
        state = linear.to_user(E @ z + G @ b if E.ndim == 2 else E[:, None] * z + G[:, None] * b)
    yield from _nearer(x, state[:, 0])


def _where_defined(function: Callable[[Array], ArrayLike], clouds: Iterator[Array]) -> Array:
    """The first cloud of states on which the function does not raise.

    If it raises on all of them, the fault is its own, and the first cloud will show the error.
    """
    first = next(clouds)
    return next((x for x in chain([first], clouds) if attempt(function, x) is not None), first)


def _starts(sde: SDE, rng: np.random.Generator, n: int) -> Array:
    if sde._sampler is None:
        return np.broadcast_to(sde.x0[:, None], (sde.d, n))
    return start.draw(sde._sampler, rng, n, sde.d).T
