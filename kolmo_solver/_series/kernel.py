"""The deterministic factors of the kernel

    K[j, l] = dt < Phi R_l, C^{-1} (Y_j - Phi Y_l) >,    0 <= l < j,

where Phi and C are the Gaussian's decay and covariance from step l to step j. For the paper's
Gaussian they are e^{tau A} and sigma^2 Q_tau, at tau = (j - l) dt.
"""

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Indices
from .gaussian import Fluctuation

FORGOTTEN = 25.0  # a mode that has decayed by e^-25 adds nothing to K


def bandwidths(decay: Array, steps: int) -> Indices:
    """For each mode, the largest lag at which it still enters K."""
    with np.errstate(divide="ignore"):
        rate = np.maximum(-np.log(decay.max(axis=0)), 1e-300)
    return np.asarray(np.minimum(FORGOTTEN / rate, steps), dtype=np.int64)


@dataclass(frozen=True)
class Kernel:
    """The factors for each lag and mode, in ragged tables, since stiff modes drop out early.

    The modes are sorted, slowest first. At a given lag, the b-th of them has its factors in the
    column `column[lag - 1] + b`, if that is below `column[lag]`. Otherwise it has been forgotten.
    """

    order: Indices  # the modes that enter K, slowest first
    memory: Indices  # how many steps back each of them is needed
    column: Indices
    gain: Array  # dt Phi / C; one row for each l, or one for all
    decay: Array  # Phi, likewise
    coupling: Array  # for coupled noise, the rows of dt Phi C^{-1} in place of gain; else empty

    @classmethod
    def of(cls, process: Fluctuation, dt: float, steps: int) -> "Kernel":
        bandwidth = bandwidths(process.decay, steps)
        order = np.argsort(-bandwidth, kind="stable")
        live = np.searchsorted(-bandwidth[order], -np.arange(1, bandwidth.max() + 1), side="right")
        column = np.concatenate([[0], np.cumsum(live)]).astype(np.int64)
        if process.mixing is None:
            order = order[: np.count_nonzero(bandwidth)]
            return cls(order, bandwidth[order], column, *_independent(process, order, column, dt))
        memory = np.full(len(order), bandwidth.max())
        root = (process.spread.T * process.mixing)[order]
        return cls(order, memory, column, *_coupled(process.decay[0, order], root, column, dt))


def _independent(
    process: Fluctuation, order: Indices, column: Indices, dt: float
) -> tuple[Array, Array, Array]:
    one_step, variance = process.decay[:, order], process.spread[:, order] ** 2
    rows = len(one_step)
    gain, decay = np.empty((2, rows, column[-1]))
    Phi, C = np.ones_like(one_step), np.zeros_like(one_step)
    for lag in range(len(column) - 1):
        span, live = slice(column[lag], column[lag + 1]), column[lag + 1] - column[lag]
        last = np.minimum(np.arange(rows) + lag, rows - 1)
        e = one_step[last, :live]
        Phi, C = e * Phi[:, :live], e * e * C[:, :live] + variance[last, :live]
        gain[:, span], decay[:, span] = dt * Phi / C, Phi
    return gain, decay, np.empty((0, 0))


def _coupled(e: Array, root: Array, column: Indices, dt: float) -> tuple[Array, Array, Array]:
    decay, coupling = np.empty((1, column[-1])), np.empty((column[-1], len(e)))
    one_step, shrink = root @ root.T, np.outer(e, e)
    C = np.zeros_like(one_step)
    for lag in range(len(column) - 1):
        span, live = slice(column[lag], column[lag + 1]), column[lag + 1] - column[lag]
        C = shrink * C + one_step
        decay[0, span] = Phi = e[:live] ** (lag + 1)
        coupling[span] = np.linalg.solve(C, dt * Phi * np.eye(len(e), live)).T
    return np.empty((1, 0)), decay, coupling
