"""A and Q as people type them, reduced to a vector (the diagonal) or a square matrix."""

from typing import Any

import numpy as np
import scipy.sparse

from .. import _checks as checks
from .._checks import Array
from .._machine import require_memory
from .modes import correlation

_NOT_CONSTANT = {
    "A": "Pass A=0 for no linear part; one that changes in time belongs in the drift.",
    "Q": "For noise that changes in time, pass a function sigma(t).",
}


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
