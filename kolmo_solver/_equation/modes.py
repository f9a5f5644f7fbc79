"""A symmetric A: its eigenbasis, in which all the numerics are then done.

Inside the package a batch of states has shape (d, n): one row a mode, one column a path.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from .._checks import Array


@dataclass(frozen=True)
class Modes:
    eigenvalues: Array
    basis: Array | None  # eigenvectors as columns; None when A is diagonal already
    Q: Array  # in that basis: a vector if it is diagonal there, else a matrix

    @classmethod
    def of(cls, A: Array, Q: Array) -> "Modes":
        if A.ndim == 1 and Q.ndim == 1:
            return cls(A.copy(), None, Q.copy())
        eigenvalues, basis = np.linalg.eigh(full(A))
        rounding = 8 * len(A) * np.finfo(float).eps
        # A diagonal is exact, however stiff; other eigenvalues carry the rounding of the largest.
        size = np.abs(eigenvalues)
        resolution = rounding * (size if A.ndim == 1 else np.full(len(A), size.max()))
        eigenvalues[size <= resolution] = 0.0
        # A repeated eigenvalue leaves its eigenvectors free: spend that on diagonalising Q.
        Q = full(Q)
        breaks = np.flatnonzero(np.diff(eigenvalues) > resolution[1:]) + 1
        for space in np.split(basis, breaks, axis=1):
            if space.shape[1] > 1:
                space[:] = space @ np.linalg.eigh(space.T @ Q @ space)[1]
        # LAPACK builds differ in the signs, and a seed should not.
        leading = (np.abs(basis) > 1e-6).argmax(axis=0)
        basis *= np.sign(basis[leading, np.arange(len(A))])
        Q = basis.T @ Q @ basis
        variance = np.maximum(np.diag(Q), 0)
        commutes = np.abs(Q - np.diag(variance)) <= 1e-9 * np.sqrt(np.outer(variance, variance))
        return cls(eigenvalues, basis, variance if commutes.all() else Q)

    @property
    def coupled(self) -> bool:
        """Whether the noise correlates the modes, as it does when Q and A do not commute."""
        return self.Q.ndim == 2

    def to_user(self, z: Array) -> Array:
        return z if self.basis is None else self.basis @ z

    def from_user(self, x: Array) -> Array:
        return np.ascontiguousarray(x) if self.basis is None else self.basis.T @ x

    def factors(self, h: float) -> tuple[Array, Array, Array]:
        return step_factors(self.eigenvalues, h)

    def covariance(self, t: float) -> Array:
        """The paper's Q_t at sigma = 1, with the shape of Q."""
        a = self.eigenvalues
        return self.Q * t * exprel(t * (np.add.outer(a, a) if self.coupled else 2 * a))

    def spread(self, t: float) -> Array:
        """Each mode's standard deviation at time t, without drift and at sigma = 1."""
        covariance = self.covariance(t)
        return np.sqrt(np.abs(np.diag(covariance)) if self.coupled else covariance)


def step_factors(eigenvalues: Array, h: float) -> tuple[Array, Array, Array]:
    """The response of x' = a x + f after a time h to x(0), to f = 1, and to f = t / h."""
    z = eigenvalues * h
    small = np.abs(z) < 1e-4
    ramp = np.where(small, 0.5 + z / 6, (exprel(z) - 1) / np.where(small, 1, z))
    return np.exp(z), h * exprel(z), h * ramp


def square_root(covariance: Array) -> tuple[Array, Array | None]:
    """(spread, mixing) such that spread * (mixing @ normals) has this covariance."""
    if covariance.ndim == 1:
        return np.sqrt(covariance), None
    try:
        return np.ones(len(covariance)), np.linalg.cholesky(covariance).astype(float)
    except np.linalg.LinAlgError:  # it is singular
        spread, unit = correlation(covariance)
        values, vectors = np.linalg.eigh(unit)
        values[values < 8 * len(values) * np.finfo(float).eps] = 0
        return spread, (vectors * np.sqrt(values)) @ vectors.T


def correlation(covariance: Array) -> tuple[Array, Array]:
    """Standard deviations and correlations, so that no coordinate's unit sets another's rounding.

    Variances that are only the rounding of others, as their covariances show, count as 0.
    """
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    impossible = np.abs(covariance) > (1 + 1e-9) * np.outer(spread, spread)
    impossible &= spread[:, None] <= spread  # the smaller of two is to blame
    spread[impossible.any(axis=1) & (spread < 1e-7 * spread.max())] = 0
    inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    return spread, inverse[:, None] * covariance * inverse


def full(matrix: Array) -> Array:
    return np.diag(matrix) if matrix.ndim == 1 else matrix
