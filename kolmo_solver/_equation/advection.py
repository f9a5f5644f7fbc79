"""The advection of vorticity in the plane, in the Fourier basis of a Torus."""

import math
from functools import partial

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from .._checks import Array, Indices
from .._jit import compiled
from .torus import Torus, _rows

Spectra = NDArray[np.complex128]

_CACHED = 50_000  # grid values that the advection transforms at once


def advection(torus: Torus, w: Array) -> Array:
    """-(u w_x + v w_y), for vorticities w = v_x - u_y of shape (n, d) on a 2-D torus of zero mean.

    It equals -Im (d/dx - i d/dy)^2 (u + iv)^2 / 2 (Basdevant's form), which takes one complex
    transform each way. Storing the mode k of u + iv at index k + modes puts that of its square at
    k + 2 modes, so the modes in use form one block, and the other columns need no transform.
    """
    columns, batch = torus._columns("x", w, (torus.d,))
    columns, result = np.require(columns, requirements=["C", "W"]), np.empty(columns.shape)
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
    return _rows(result, batch)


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
