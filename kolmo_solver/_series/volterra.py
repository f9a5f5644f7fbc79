"""The weights of a block of paths: the paper's recursion (2.6), compiled.

The terms are I^0 = 1 and I^{n+1} = K I^n, where K[j, l] is the kernel of kernel.py and is 0 unless
l < j. So their sum w solves the discrete Volterra equation w = 1 + K w, one step after another:

    w[j] = 1 + sum over l < j of K[j, l] w[l].

`kernel`, `terms` and `weights` in kolmo_helpers/paper/series.py do just this, in a few lines of
NumPy each. Read those first. This file gives the same numbers, and differs in four ways, for speed:

    K is never stored     each entry is formed, used for every sum, and dropped (`_entry`)
    K is banded           a mode forgets, so it keeps only a ring of its latest steps (`record`)
    paths go in tiles     a tile's `past[slot]` holds one mode at one step: Y, then R
    sums share a pass     w, each I^n, and w on a grid of 2 dt are rows of one array (`substitute`)
"""

import math
from typing import Any

import numpy as np
from numba import carray, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from .._checks import Array, Indices
from .._jit import compiled
from .kernel import Kernel

CHUNK = 16  # steps whose weights are solved together, on one pass over the history

TILE = 64  # paths whose history is stored, and multiplied, together
Y, R = 0, TILE  # where they start in a slot

# Rows of the weights array: the whole series; I^0, I^1, ... if they are wanted; and last the whole
# series on a grid of 2 dt, which costs little here and a second kernel anywhere else.
WHOLE, TERMS, COARSE = 0, 1, -1

inlined: Any = njit(inline="always")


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


def _allocate_tile(typing_context: Any) -> Any:
    """Room for a tile on the stack. It aliases nothing, so the compiler keeps it in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=TILE)

    return types.CPointer(types.float64)(), emit


_stack_tile: Any = intrinsic(_allocate_tile)


@compiled
def substitute(
    first: int,
    stop: int,
    history: Array,
    slots: Indices,
    column: Indices,
    gain: Array,
    decay: Array,
    coupling: Array,
    weights: Array,
) -> None:
    """Forward substitution for the steps first <= j < stop.

    Each K[j, l] is formed once for a tile, used for every row of `weights`, and dropped.
    slots[i, b] is where mode b keeps step stop - 1 - i. See Kernel for the tables.
    """
    K, spare = carray(_stack_tile(), TILE), carray(_stack_tile(), TILE)
    bandwidth = len(column) - 1
    for tile in range(len(history)):
        past, W = history[tile], weights[tile]
        for l in range(max(0, first - bandwidth), stop - 1):
            for j in range(max(first, l + 1), min(stop, l + bandwidth + 1)):
                _entry(K, spare, j, l, stop, past, slots, column, gain, decay, coupling)
                for p in range(TILE):  # w[j] += K[j, l] w[l]
                    W[j, WHOLE, p] += K[p] * W[l, WHOLE, p]
                if l % 2 == 0:  # the same at 2 dt: every second step, and twice as long
                    width = min(j - l, 2)
                    for p in range(TILE):
                        W[j, COARSE, p] += width * K[p] * W[l, COARSE, p]
                for n in range(TERMS, min(TERMS + l + 1, W.shape[1] - 2)):
                    for p in range(TILE):  # I^{n+1}[j] += K[j, l] I^n[l]
                        W[j, n + 1, p] += K[p] * W[l, n, p]


@compiled
def substitute_back(
    history: Array,
    slots: Indices,
    column: Indices,
    gain: Array,
    decay: Array,
    coupling: Array,
    back: Array,
) -> None:
    """The last row of (1 - K)^-1, for WHOLE and COARSE, from a history of every step."""
    K, spare = carray(_stack_tile(), TILE), carray(_stack_tile(), TILE)
    bandwidth, stop = len(column) - 1, len(slots)
    for tile in range(len(history)):
        past, V = history[tile], back[tile]
        V[stop - 1] = 1
        for l in range(stop - 2, 0, -1):
            for j in range(l + 1, min(stop, l + bandwidth + 1)):
                _entry(K, spare, j, l, stop, past, slots, column, gain, decay, coupling)
                width = min(j - l, 2) if l % 2 == 0 else 0
                for p in range(TILE):
                    V[l, WHOLE, p] += V[j, WHOLE, p] * K[p]
                for p in range(TILE):
                    V[l, COARSE, p] += V[j, COARSE, p] * width * K[p]


@inlined
def _entry(
    K: Array,
    pull: Array,
    j: int,
    l: int,
    stop: int,
    past: Array,
    slots: Indices,
    column: Indices,
    gain: Array,
    decay: Array,
    coupling: Array,
) -> None:
    """K[j, l] = < dt C^{-1} Phi R_l, Y_j - Phi Y_l >, summed over the modes b."""
    row, base = min(l, len(gain) - 1), column[j - l - 1]
    live = column[j - l] - base
    for p in range(TILE):
        K[p] = 0.0
    if coupling.size == 0:
        for b in range(live):
            g, Phi = gain[row, base + b], decay[row, base + b]
            new, old = slots[stop - 1 - j, b], slots[stop - 1 - l, b]
            for p in range(TILE):
                K[p] += g * past[old, R + p] * (past[new, Y + p] - Phi * past[old, Y + p])
    else:
        for b in range(coupling.shape[1]):
            for p in range(TILE):
                pull[p] = 0.0
            for a in range(live):
                g, old = coupling[base + a, b], slots[stop - 1 - l, a]
                for p in range(TILE):
                    pull[p] += g * past[old, R + p]
            Phi = decay[0, base + b] if b < live else 0.0
            new, old = slots[stop - 1 - j, b], slots[stop - 1 - l, b]
            for p in range(TILE):
                K[p] += pull[p] * (past[new, Y + p] - Phi * past[old, Y + p])


@compiled
def record(
    step: int,
    y: Array,
    drift: Array,
    shift: Array,
    slope: Array,
    order: Indices,
    offset: Indices,
    history: Array,
    power: Array,
) -> float:
    """Store Y and R = drift - shift - slope Y, and add each mode's mean R^2 to `power`.

    The mode order[b] has a ring of slots, offset[b] to offset[b + 1], in `history`.
    Returns the sum of R^2, to reveal overflow.
    """
    d, n = y.shape
    total = 0.0
    for a in range(d):
        f, s, square = shift[a], slope[a], 0.0
        for p in range(n):
            square += (drift[a, p] - f - s * y[a, p]) ** 2
        power[a] += square / n
        total += square
    for b in range(len(order)):
        a = order[b]
        f, s = shift[a], slope[a]
        slot = offset[b] + step % (offset[b + 1] - offset[b])
        for tile in range(len(history)):
            first = tile * TILE
            y_in, drift_in = y[a, first : first + TILE], drift[a, first : first + TILE]
            for p in range(len(y_in)):
                history[tile, slot, Y + p] = y_in[p]
                history[tile, slot, R + p] = drift_in[p] - f - s * y_in[p]
    return total
