"""The terms of the series without any sampling, for an equation in one dimension."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from .paper import Equation, mean
from .paper.equations import Observable


def points(reach: float, spacing: float) -> NDArray:
    """From -reach to reach. A multiple of the spacing, such as an event's edge, lies midway."""
    half = round(reach / spacing)
    return spacing * (np.arange(-half, half) + 0.5)


def terms(eq: Equation, phi: Observable, count: int, x: NDArray) -> tuple[NDArray, float]:
    """The terms v^0, ..., v^count of u(T), and u(T) itself, by central differences on the points x.

    Backwards in s, each term solves the Gaussian's equation, with the term before as its source:
    d/ds v^(n+1) + L v^(n+1) = -R D v^n. The last row is U, which is its own source.
    """
    times, h = np.linspace(0, eq.T, 201), x[1] - x[0]
    shift = mean(eq, times)[1].ravel()

    def kolmogorov(s: float, flat: NDArray) -> NDArray:
        v = np.pad(flat.reshape(-1, len(x)), [(0, 0), (1, 1)], "edge")
        Dv, f = (v[:, 2:] - v[:, :-2]) / (2 * h), np.interp(s, times, shift)
        Lv = eq.sigma**2 * np.diff(v, 2) / (2 * h**2) + (eq.A * x + f) * Dv
        R = eq.B0(s, x[:, None])[:, 0] - f
        return -(Lv + R * np.vstack([0 * x, Dv[:-2], Dv[-1]])).ravel()

    final = np.zeros((count + 2, len(x)))
    final[[0, -1]] = phi(x[:, None])
    rows = solve_ivp(kolmogorov, (eq.T, 0), final.ravel(), t_eval=[0], rtol=1e-6, atol=1e-8).y
    at_x0 = np.array([np.interp(eq.x0[0], x, row) for row in rows.reshape(final.shape)])
    return at_x0[:-1], at_x0[-1]
