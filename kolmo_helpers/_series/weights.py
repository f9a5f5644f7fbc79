"""The weights of a block of paths: the history that (2.6) needs, and its solution."""

import math

import numpy as np

from .._checks import Array
from .kernel import Kernel
from .recursion import TERMS, TILE, record, substitute, substitute_back

CHUNK = 16  # steps whose weights are solved together, on one pass over the history


class Series:
    """Takes Y and the drift step by step, and gives the weights a chunk of steps at a time."""

    def __init__(
        self, kernel: Kernel, d: int, n: int, steps: int, terms: int, forget: bool = True
    ) -> None:
        self.kernel, self.n = kernel, n
        self.ring = np.minimum(kernel.memory + (CHUNK if forget else steps), steps + 1)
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
        return math.isfinite(record(step, y, drift, shift, slope, *places))

    def solve(self, first: int, stop: int) -> Array:
        """Weights of shape (steps, rows, n); from row TERMS on, the partial sums of the series."""
        k = self.kernel
        steps = np.arange(stop - 1, max(-1, first - len(k.column)), -1)
        slots = self.offset[:-1] + steps[:, None] % self.ring
        tables = k.column, k.gain, k.decay, k.coupling
        substitute(first, stop, self.history, slots, *tables, self.weights)
        tiled = self.weights[:, first:stop].transpose(1, 2, 0, 3)
        weights = tiled.reshape(*tiled.shape[:2], -1)[..., : self.n].copy()
        for row in range(TERMS + 1, weights.shape[1]):
            weights[:, row] += weights[:, row - 1]
        return weights

    def backward(self) -> tuple[Array, Array]:
        """If nothing was forgotten: the last row of (1 - K)^-1, and Y.

        Their shapes are (steps + 1, 2 rows or the modes in K, tiles, TILE).
        """
        k, (tiles, stop) = self.kernel, self.weights.shape[:2]
        back = np.zeros((tiles, stop, 2, TILE))
        slots = self.offset[:-1] + np.arange(stop - 1, -1, -1)[:, None]
        substitute_back(self.history, slots, k.column, k.gain, k.decay, k.coupling, back)
        Y = self.history.reshape(tiles, len(k.order), stop, 2 * TILE)[..., :TILE]
        return back.transpose(1, 2, 0, 3), Y.transpose(2, 1, 0, 3)


def _aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.empty(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def rows(terms: int) -> int:
    """Rows of weights when the iterates u^0, ..., u^terms are wanted (none if terms is 0)."""
    return TERMS + (terms + 1 if terms else 0)
