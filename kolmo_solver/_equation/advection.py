"""The advection of vorticity in the plane, in the Fourier basis of a Torus."""

import math
from functools import lru_cache, partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._checks import Array, Indices
from .._jit import compiled
from .torus import Torus, _rows

Spectra = NDArray[np.complex128]

_FEW_MODES = 120  # up to this d, summing the triads is faster than the FFT: ten times at d = 48
_CACHED = 50_000  # grid values that are transformed at once
_TILE = 128  # paths for which the triads are summed at once


def advection(torus: Torus, w: Array) -> Array:
    """-(u w_x + v w_y), for vorticities w = v_x - u_y of shape (n, d) on a torus of zero mean."""
    columns, batch = torus._columns("x", w, (torus.d,))
    columns = np.require(columns, requirements=["C", "W"])
    if torus.d <= _FEW_MODES:
        return _rows(_by_triads(columns, *_triads(torus)), batch)
    return _rows(_by_transforms(torus, columns), batch)


@lru_cache(maxsize=8)
def _triads(torus: Torus) -> tuple[Indices, Array]:
    """The modes (i, j, k) and the factors c with which the advection adds c w_i w_j to mode k.

    One mode does not advect itself, so these are read off the fields that have just two.
    """
    first, second = np.triu_indices(torus.d, 1)
    unit = np.eye(torus.d)
    factors = _by_transforms(torus, unit.take(first, axis=1) + unit.take(second, axis=1))
    fed, pair = np.nonzero(np.abs(factors) > 1e-9 / torus.length)  # the rest is rounding
    return np.stack([first[pair], second[pair], fed]), factors[fed, pair]


@compiled
def _by_triads(w: Array, modes: Indices, factors: Array) -> Array:
    result = np.zeros(w.shape)
    for start in range(0, w.shape[1], _TILE):
        tile = slice(start, start + _TILE)
        for t, factor in enumerate(factors):
            one, other, fed = w[modes[0, t], tile], w[modes[1, t], tile], result[modes[2, t], tile]
            for p in range(len(fed)):
                fed[p] += factor * one[p] * other[p]
    return result


def _by_transforms(torus: Torus, columns: Array) -> Array:
    """As -Im (d/dx - i d/dy)^2 (u + iv)^2 / 2 (Basdevant's form): one complex transform each way.

    Storing the mode k of u + iv at index k + modes puts that of its square at k + 2 modes, so the
    modes in use form one block, and the other columns need no transform.
    """
    result = np.empty(columns.shape)
    m, n, size = torus.modes, len(columns.T), max(2, _CACHED // math.prod(torus._grid))
    buffer = np.empty((min(size, n), *torus._grid), complex)
    inverse = partial(scipy.fft.ifft, norm="forward", overwrite_x=True)
    forward = partial(scipy.fft.fft, norm="forward", overwrite_x=True)
    for start in range(0, n, size):
        z = buffer[: n - start]
        z.fill(0)
        _velocity(columns, start, torus._k, m, z)
        z[..., : 2 * m + 1] = inverse(z[..., : 2 * m + 1], axis=1)
        z = inverse(z, axis=2)
        z *= z
        z = forward(z, axis=2)
        z[..., m : 3 * m + 1] = forward(z[..., m : 3 * m + 1], axis=1)
        _curl(z, torus._k, 2 * m, 1 / (4 * 2**0.5 * torus.length), result, start)
    return result


@compiled
def _velocity(w: Array, start: int, k: Indices, centre: int, z: Spectra) -> None:
    """Write the modes of u + iv into z, for the columns of w from `start` on."""
    for pair in range(k.shape[1]):
        i, j = k[0, pair], k[1, pair]
        lift = complex(i, j) * (1 / (i * i + j * j))
        for p in range(len(z)):
            cos, sin = w[2 * pair, start + p], w[2 * pair + 1, start + p]
            z[p, centre + i, centre + j] = lift * complex(cos, -sin)
            z[p, centre - i, centre - j] = -lift * complex(cos, sin)


@compiled
def _curl(z: Spectra, k: Indices, centre: int, scale: float, out: Array, start: int) -> None:
    """From the modes of (u + iv)^2, write the advection into the columns from `start` on."""
    for pair in range(k.shape[1]):
        i, j = k[0, pair], k[1, pair]
        factor = scale * complex(-2 * i * j, j * j - i * i)  # (i - 1j * j)**2 / 1j
        for p in range(len(z)):
            plus, minus = (
                factor * z[p, centre + i, centre + j],
                factor * z[p, centre - i, centre - j],
            )
            out[2 * pair, start + p] = plus.real + minus.real
            out[2 * pair + 1, start + p] = minus.imag - plus.imag
