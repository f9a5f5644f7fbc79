"""Every compiled loop.

They share one module because numba's cache misses edits in other files. All are serial and
release the GIL; threads come from the caller. Paths are the innermost axis everywhere, so that
the inner loops vectorise.
"""

from typing import Any

import numpy as np
from numba import carray, njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from .._checks import Array

Indices = NDArray[np.int64]

TILE = 64  # paths whose history is stored, and multiplied, together

# Rows of the weights array: the whole series, the same on a grid of 2 dt, then I^0, I^1, ...
WHOLE, COARSE, TERMS = 0, 1, 2

# Sums may be reordered, but NaN and infinity keep their meaning: overflow is detected by them.
_FAST = {"reassoc", "contract"}


def _allocate_tile(typing_context: Any) -> Any:
    """Room for a tile on the stack. It aliases nothing, so the compiler keeps it in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=TILE)

    return types.CPointer(types.float64)(), emit


_stack_tile: Any = intrinsic(_allocate_tile)


@njit(nogil=True, cache=True)
def draw(generator: np.random.Generator, out: Array) -> None:
    """NumPy's standard normals, which numba draws about twice as fast as NumPy does."""
    for i in range(out.size):
        out[i] = generator.standard_normal()


@njit(nogil=True, cache=True, fastmath=_FAST)
def advance(y: Array, decay: Array, spread: Array, normals: Array, mean: Array, z: Array) -> None:
    """One Gaussian transition of y, and z = mean + y; mean has one column, or one a path."""
    d, n = y.shape
    for a in range(d):
        e, s, centre = decay[a], spread[a], mean[a, 0]
        for p in range(n):
            y[a, p] = e * y[a, p] + s * normals[a, p]
        if mean.shape[1] == 1:
            for p in range(n):
                z[a, p] = centre + y[a, p]
        else:
            for p in range(n):
                z[a, p] = mean[a, p] + y[a, p]


@njit(nogil=True, cache=True, fastmath=_FAST)
def place(normals: Array, mean: Array, spread: Array, z: Array) -> None:
    """z[:, j] = mean[j] + spread[j] * normals, in one pass."""
    d, steps, n = z.shape
    for a in range(d):
        for j in range(steps):
            centre, s = mean[j, a], spread[j, a]
            for p in range(n):
                z[a, j, p] = centre + s * normals[a, p]


@njit(nogil=True, cache=True, fastmath=_FAST)
def euler(
    x: Array, decay: Array, gain: Array, drift: Array, spread: Array, normals: Array, copy: Array
) -> float:
    """One step of the nonlinear equation. Returns the sum of the states, to reveal overflow."""
    d, n = x.shape
    total = 0.0
    for a in range(d):
        e, g, s = decay[a], gain[a], spread[a]
        for p in range(n):
            x[a, p] = e * x[a, p] + g * drift[a, p] + s * normals[a, p]
        for p in range(n):
            copy[a, p] = x[a, p]
            total += x[a, p]
    return total


@njit(nogil=True, cache=True, fastmath=_FAST)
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
                history[tile, slot, p] = y_in[p]
                history[tile, slot, TILE + p] = drift_in[p] - f - s * y_in[p]
    return total


@njit(nogil=True, cache=True, fastmath=_FAST)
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
    """Forward substitution in W = 1 + K W and I^{n+1} = K I^n, for the steps first <= j < stop.

    Each K[j, l] is formed once for a tile, used for every row of `weights`, and dropped.
    slots[i, b] is where mode b keeps step stop - 1 - i. See Kernel for the tables.
    """
    k, pull = carray(_stack_tile(), TILE), carray(_stack_tile(), TILE)
    reach = len(column) - 1
    for tile in range(len(history)):
        past, w = history[tile], weights[tile]
        for l in range(max(0, first - reach), stop - 1):
            row, then = min(l, len(gain) - 1), stop - 1 - l
            for j in range(max(first, l + 1), min(stop, l + reach + 1)):
                now, base = stop - 1 - j, column[j - l - 1]
                live = column[j - l] - base
                for p in range(TILE):
                    k[p] = 0.0
                if coupling.size == 0:
                    for b in range(live):
                        g, e = gain[row, base + b], decay[row, base + b]
                        new, old = slots[now, b], slots[then, b]
                        for p in range(TILE):
                            k[p] += g * past[old, TILE + p] * (past[new, p] - e * past[old, p])
                else:
                    for b in range(coupling.shape[1]):
                        for p in range(TILE):
                            pull[p] = 0.0
                        for a in range(live):
                            g, old = coupling[base + a, b], slots[then, a]
                            for p in range(TILE):
                                pull[p] += g * past[old, TILE + p]
                        e = decay[0, base + b] if b < live else 0.0
                        new, old = slots[now, b], slots[then, b]
                        for p in range(TILE):
                            k[p] += pull[p] * (past[new, p] - e * past[old, p])
                for p in range(TILE):
                    w[j, WHOLE, p] += k[p] * w[l, WHOLE, p]
                if l % 2 == 0:
                    width = min(j - l, 2)
                    for p in range(TILE):
                        w[j, COARSE, p] += width * k[p] * w[l, COARSE, p]
                for n in range(TERMS, min(TERMS + l + 1, w.shape[1] - 1)):
                    for p in range(TILE):
                        w[j, n + 1, p] += k[p] * w[l, n, p]


@njit(nogil=True, cache=True, fastmath=_FAST)
def moments(values: Array, weights: Array, mean: Array, scatter: Array) -> None:
    """Over paths, the mean and the summed squared deviation of values[j, i] * weights[j, r]."""
    steps, m, n = values.shape
    for j in range(steps):
        for r in range(weights.shape[1]):
            for i in range(m):
                # Measuring from the first path avoids cancellation around a large mean.
                origin, total, square = values[j, i, 0] * weights[j, r, 0], 0.0, 0.0
                for p in range(1, n):
                    gap = values[j, i, p] * weights[j, r, p] - origin
                    total += gap
                    square += gap * gap
                mean[j, r, i] = origin + total / n
                scatter[j, r, i] = square - total * total / n
