"""The paper's (2.6), compiled: I^{n+1}_j = sum over l < j of K[j, l] I^n_l, and W = 1 + K W.

Paths go through in tiles. A tile's `past[slot]` holds one mode at one step: Y, then R.
"""

from typing import Any

from numba import carray, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from .._checks import Array, Indices
from .._jit import compiled

TILE = 64  # paths whose history is stored, and multiplied, together
Y, R = 0, TILE  # where they start in a slot

# Rows of the weights array: the whole series; I^0, I^1, ... if they are wanted; and last the whole
# series on a grid of 2 dt, which costs little here and a second kernel anywhere else.
WHOLE, TERMS, COARSE = 0, 1, -1

inlined: Any = njit(inline="always")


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
                for p in range(TILE):
                    W[j, WHOLE, p] += K[p] * W[l, WHOLE, p]
                if l % 2 == 0:
                    width = min(j - l, 2)
                    for p in range(TILE):
                        W[j, COARSE, p] += width * K[p] * W[l, COARSE, p]
                for n in range(TERMS, min(TERMS + l + 1, W.shape[1] - 2)):
                    for p in range(TILE):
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
