"""The weights of a block of paths: the solution of w = 1 + K w, as the paths advance.

K[j, l] needs Y and R at step l, so each mode keeps a ring of its past steps, as long as the kernel
remembers it. recursion.py does the arithmetic.
"""

import math

import numpy as np

from .._checks import Array
from .kernel import Kernel
from .recursion import COARSE, TERMS, TILE, WHOLE, record, substitute

CHUNK = 16  # steps whose weights are solved together, on one pass over the history


class Volterra:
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
        self.weights = _aligned(tiles, steps + 1, rows(terms) + 1, TILE)
        self.weights[:] = 0
        for row in (WHOLE, TERMS, COARSE):  # each begins with I^0 = 1
            self.weights[:, :, row] = 1
        self.power = np.zeros(d)

    def record(self, step: int, y: Array, drift: Array, shift: Array, slope: Array) -> bool:
        """Returns whether R is finite."""
        places = self.kernel.order, self.offset, self.history, self.power
        return math.isfinite(record(step, y, drift, shift, slope, *places))

    def take_power(self) -> Array:
        """Each mode's mean R^2, summed over the steps recorded since the last call."""
        power = self.power.copy()
        self.power[:] = 0
        return power

    def solve(self, first: int, stop: int) -> tuple[Array, Array]:
        """The weights, of shape (steps, rows, n), and those of the whole series at 2 dt.

        From row TERMS on, the weights are the partial sums of the series.
        """
        k = self.kernel
        steps = np.arange(stop - 1, max(-1, first - len(k.column)), -1)
        slots = self.offset[:-1] + steps[:, None] % self.ring
        tables = k.column, k.gain, k.decay, k.coupling
        substitute(first, stop, self.history, slots, *tables, self.weights)
        tiled = self.weights[:, first:stop].transpose(1, 2, 0, 3)
        untiled = tiled.reshape(*tiled.shape[:2], -1)[..., : self.n]
        weights = untiled[:, :COARSE].copy()
        for row in range(TERMS + 1, weights.shape[1]):
            weights[:, row] += weights[:, row - 1]
        return weights, untiled[:, COARSE]


def _aligned(*shape: int) -> Array:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.empty(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(shape)


def rows(terms: int) -> int:
    """Rows of weights when the iterates u^0, ..., u^terms are wanted (none if terms is 0)."""
    return TERMS + (terms + 1 if terms else 0)
