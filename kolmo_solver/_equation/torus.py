"""A real Fourier basis, which turns a PDE with periodic boundaries into an SDE's A and drift."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array, Indices
from .._machine import require_memory

_DENSE = 20_000  # up to this many entries, a matrix product is faster than the FFT


@dataclass(frozen=True)
class Torus:
    """The real Fourier modes with `|k| <= modes` on the periodic box [0, length)^ndim.

    Args:
        modes: the largest Euclidean norm of an integer wave vector k.
        ndim: 1, 2 or 3.
        length: the period in every direction.
        zero_mean: whether to leave out the constant.
        degree: the grid is fine enough for a product of this many fields to have no aliasing:
            pass 3 for a cubic term. It has at least (degree + 1) modes + 1 points a side.

    A field is a vector of d coefficients: the constant's, then a cosine's and a sine's for each
    pair k, -k, by increasing `|k|`. The basis is orthonormal in L2, so sum(x**2) is the integral
    of u**2, and Q = I is space-time white noise. `laplacian` holds the d eigenvalues.
    """

    modes: int
    ndim: int = 1
    length: float = 2 * np.pi
    zero_mean: bool = False
    degree: int = field(default=2, kw_only=True)
    laplacian: Array = field(init=False, repr=False, compare=False)
    _grid: tuple[int, ...] = field(init=False, repr=False, compare=False)
    _k: Indices = field(init=False, repr=False, compare=False)  # (ndim, pairs)
    _basis: Array | None = field(init=False, repr=False, compare=False)  # (points, d), if small

    def __post_init__(self) -> None:
        modes, ndim = checks.whole("modes", self.modes, 1), checks.whole("ndim", self.ndim, 1)
        length, degree = (
            checks.positive("length", self.length),
            checks.whole("degree", self.degree, 2),
        )
        if ndim > 3:
            raise ValueError(f"ndim is the number of space dimensions: pass 1, 2 or 3, not {ndim}.")
        if not isinstance(self.zero_mean, bool | np.bool_):
            raise TypeError(f"zero_mean must be True or False, but got {self.zero_mean!r}.")
        side = (degree + 1) * modes + 1  # degree * modes wraps round to just beyond -modes
        require_memory(64 * side**ndim, f"A grid of {side:,}^{ndim} points", "Lower modes.")
        k = np.indices((2 * modes + 1,) * ndim).reshape(ndim, -1)[::-1] - modes
        k = k[:, k.shape[1] // 2 + 1 :]  # of k and -k, keep the one that ends positive
        square = (k * k).sum(axis=0)
        order = np.argsort(square, kind="stable")[: np.count_nonzero(square <= modes**2)]
        laplacian = np.zeros(2 * len(order) + (not self.zero_mean))
        laplacian[-2 * len(order) :] = -((2 * np.pi / length) ** 2) * square[order].repeat(2)
        laplacian.flags.writeable = False
        grid = (scipy.fft.next_fast_len(side, real=True),) * ndim
        vars(self).update(modes=modes, ndim=ndim, length=length, degree=degree)
        vars(self).update(laplacian=laplacian, _grid=grid, _k=k[:, order], _basis=None)
        if self.d * math.prod(grid) <= _DENSE:
            vars(self).update(_basis=self._synthesise(np.eye(self.d)).reshape(-1, self.d))

    @property
    def d(self) -> int:
        """The number of coefficients."""
        return len(self.laplacian)

    @property
    def points(self) -> tuple[Array, ...]:
        """The grid: one array of coordinates for each direction, indexed "ij"."""
        return tuple(np.indices(self._grid) * (self.length / self._grid[0]))

    def to_grid(self, x: ArrayLike) -> Array:
        """The values at `points`, of shape `(..., *grid)`, from coefficients `(..., d)`."""
        columns, batch = self._columns("x", x, (self.d,))
        return _rows(self._synthesise(columns), batch)

    def from_grid(self, u: ArrayLike) -> Array:
        """Coefficients `(..., d)` from values `(..., *grid)`; other modes are dropped."""
        columns, batch = self._columns("u", u, self._grid)
        return _rows(self._analyse(columns), batch)

    def derivative(self, x: ArrayLike, axis: int = 0) -> Array:
        """The coefficients of the derivative along points[axis], from coefficients (..., d)."""
        if (axis := checks.whole("axis", axis, 0)) >= self.ndim:
            raise ValueError(
                f"axis={axis} is not a direction of a torus with ndim={self.ndim}; "
                f"pass {' or '.join(map(str, range(self.ndim)))}."
            )
        columns, batch = self._columns("x", x, (self.d,))
        k, result = (2 * np.pi / self.length) * self._k[axis, :, None], np.zeros(columns.shape)
        (cos, sin), (new_cos, new_sin) = self._pairs(columns), self._pairs(result)
        np.multiply(k, sin, out=new_cos)
        np.multiply(-k, cos, out=new_sin)
        return _rows(result, batch)

    def _columns(
        self, name: str, value: Any, shape: tuple[int, ...]
    ) -> tuple[Array, tuple[int, ...]]:
        """A view with one field a column, and the batch's shape. NaN passes, to reveal overflow."""
        if np.ma.isMaskedArray(value):
            raise TypeError(
                f"{name} is a masked array; fill its gaps first, as in {name}.filled(0)."
            )
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            value = checks.real_array(name, value)
        if value.shape[-len(shape) :] != shape:
            raise ValueError(
                f"{name} has shape {value.shape}, but must end in {shape}. On this torus, "
                f"coefficients have shape (..., {self.d}) and go to to_grid or derivative; values "
                f"at torus.points have shape (..., {str(self._grid)[1:-1].rstrip(',')}) and go to "
                "from_grid."
            )
        rows = np.asarray(value, float).reshape(-1, *shape)
        return rows.transpose(*range(1, rows.ndim), 0), value.shape[: -len(shape)]

    def _pairs(self, x: Array) -> tuple[Array, Array]:
        """Views of the cosines' rows and of the sines'."""
        first = self.d % 2
        return x[first::2], x[first + 1 :: 2]

    def _synthesise(self, x: Array) -> Array:
        """(d, n) to (*grid, n). The last direction's modes above `modes` are never transformed."""
        n, unit = x.shape[1], self.length ** (-self.ndim / 2)
        if self._basis is not None:
            return (self._basis @ x).reshape(*self._grid, n)
        spectrum = np.zeros((*self._grid[1:], self.modes + 1, n), complex)
        # irfft adds the conjugate where the last entry of k is positive, and elsewhere only takes
        # the real part, which is half as much.
        scale = unit * np.where(self._k[-1] > 0, 0.5**0.5, 2**0.5)[:, None]
        cos, sin = self._pairs(x)
        spectrum.real[*self._k], spectrum.imag[*self._k] = scale * cos, -scale * sin
        if not self.zero_mean:
            spectrum[(0,) * self.ndim] = unit * x[0]
        for axis in range(self.ndim - 1):
            spectrum = scipy.fft.ifft(spectrum, axis=axis, norm="forward", overwrite_x=True)
        return scipy.fft.irfft(spectrum, self._grid[0], axis=-2, norm="forward")

    def _analyse(self, u: Array) -> Array:
        """(*grid, n) to (d, n)."""
        n, size = u.shape[-1], math.prod(self._grid)
        if self._basis is not None:
            return self._basis.T @ u.reshape(size, n) * (self.length**self.ndim / size)
        spectrum = scipy.fft.rfft(u, axis=-2)[..., : self.modes + 1, :]
        for axis in range(self.ndim - 1):
            spectrum = scipy.fft.fft(spectrum, axis=axis, overwrite_x=True)
        x, unit = np.empty((self.d, n)), self.length ** (self.ndim / 2) / size
        (cos, sin), kept = self._pairs(x), spectrum[*self._k]
        np.multiply(kept.real, 2**0.5 * unit, out=cos)
        np.multiply(kept.imag, -(2**0.5) * unit, out=sin)
        if not self.zero_mean:
            x[0] = unit * spectrum[(0,) * self.ndim].real
        return x


def _rows(columns: Array, batch: tuple[int, ...]) -> Array:
    """Undo Torus._columns. The paths stay the contiguous axis, as the solvers like them."""
    return columns.transpose(-1, *range(columns.ndim - 1)).reshape(batch + columns.shape[:-1])
