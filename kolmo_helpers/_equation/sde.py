"""The equation, checked once when it is stated."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .. import _checks as checks
from .._checks import Array
from .._machine import require_memory
from .modes import Modes

Drift = Callable[[float, Array], ArrayLike]

_ARGUMENTS = ("A", "drift", "x0", "sigma", "Q", "T")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class SDE:
    """dX = (A X + drift(t, X)) dt + sigma sqrt(Q) dW on [0, T], from X = x0.

    Parameters
    ----------
    A : a vector (the diagonal) or a symmetric matrix, dense or scipy.sparse.
    drift : drift(t, x), with t a float and x of shape (n, d), returns shape (n, d).
        It is called from several threads at once.
    x0 : the starting point, of shape (d,); a number stands for every coordinate.
    sigma : the strength of the noise, greater than 0.
    Q : a positive vector (the diagonal) or a positive definite matrix; None is the identity.
    T : the final time.

    An SDE never changes; `replace` makes a variation of it.
    """

    A: Array
    drift: Drift
    x0: Array
    sigma: float
    Q: Array
    T: float
    _modes: Modes = field(init=False)

    def __init__(
        self, A: Any, drift: Drift, x0: ArrayLike, sigma: float = 1.0, Q: Any = None, T: float = 1.0
    ) -> None:
        A = _symmetric("A", A, "Keep (A + A.T) / 2 as A and move the rest into the drift.")
        Q = _covariance(Q, len(A))
        vars(self).update(A=A, Q=Q)
        self._state(drift, x0, sigma, T)
        if A.ndim == 2 or Q.ndim == 2:
            _require_dense("A and Q", len(A))
        vars(self).update(_modes=Modes.of(A, Q))
        if (largest := self._modes.eigenvalues.max()) > 0:
            warnings.warn(
                f"A has a positive eigenvalue ({largest:.3g}), so that mode grows. Is the sign "
                "right? The equation is dX = (A X + ...) dt, with A = -k**2 for diffusion.",
                stacklevel=2,
            )

    def _state(self, drift: Drift, x0: ArrayLike, sigma: float, T: float) -> None:
        """Check and set all that does not need the eigenbasis."""
        if not callable(drift):
            raise TypeError(
                f"drift must be a function drift(t, x), but got {type(drift).__name__}. "
                "For no drift, pass lambda t, x: 0 * x."
            )
        start = checks.real_array("x0", x0)
        if start.shape not in ((), (self.d,)):
            raise ValueError(
                f"x0 has shape {start.shape}, but A has dimension {self.d}; "
                f"pass a vector of length {self.d}."
            )
        vars(self).update(
            drift=drift,
            x0=np.broadcast_to(start, (self.d,)),
            sigma=checks.positive("sigma", sigma, " Without noise, use an ODE solver."),
            T=checks.positive("T", T),
        )

    @property
    def d(self) -> int:
        """The dimension."""
        return len(self.A)

    def replace(self, **changes: Any) -> "SDE":
        """A copy with some arguments changed; A is diagonalised again only if A or Q change."""
        for name in changes:
            checks.option("the argument to replace", name, _ARGUMENTS)
        given = {name: getattr(self, name) for name in _ARGUMENTS} | changes
        if "A" in changes or "Q" in changes:
            return SDE(**given)
        new = object.__new__(SDE)
        vars(new).update(vars(self))
        new._state(given["drift"], given["x0"], given["sigma"], given["T"])
        return new

    def __repr__(self) -> str:
        A, Q = ("diagonal" if m.ndim == 1 else "dense" for m in (self.A, self.Q))
        return f"SDE(d={self.d}, {A} A, {Q} Q, sigma={self.sigma:g}, T={self.T:g})"


def require_sde(sde: Any) -> None:
    if not isinstance(sde, SDE):
        raise TypeError(
            f"sde must be an SDE, but got {type(sde).__name__}. "
            "Build one with SDE(...), or call a model: models.cubic_bounded(d=10)."
        )


def _require_dense(name: str, d: int) -> None:
    require_memory(
        64 * d**2,
        f"Diagonalising {name} in dimension {d:,}",
        "Write the equation in the eigenbasis of A, and pass the diagonals as vectors.",
    )


def _symmetric(name: str, value: Any, remedy: str) -> Array:
    """A symmetric matrix, reduced to a vector when it is diagonal."""
    if scipy.sparse.issparse(value):
        sparse: Any = value
        square = sparse.ndim == 2 and sparse.shape[0] == sparse.shape[1]
        if square and sparse.count_nonzero() == np.count_nonzero(sparse.diagonal()):
            value = sparse.diagonal()
        else:
            _require_dense(name, max(sparse.shape))
            value = sparse.toarray()
    matrix = np.atleast_1d(checks.real_array(name, value))
    if matrix.size == 0 or matrix.ndim > 2 or len(set(matrix.shape)) > 1:
        raise ValueError(
            f"{name} has shape {matrix.shape}; pass a vector (the diagonal) or a square matrix."
        )
    if matrix.ndim == 1:
        return matrix
    if (gap := np.abs(matrix - matrix.T).max()) > 1e-10 * np.abs(matrix).max():
        raise ValueError(f"{name} is not symmetric (off its transpose by {gap:.3g}). {remedy}")
    diagonal = np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix))
    return checks.real_array(name, np.diag(matrix) if diagonal else (matrix + matrix.T) / 2)


def _covariance(value: Any, d: int) -> Array:
    if value is None or np.isscalar(value):
        value = np.full(d, 1.0 if value is None else value)
    Q = _symmetric("Q", value, "For noise G dW, pass Q = G @ G.T.")
    if len(Q) != d:
        raise ValueError(f"Q has dimension {len(Q)}, but A has {d}; give both the same size.")
    spectrum = Q if Q.ndim == 1 else np.linalg.eigvalsh(Q)
    rounding = 0.0 if Q.ndim == 1 else d * np.finfo(float).eps * spectrum.max()
    if spectrum.min() <= rounding:
        raise ValueError(
            f"Q is not positive definite (its smallest eigenvalue is {spectrum.min():.3g}). "
            "The method needs noise in every direction: add a multiple of the identity."
        )
    return Q
