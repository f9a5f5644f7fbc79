"""A first passage in other words that mean the same event, and so must have the same answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

import kolmo_solver as ks
from kolmo_solver.observables import reaches, stopped

from .equations import Array
from .events import EventCase


def _asked(case: EventCase, f: Any, level: Any, value: Any = None) -> EventCase:
    value = value or case.event.value
    return replace(case, event=stopped(f, level, value) if value else reaches(f, level))


def _bent(case: EventCase, rng: Generator) -> EventCase | None:
    """The slope of f changes up to 50 times over, on the way from the start to the level."""
    sde, event = case.sde, case.event
    level = min(event.level_at(t) for t in (0.0, *sde.breaks))
    start = sde.x0[None] if sde._sampler is None else sde._sampler(rng, 100, sde.d)
    way = abs(level - np.mean(event.f(start))) or 1.0
    bend = rng.choice([-1, 1]) * rng.uniform(1, 4) / way

    def bent(y: Any) -> Any:
        # Beyond the clip it is flat, so far out that the event stays the same.
        return np.where(np.isinf(y), y, np.expm1(np.clip(bend * (y - level), -20, 300)) / bend)

    moved = (lambda t: float(bent(event.level(t)))) if callable(event.level) else 0.0
    return _asked(case, lambda x: bent(event.f(x)), moved)


def _boolean(case: EventCase, rng: Generator) -> EventCase | None:
    """A rare event needs an f that says how near it is, and a moving level a number to compare."""
    event = case.event
    if callable(event.level) or case.truth < 1e-3:
        return None
    return _asked(case, lambda x: event.f(x) >= event.level, True)


def _by_stopped(case: EventCase, rng: Generator) -> EventCase | None:
    if case.event.value or case.truth < 1e-3:  # stopped finds no small probability
        return None
    return _asked(case, case.event.f, case.event.level, lambda time, x, hit: hit)


def _other_units(case: EventCase, rng: Generator) -> EventCase | None:
    """The state is multiplied by `metre`, and the time by `second`, a power of 2 so dates stay."""
    sde, event = case.sde, case.event
    metre, second = 10 ** rng.uniform(-6, 6), 2.0 ** rng.integers(-20, 20)

    def start(rng: Generator, n: int) -> Array:
        assert sde._sampler is not None
        return metre * np.asarray(sde._sampler(rng, n, sde.d))

    def value(time: Array, x: Array, hit: Any) -> Any:
        return event.value(time / second, x / metre, hit)

    scaled = ks.SDE(
        sde.A / second,
        lambda t, x: metre / second * np.asarray(sde.drift(t / second, x / metre)),
        start if sde._sampler else metre * sde.x0,
        metre / second**0.5 * np.asarray(sde.sigma),
        Q=sde.Q,
        T=second * sde.T,
        breaks=second * np.array(sde.breaks),
    )
    level = (lambda t: event.level(t / second)) if callable(event.level) else event.level
    return _asked(
        replace(case, sde=scaled), lambda x: event.f(x / metre), level, event.value and value
    )


def _longer(case: EventCase, rng: Generator) -> EventCase | None:
    longer = case.sde.replace(T=case.sde.T * rng.uniform(1.5, 3))
    return replace(case, sde=longer) if case.is_over else None


# Each returns None where it does not apply.
REWORDINGS: dict[str, Callable[[EventCase, Generator], EventCase | None]] = {
    "f bent by an increasing function": _bent,
    "f as a boolean": _boolean,
    "`stopped` for `reaches`": _by_stopped,
    "Other units of state and time": _other_units,
    "A longer T": _longer,
}
