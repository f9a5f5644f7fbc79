"""A block of Gaussian paths and their weights: the one loop that every variant of solve runs."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._sampling.runner import Tick
from . import recursion as compiled
from .gaussian import Fluctuation, at
from .kernel import Kernel
from .recursion import TERMS, TILE

CHUNK = 16  # steps whose weights are solved together, on one pass over the history


class Series:
    """Takes Y and the drift step by step, and gives the weights a chunk of steps at a time."""

    def __init__(self, kernel: Kernel, d: int, n: int, steps: int, terms: int) -> None:
        self.kernel, self.n = kernel, n
        self.ring = np.minimum(kernel.memory + CHUNK, steps + 1)
        self.offset = np.concatenate([[0], np.cumsum(self.ring)]).astype(np.int64)
        tiles = math.ceil(n / TILE)
        self.history = _aligned(tiles, int(self.offset[-1]), 2 * TILE)
        self.history[-1] = 0  # the last tile may have unused lanes
        self.weights = _aligned(tiles, steps + 1, rows(terms), TILE)
        self.weights[:, :, TERMS + 1 :] = 0
        self.weights[:, :, : TERMS + 1] = 1
        self.power = np.zeros(d)  # each mode's mean R^2, summed over the steps

    def record(self, step: int, y: Array, drift: Array, shift: Array, slope: Array) -> bool:
        """Returns whether R is finite."""
        places = self.kernel.order, self.offset, self.history, self.power
        return math.isfinite(compiled.record(step, y, drift, shift, slope, *places))

    def solve(self, first: int, stop: int) -> Array:
        """Weights of shape (steps, rows, n); from row TERMS on, the partial sums of the series."""
        k = self.kernel
        steps = np.arange(stop - 1, max(-1, first - len(k.column)), -1)
        slots = self.offset[:-1] + steps[:, None] % self.ring
        tables = k.column, k.gain, k.decay, k.coupling
        compiled.substitute(first, stop, self.history, slots, *tables, self.weights)
        tiled = self.weights[:, first:stop].transpose(1, 2, 0, 3)
        weights = tiled.reshape(*tiled.shape[:2], -1)[..., : self.n].copy()
        for row in range(TERMS + 1, weights.shape[1]):
            weights[:, row] += weights[:, row - 1]
        return weights


def _aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.empty(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def rows(terms: int) -> int:
    """Rows of weights when the iterates u^0, ..., u^terms are wanted (none if terms is 0)."""
    return TERMS + (terms + 1 if terms else 0)


class Paths:
    """Iterating yields (first step, phi of shape (steps, m, n), weights) for each chunk.

    `centres` gives the Gaussian's (mean, shift) at each of the `times`, as one column that the
    paths share or one column a path. From an overflow on, phi is NaN.
    """

    def __init__(
        self,
        problem: Problem,
        process: Fluctuation,
        series: Series,
        times: Array,
        centres: Iterable[tuple[Array, Array]],
        noise: Iterator[Array],
        keep: int | None,
        tick: Tick,
    ) -> None:
        self.problem, self.process, self.series = problem, process, series
        self.times, self.centres, self.noise, self.keep = times, centres, noise, keep
        self.y, self.z = np.zeros((2, problem.sde.d, series.n))
        self.tick = tick
        self.states: list[Array] = []  # Z at step `keep`, if any, as the user sees it

    def __iter__(self) -> Iterator[tuple[int, Array, Array]]:
        problem, process, y, z = self.problem, self.process, self.y, self.z
        values = np.empty((CHUNK, problem.m, self.series.n))
        last, finite, zero = len(self.times) - 1, True, np.zeros(len(y))
        for j, (mean, shift) in enumerate(self.centres):
            if j == 0:
                z[:] = mean
            else:
                normals = next(self.noise)
                if process.mixing is not None:
                    normals = process.mixing @ normals
                decay, spread = at(process.decay, j - 1), at(process.spread, j - 1)
                compiled.advance(y, decay, spread, normals, mean, z)
                self.tick()
            x = problem.sde._modes.to_user(z)
            if j == self.keep:
                self.states.append(x.T.copy())
            values[j % CHUNK] = problem.observe(x) if finite else np.nan
            # The last R enters no weight, but it shows a step that is too coarse. The drift gets
            # a copy there, since a restart goes on from z.
            drift = problem.drift_at(float(self.times[j]), x.copy() if j == last else x)
            drift, f = (drift, shift[:, 0]) if shift.shape[1] == 1 else (drift - shift, zero)
            finite &= self.series.record(j, y, drift, f, at(process.slope, j))
            if j == last or j % CHUNK == CHUNK - 1:
                first = j - j % CHUNK
                yield first, values[: j + 1 - first], self.series.solve(first, j + 1)
