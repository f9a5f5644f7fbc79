"""The linear part of the equation: A and Q, from what the user typed to the factors of a step.

A symmetric A becomes `Modes`, and all the numerics are done in its eigenbasis. Any other A becomes
`Dense`, whose step is a set of matrices in the user's own coordinates. Either way, a batch of
states inside the package has shape (d, n): one row a mode, one column a path.

Last come the checks of the user's A and Q, which leave a vector (the diagonal) or a square matrix.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.linalg import expm, matrix_balance
from scipy.special import exprel

from .. import _checks as checks
from .._checks import Array
from .._machine import require_memory

_NOT_CONSTANT = {
    "A": "Pass A=0 for no linear part; one that changes in time belongs in the drift.",
    "Q": "For noise that changes in time, pass a function sigma(t).",
}


@dataclass(frozen=True)
class Modes:
    """A symmetric A, by its eigenvalues and eigenvectors."""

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


@dataclass(frozen=True)
class Dense:
    """It offers what Modes does, for an A that may rotate or have no eigenbasis at all."""

    A: Array
    Q: Array

    @cached_property
    def eigenvalues(self) -> NDArray[np.complex128]:
        return np.linalg.eigvals(self.A).astype(complex)

    def to_user(self, z: Array) -> Array:
        return z

    def from_user(self, x: Array) -> Array:
        return np.ascontiguousarray(x)

    def factors(self, h: float) -> tuple[Array, Array, Array]:
        """The response of x' = A x + f after a time h to x(0), to f = 1, and to f = t / h."""
        M, units, doublings = self._short_step(h)
        one, zero = np.eye(len(M)), np.zeros_like(M)
        lifted = np.block([[M, one, zero], [zero, zero, one], [zero, zero, zero]])
        _, G, R = np.hsplit(expm(lifted)[: len(M)], 3)
        F = M @ G  # e^M - 1, which keeps the slow modes' digits however short the step is
        for _ in range(doublings):
            F, G, R = 2 * F + F @ F, G + F @ G / 2, (2 * R + F @ R + G) / 4
        back = units[:, None] / units
        return back * (one + F), back * h * G, back * h * R

    def covariance(self, t: float) -> Array:
        """The paper's Q_t at sigma = 1. Van Loan's formula overflows unless the step is short."""
        M, units, doublings = self._short_step(t)
        d, Q = len(M), self.Q / np.outer(units, units)
        size, zero = np.abs(Q).max() or 1.0, np.zeros_like(M)
        blocks = expm(np.block([[-M, Q / size], [zero, M.T]]))
        F = M @ expm(np.block([[M, np.eye(d)], [zero, zero]]))[:d, d:]
        C = blocks[d:, d:].T @ blocks[:d, d:]
        for _ in range(doublings):
            moved = C + F @ C
            C, F = (C + moved + moved @ F.T) / 2, 2 * F + F @ F
        return np.asarray(t * size * np.outer(units, units) * (C + C.T) / 2)

    def spread(self, t: float) -> Array:
        """Each coordinate's standard deviation at time t, without drift and at sigma = 1."""
        return np.sqrt(np.abs(np.diag(self.covariance(t))))

    def _short_step(self, h: float) -> tuple[Array, Array, int]:
        """A h / 2^k of norm below 1, in units that balance it; those units; and k."""
        balanced, (units, _) = matrix_balance(h * self.A, permute=False, separate=True)
        doublings = max(0, math.frexp(np.abs(balanced).sum(axis=0).max())[1])
        return balanced / 2.0**doublings, units, doublings


def require_dense(name: str, d: int, copies: int = 8) -> None:
    require_memory(
        8 * copies * d**2,
        f"Holding {name} as a dense matrix in dimension {d:,}",
        "Write the equation in the eigenbasis of A, and pass the diagonals as vectors.",
    )


def square(name: str, value: Any) -> Array:
    """A number stays one. A matrix that is symmetric to its own precision becomes exactly so."""
    if value is None or callable(value):
        raise TypeError(
            f"{name} must be a constant number, vector or matrix, but got {type(value).__name__}. "
            + _NOT_CONSTANT[name]
        )
    if scipy.sparse.issparse(value):
        sparse: Any = value
        is_square = sparse.ndim == 2 and sparse.shape[0] == sparse.shape[1]
        if is_square and sparse.count_nonzero() == np.count_nonzero(sparse.diagonal()):
            value = sparse.diagonal()
        else:
            require_dense(name, max(sparse.shape))
            value = sparse.toarray()
    matrix = checks.real_array(name, value)
    if matrix.size == 0 or matrix.ndim > 2 or len(set(matrix.shape)) > 1:
        raise ValueError(
            f"{name} has shape {matrix.shape}; pass a vector (the diagonal) or a square matrix."
        )
    if matrix.ndim < 2:
        return matrix
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        return checks.real_array(name, np.diag(matrix))
    # Each entry is judged by its own row and column: a stiff mode must not hide a slow rotation.
    size = np.sqrt(np.abs(matrix).max(axis=0) + np.abs(matrix).max(axis=1))
    if (np.abs(matrix - matrix.T) <= max(1e-10, rounding(value)) * np.outer(size, size)).all():
        return checks.real_array(name, (matrix + matrix.T) / 2)
    return matrix


def rounding(value: Any) -> float:
    """The relative error that a few operations leave in an entry of this type."""
    return 8 * float(np.finfo(np.float32 if getattr(value, "dtype", 0) == "f4" else float).eps)


def is_symmetric(matrix: Array) -> bool:
    return matrix.ndim < 2 or np.array_equal(matrix, matrix.T)


def symmetrised(matrix: Array) -> Array:
    """Its symmetric part, if the two agree to ten digits of the largest entry; else itself."""
    if np.abs(matrix - matrix.T).max() > 1e-10 * np.abs(matrix).max():
        return matrix
    return checks.real_array("The matrix", (matrix + matrix.T) / 2)


def covariance(value: Any) -> Array:
    if hasattr(value, "to_numpy"):  # a table has no dtype of its own
        value = value.to_numpy()
    Q, remedy = square("Q", 1.0 if value is None else value), "For noise G dW, pass Q = G @ G.T."
    if not is_symmetric(Q) and not is_symmetric(Q := symmetrised(Q)):
        raise ValueError(f"Q is not symmetric, so it is not a covariance. {remedy}")
    spectrum = Q if Q.ndim < 2 else np.linalg.eigvalsh(Q).astype(float)
    if spectrum.min() < 0 and not (Q.ndim == 2 and _is_rounding(Q, spectrum, rounding(value))):
        raise ValueError(
            f"Q has a negative eigenvalue ({spectrum.min():.3g}), so it is not a covariance. "
            + remedy
        )
    return Q


def _is_rounding(Q: Array, spectrum: Array, precision: float) -> bool:
    """Whether rounding explains the negative eigenvalues of Q.

    It may have been formed in single precision, whatever its type is now. That is judged on the
    correlations, so that a large variance cannot excuse a fault among small ones.
    """
    if spectrum.min() >= -len(Q) * precision * spectrum.max():
        return True
    spread, unit = correlation(Q)
    single = len(Q) * rounding(np.float32(0))
    return not Q[spread == 0].any() and np.linalg.eigvalsh(unit).min() >= -single


def is_definite(Q: Array) -> bool:
    if Q.ndim == 1:
        return bool(Q.min() > 0)
    spectrum = np.linalg.eigvalsh(correlation(Q)[1])
    return bool(spectrum.min() > len(Q) * np.finfo(float).eps * spectrum.max())
