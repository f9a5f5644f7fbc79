"""Stopwatches, and how much of the work a run of the benchmark does."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import kolmo_solver as ks
from kolmo_solver._checks import Array
from kolmo_solver._equation.functions import Steady


@dataclass(frozen=True)
class Effort:
    """A small run only shows that the benchmark works."""

    small: bool

    def atol(self, atol: float) -> float:
        return 10 * atol if self.small else atol

    def work(self, amount: float) -> int:
        return round(amount / 30 if self.small else amount)

    def repeats(self, count: int) -> range:
        return range(1 if self.small else count)


class Counted:
    """An equation whose drift counts the states handed to it."""

    def __init__(self, sde: ks.SDE) -> None:
        self.sizes: list[int] = []  # appending is safe from several threads

        def drift(t: float, x: Array) -> Any:
            self.sizes.append(len(x))
            return sde.drift(t, x)

        self.sde = sde.replace(drift=Steady(drift) if isinstance(sde.drift, Steady) else drift)

    @property
    def states(self) -> int:
        return sum(self.sizes)


def as_your_own(sde: ks.SDE) -> ks.SDE:
    """A model whose drift is searched for pulses, as any but the package's own is."""
    return sde.replace(drift=lambda t, x: sde.drift(t, x))


def timed(run: Callable[..., Any], *args: Any, **options: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run(*args, **options)
    return time.perf_counter() - start, result


def in_turns(runs: Mapping[str, Callable[[], Any]], rounds: Iterable[int]) -> dict[str, Array]:
    """Each run's seconds in each round. Taking turns spreads the machine's moods evenly."""
    seconds = np.array([[timed(run)[0] for run in runs.values()] for _ in rounds])
    return dict(zip(runs, seconds.T, strict=True))


def rounded(value: Any, digits: int = 2) -> str:
    """To so many significant digits, without an exponent."""
    if value == 0 or not np.isfinite(value):
        return f"{value:g}"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))}f}"
