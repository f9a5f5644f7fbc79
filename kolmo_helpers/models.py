"""The paper's three equations, with its constants as defaults."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as checks
from ._checks import Array
from ._equation.sde import SDE, Drift

__all__ = ["cubic_bounded", "dyadic", "quadratic"]


def cubic_bounded(
    d: int = 10,
    *,
    b0: float = 2.0,
    y_bar: float = 2.0,
    x0: ArrayLike = 1.0,
    sigma: float = 1.0,
    T: float = 1.0,
) -> SDE:
    """A = -k^2 and a cubic pull towards y_bar in every coordinate, cut off far from it: (3.8)."""
    y_bar = checks.number("y_bar", y_bar)
    strength = checks.positive("b0 * |y_bar|", checks.number("b0", b0) * abs(y_bar))
    return _spectral(d, partial(_cubic, strength, y_bar), x0, sigma, T)


def quadratic(
    d: int = 10,
    *,
    b0: float = 1.0,
    y_bar: float = 2.0,
    x0: ArrayLike = 1.0,
    sigma: float = 1.0,
    T: float = 1.0,
) -> SDE:
    """A = -k^2 and the unbounded drift b0 (y_bar - x) |y_bar - x|: (3.9)."""
    drift = partial(_quadratic, checks.number("b0", b0), checks.number("y_bar", y_bar))
    return _spectral(d, drift, x0, sigma, T)


def dyadic(
    d: int = 10,
    *,
    lam: float = 1.1,
    forcing: float = 2.0,
    x0: ArrayLike | None = None,
    sigma: float = 1.0,
    T: float = 1.0,
) -> SDE:
    """The dyadic cascade (3.10), with k_i = lam^(2i), A = -k and F_1 = forcing; x0 is e_1."""
    d = checks.whole("d", d, 1)
    k = checks.positive("lam", lam) ** (2.0 * np.arange(1, d + 1))
    drift = partial(_dyadic, k[:-1], checks.number("forcing", forcing))
    return SDE(-k, drift, np.eye(1, d)[0] if x0 is None else x0, sigma, T=T)


def _spectral(d: int, drift: Drift, x0: ArrayLike, sigma: float, T: float) -> SDE:
    return SDE(-(np.arange(1.0, checks.whole("d", d, 1) + 1) ** 2), drift, x0, sigma, T=T)


def _cubic(strength: float, y_bar: float, t: float, x: Array) -> Array:
    gap = y_bar - x
    cube = gap * gap
    largest = cube.max(axis=1, keepdims=True)
    cube *= gap
    cube *= strength / (strength + largest * np.sqrt(largest))
    return cube


def _quadratic(b0: float, y_bar: float, t: float, x: Array) -> Array:
    gap = y_bar - x
    gap *= np.abs(gap)
    gap *= b0
    return gap


def _dyadic(k: Array, forcing: float, t: float, x: Array) -> Array:
    rate = k * x[:, :-1]
    drift = np.zeros_like(x, dtype=float)
    drift[:, 0] = forcing
    drift[:, 1:] += rate * x[:, :-1]
    drift[:, :-1] -= rate * x[:, 1:]
    return drift
