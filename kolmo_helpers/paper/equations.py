"""The paper's equation, its three examples, and its two observables.

A batch of states x has shape (paths, d): a row for each path, and a column for each mode.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel  # (e^z - 1) / z, also at z = 0

from . import _checks as checks

Drift = Callable[[float, NDArray], ArrayLike]
Observable = Callable[[NDArray], ArrayLike]


class Equation:
    """dX = (A X + B0(t, X)) dt + sigma dW, from x0 at time 0 until T: the paper's (1.1).

    As in all its examples, A is diagonal and Q is the identity.

    Args:
        A: the diagonal of A.
        drift: B0. It maps a time and a batch of states to a batch of the same shape.
        x0, sigma: one number for all the modes, or one for each.
    """

    def __init__(
        self, A: ArrayLike, drift: Drift, x0: ArrayLike, sigma: ArrayLike = 1.0, T: float = 1.0
    ) -> None:
        self.A, self.x0, self.sigma = checks.vectors(A=A, x0=x0, sigma=sigma)
        self.d = len(self.A)
        self.T = checks.positive("T", T)
        self.drift = drift
        checks.of_time_and_state("drift(t, x)", drift, checks.near(self.x0))
        checks.drift_takes_batches(self, checks.near(self.x0))

    def B0(self, t: float, x: NDArray) -> NDArray:
        """The drift, as an array like x."""
        return checks.called("drift(t, x)", self.drift, x.shape, t, x.copy("K"))

    def Q(self, tau: float | NDArray) -> NDArray:
        """Q_tau, below (2.2): the variance that the noise gives each mode in a time tau."""
        return self.sigma**2 * tau * exprel(2 * self.A * tau)

    def __repr__(self) -> str:
        return f"Equation(d={self.d}, T={self.T:g})"


def cubic_bounded(
    d: int = 10,
    *,
    b0: float = 2.0,
    y_bar: float = 2.0,
    x0: ArrayLike = 1.0,
    sigma: ArrayLike = 1.0,
    T: float = 1.0,
) -> Equation:
    """(3.8): a cubic pull towards y_bar in every mode, cut off far from it. A is -k^2."""
    k = np.arange(1, checks.whole("d", d) + 1)
    cut = checks.positive("b0 * |y_bar|", checks.real("b0", b0) * abs(checks.real("y_bar", y_bar)))

    def drift(t: float, x: NDArray) -> NDArray:
        gap = y_bar - x
        largest = np.abs(gap).max(axis=1, keepdims=True)
        return gap * gap**2 * (cut / (cut + largest**3))

    return Equation(-(k**2), drift, x0, sigma, T)


def quadratic(
    d: int = 10,
    *,
    b0: float = 1.0,
    y_bar: float = 2.0,
    x0: ArrayLike = 1.0,
    sigma: ArrayLike = 1.0,
    T: float = 1.0,
) -> Equation:
    """(3.9): a quadratic pull towards y_bar, which is not bounded. A is -k^2."""
    k = np.arange(1, checks.whole("d", d) + 1)
    b0, y_bar = checks.real("b0", b0), checks.real("y_bar", y_bar)

    def drift(t: float, x: NDArray) -> NDArray:
        gap = y_bar - x
        return b0 * gap * np.abs(gap)

    return Equation(-(k**2), drift, x0, sigma, T)


def dyadic(
    d: int = 10,
    *,
    lam: float = 1.1,
    forcing: float = 2.0,
    x0: ArrayLike | None = None,
    sigma: ArrayLike = 1.0,
    T: float = 1.0,
) -> Equation:
    """(3.10): a cascade of energy, with k_i = lam^(2i) and F_1 = forcing. A is -k; x0 is e_1."""
    k = checks.positive("lam", lam) ** (2 * np.arange(1, checks.whole("d", d) + 1))
    forcing = checks.real("forcing", forcing)

    def drift(t: float, x: NDArray) -> NDArray:
        B = np.empty_like(x, dtype=float)
        B[:, 0] = forcing
        B[:, 1:] = k[:-1] * x[:, :-1] ** 2
        B[:, :-1] -= k[:-1] * x[:, :-1] * x[:, 1:]
        return B

    return Equation(-k, drift, np.eye(1, len(k))[0] if x0 is None else x0, sigma, T)


def outside_unit_ball(x: NDArray) -> NDArray:
    """phi of Figures 1 and 2: whether `|x| >= 1`."""
    return (x**2).sum(axis=1) >= 1


def mean_coordinate(x: NDArray) -> NDArray:
    """phi of Figure 3: the average of the modes."""
    return x.mean(axis=1)
