"""The times at which phi is wanted, and the equal steps between each two of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._equation.grid import Grid
from .._equation.sde import SDE
from .steps import Step


@dataclass(frozen=True)
class Schedule:
    marks: list[float]  # the times, from 0, in `unit`s
    counts: list[int]  # of steps, up to each mark but the first
    unit: float
    T: float

    @classmethod
    def on(cls, grid: Grid, substeps: int) -> "Schedule":
        return cls(list(range(grid.steps + 1)), [substeps] * grid.steps, grid.dt, grid.T)

    @classmethod
    def through(cls, times: Array, steps: int) -> "Schedule":
        """About so many steps in all. The times increase from 0."""
        counts = np.ceil(np.diff(times) / (times[-1] or 1) * steps * (1 - 1e-9))
        return cls(times.tolist(), counts.astype(int).tolist(), 1.0, float(times[-1]))

    def refined(self, factor: int) -> "Schedule":
        return replace(self, counts=[factor * count for count in self.counts])

    @property
    def steps(self) -> int:
        return sum(self.counts)

    @property
    def sizes(self) -> list[float]:
        """The step in each stretch. Those that differ by rounding alone are made equal."""
        known: dict[str, float] = {}
        spans = zip(itertools.pairwise(self.marks), self.counts, strict=True)
        sizes = [(end - start) * self.unit / max(count, 1) for (start, end), count in spans]
        return [known.setdefault(f"{h:.11e}", h) for h in sizes]

    def factors(self, sde: SDE, method: str) -> list[Step]:
        sizes = self.sizes
        distinct = {h: Step.of(sde, h, method) for h in set(sizes)}
        return [distinct[h] for h in sizes]

    def spans(self, stretch: int) -> Iterator[tuple[float, float]]:
        """The two ends of each of its steps."""
        (start, end), count = self.marks[stretch : stretch + 2], self.counts[stretch]
        ends = (
            min((start + (end - start) * i / max(count, 1)) * self.unit, self.T)
            for i in range(count + 1)
        )
        return itertools.pairwise(ends)
