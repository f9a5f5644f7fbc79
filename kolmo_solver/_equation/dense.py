"""Any other A: its step is a set of matrices, in the user's own coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, matrix_balance

from .._checks import Array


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
