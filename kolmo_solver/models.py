"""The paper's three equations, with its constants as defaults, and two fluids on the torus."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as checks
from ._checks import Array
from ._equation.advection import advection
from ._equation.functions import Steady
from ._equation.sde import SDE, Drift
from ._equation.torus import Torus

__all__ = ["burgers", "cubic_bounded", "dyadic", "navier_stokes", "quadratic"]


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
    return _spectral(d, Steady(_cubic, strength, y_bar), x0, sigma, T)


def quadratic(
    d: int = 10,
    *,
    b0: float = 1.0,
    y_bar: float = 2.0,
    x0: ArrayLike = 1.0,
    sigma: float = 1.0,
    T: float = 1.0,
) -> SDE:
    """A = -k^2 and the unbounded drift `b0 (y_bar - x) |y_bar - x|`: (3.9)."""
    drift = Steady(_quadratic, checks.number("b0", b0), checks.number("y_bar", y_bar))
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
    drift = Steady(_dyadic, k[:-1], checks.number("forcing", forcing))
    return SDE(-k, drift, np.eye(1, d)[0] if x0 is None else x0, sigma, T=T)


def burgers(
    torus: Torus | None = None,
    *,
    nu: float = 1.0,
    sigma: Any = 0.5,
    Q: Any = None,
    x0: Any = None,
    T: float = 1.0,
) -> SDE:
    """du = (nu u_ss - u u_s) dt + sigma sqrt(Q) dW, for the coefficients of u on a 1-D torus.

    The torus is Torus(16, zero_mean=True) unless given, and x0 is one period of a sine.
    """
    torus = _fluid_torus("burgers", torus, Torus(16, zero_mean=True))
    if x0 is None:
        x0 = torus.from_grid(np.sin(2 * np.pi / torus.length * torus.points[0]))
    return _fluid(torus, Steady(_burgers, torus), nu, sigma, Q, x0, T)


def navier_stokes(
    torus: Torus | None = None,
    *,
    nu: float = 1.0,
    forcing: ArrayLike | None = None,
    sigma: Any = 0.5,
    Q: Any = None,
    x0: Any = None,
    T: float = 1.0,
) -> SDE:
    """dw = (nu Laplacian w - u w_x - v w_y + forcing) dt + sigma sqrt(Q) dW, with w = v_x - u_y.

    The state and the steady forcing are coefficients of the vorticity w on a 2-D torus of zero
    mean, which is Torus(4, ndim=2, zero_mean=True) unless given. x0 is cos(x) + sin(x + y),
    stretched to the torus's length.
    """
    torus = _fluid_torus("navier_stokes", torus, Torus(4, ndim=2, zero_mean=True))
    if not torus.zero_mean:
        raise ValueError(
            "torus has a constant mode, but the vorticity of a periodic flow has mean zero; "
            f"pass Torus({torus.modes}, ndim=2, zero_mean=True)."
        )
    if forcing is not None:
        _refuse_grid_values("forcing", forcing, torus)
        if np.ma.isMaskedArray(forcing):
            raise TypeError("forcing is a masked array; fill its gaps, as in forcing.filled(0).")
        forcing = checks.real_array("forcing", forcing)
        if forcing.shape != (torus.d,):
            raise ValueError(
                f"forcing has shape {forcing.shape}, but must be {torus.d} coefficients; "
                "pass torus.from_grid(f), with f its values at torus.points."
            )
    if x0 is None:
        x, y = (2 * np.pi / torus.length * s for s in torus.points)
        x0 = torus.from_grid(np.cos(x) + np.sin(x + y))
    return _fluid(torus, Steady(_navier_stokes, torus, forcing), nu, sigma, Q, x0, T)


def _fluid_torus(model: str, torus: Any, default: Torus) -> Torus:
    if torus is None:
        return default
    example = f"Torus({default.modes}, ndim={default.ndim}, zero_mean=True)"
    if not isinstance(torus, Torus):
        raise TypeError(f"torus must be a Torus, but got {type(torus).__name__}; try {example}.")
    if torus.ndim != default.ndim:
        raise ValueError(
            f"torus has ndim={torus.ndim}, but {model} needs ndim={default.ndim}; try {example}."
        )
    return torus


def _refuse_grid_values(name: str, value: Any, torus: Torus) -> None:
    try:
        shape = np.shape(value)
    except ValueError:  # ragged, which the next check reports
        return
    if shape[-torus.ndim :] == torus.points[0].shape and shape[-1] != torus.d:
        raise ValueError(
            f"{name} has shape {shape}, like values on the grid, but must be {torus.d} "
            f"coefficients; pass torus.from_grid({name})."
        )


def _fluid(torus: Torus, drift: Drift, nu: float, sigma: Any, Q: Any, x0: Any, T: float) -> SDE:
    nu = checks.positive("nu", nu, " It is the viscosity, which damps the finest modes.")
    _refuse_grid_values("x0", x0, torus)
    return SDE(nu * torus.laplacian, drift, x0, sigma, Q=Q, T=T)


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


def _burgers(torus: Torus, t: float, x: Array) -> Array:
    u = torus.to_grid(x)
    u *= u
    return torus.derivative(-0.5 * torus.from_grid(u))


def _navier_stokes(torus: Torus, forcing: Array | None, t: float, w: Array) -> Array:
    return advection(torus, w) if forcing is None else advection(torus, w) + forcing
