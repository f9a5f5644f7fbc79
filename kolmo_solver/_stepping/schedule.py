"""Times: the user's `Grid`, and the `Schedule` of a path's steps and of when phi is wanted."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Default, Indices, number, positive

SIZE_BITS = 44  # steps that agree to so many binary digits share their matrices


def is_whole(steps: float) -> bool:
    """Whether T / dt is a whole number, up to the rounding of a single-precision dt."""
    return math.isclose(steps, round(steps), rel_tol=1e-7)


@dataclass(frozen=True)
class Grid:
    """The times 0, dt, ..., T of solve and simulate."""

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


class Span(NamedTuple):
    """One step, from t to t_next.

    If the equation jumps in time at one of its ends, that end is moved just inside the step, so
    that the drift is taken on the right side of the jump. h stays the true length.
    """

    t: float
    t_next: float
    h: float
    after_jump: bool = False

    @property
    def middle(self) -> float:
        return (self.t + self.t_next) / 2

    def split(self, parts: int) -> list["Span"]:
        t, t_next, h, after_jump = self
        ends = [t + (t_next - t) * k / parts for k in range(parts)] + [t_next]
        return [Span(ends[k], ends[k + 1], h / parts, after_jump and k == 0) for k in range(parts)]

    def cut(self, jumps: Sequence[float], margin: float) -> list["Span"]:
        """At each jump within it. The jumps are sorted, and known to within `margin`."""
        t, t_next, h, _ = self
        near = jumps[bisect_left(jumps, t - margin) : bisect_right(jumps, t_next + margin)]
        if not near:
            return [self]
        inside = [jump for jump in near if t + margin < jump < t_next - margin]
        pieces = []
        for start, end in itertools.pairwise([t, *inside, t_next]):
            after_jump = start >= near[0] - margin
            before_jump = end <= near[-1] + margin
            pieces.append(
                Span(
                    start + margin if after_jump else start,
                    end - margin if before_jump else end,
                    end - start if inside else h,
                    after_jump,
                )
            )
        return pieces


@dataclass(frozen=True)
class Schedule:
    """Intervals of time, each cut into `substeps` equal steps.

    The part between two times at which phi is wanted is a stretch.
    """

    edges: Array  # of the intervals, from 0, in `unit`s
    widths: Array  # of the intervals
    stops: Indices  # the edge at which each stretch begins, and last the final edge
    unit: float
    T: float
    substeps: int = 1
    jumps: Sequence[float] = ()  # edges at which the equation jumps
    margin: float = 0.0  # see Span.cut

    @classmethod
    def on(cls, grid: Grid, substeps: int) -> "Schedule":
        edges = np.arange(grid.steps + 1)
        widths = np.full(grid.steps, grid.dt)
        return cls(edges.astype(float), widths, edges, grid.dt, grid.T, substeps)

    @classmethod
    def through(cls, edges: Array, times: Array) -> "Schedule":
        """phi is wanted at `times`, which are among the edges."""
        digits, exponents = np.frexp(np.diff(edges))
        widths = np.ldexp(np.rint(digits * 2**SIZE_BITS), exponents - SIZE_BITS)
        stops = np.append(0, np.searchsorted(edges, times))
        return cls(edges, widths, stops, 1.0, float(edges[-1]))

    def refined(self, factor: int) -> "Schedule":
        return replace(self, substeps=factor * self.substeps)

    @property
    def steps(self) -> int:
        return len(self.widths) * self.substeps

    @property
    def stretches(self) -> int:
        return len(self.stops) - 1

    @property
    def longest_step(self) -> float:
        return float(self.widths.max() / self.substeps)

    @property
    def nodes(self) -> Array:
        """The ends of all the steps, from 0."""
        places = np.arange(self.steps + 1) / self.substeps
        return np.interp(places, np.arange(len(self.edges)), self.edges) * self.unit

    def end(self, stretch: int) -> float:
        return float(self.edges[self.stops[stretch + 1]] * self.unit)

    def spans(self, stretch: int) -> Iterator[Span]:
        for k in range(self.stops[stretch], self.stops[stretch + 1]):
            start, end = self.edges[k : k + 2].tolist()
            h = float(self.widths[k]) / self.substeps
            ends = (
                min((start + (end - start) * i / self.substeps) * self.unit, self.T)
                for i in range(self.substeps + 1)
            )
            for t, t_next in itertools.pairwise(ends):
                if self.jumps:
                    yield from Span(t, t_next, h).cut(self.jumps, self.margin)
                else:
                    yield Span(t, t_next, h)


def even_edges(times: Array, steps: int) -> Array:
    """Edges from 0 that include the times, with no interval longer than the last time / steps."""
    marks = np.append(0.0, times)
    counts = np.ceil(np.diff(marks) / times[-1] * steps * (1 - 1e-9))
    position = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(position[-1] + 1), position, marks)
