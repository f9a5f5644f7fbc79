"""Our addition: the gradient of u(T) in x0. It builds on the paper's (2.4), for the Gaussian.

A change of x0 is an impulse at time 0, so it enters the weights as R_0 does:

    gradient = E[ (phi(Z_J) - c) sum over j >= 1 of back[j] Phi_j C_j^{-1} Y_j ],

where back is the last row of (1 - K)^{-1}, and c is any constant.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ..._accuracy.bias import with_unseen
from ..._checks import Array, Indices
from ..._equation.problem import Problem
from ..._sampling.blocks import largest
from ..._sampling.moments import Moments
from ..._sampling.remote import Lazy
from ..average import Chunk
from ..gaussian import Fluctuation, at
from ..kernel import Kernel
from ..volterra import COARSE, TILE, WHOLE, Volterra, substitute_back


@dataclass(frozen=True)
class Gradient:
    """Its moments have shape (m + 1, d). The last row, for phi - c = 1, is the score's own."""

    problem: Problem
    dt: float
    order: Indices  # the modes that enter K
    jacobian: Array  # of their R at time 0; one row for each mode of x0

    @classmethod
    def of(
        cls, problem: Problem, process: Fluctuation, kernel: Lazy[Kernel], dt: float
    ) -> "Gradient":
        """The differences are as wide as one step's noise, so a drift may have a jump at x0."""
        sde = problem.sde
        order = kernel().order
        rows = []
        width = sde._scale * sde._modes.spread(dt)
        for modes in np.array_split(np.arange(sde.d), -(-sde.d // largest(sde.d))):
            move = (np.arange(sde.d)[:, None] == modes) * width[modes]
            above, below = (problem.drift(0.0, problem.start + s * move) for s in (1, -1))
            change = (above - below) / 2 - at(process.slope, 1)[:, None] * move
            rows.append((change[order] / width[modes]).T)
        return cls(problem, dt, order, np.concatenate(rows))

    def moments(self, end: Chunk) -> tuple[Moments, Moments]:
        """Those of the gradient, and of its change from dt to 2 dt, from a block's last chunk."""
        values, weights = end.values[-1], end.weights[-1, WHOLE]
        n = len(weights)
        # Each path's c is the estimate from the others, which leaves no bias.
        weighted = values * weights
        others = (weighted.sum(axis=1, keepdims=True) - weighted) / (weights.sum() - weights)
        centred = np.vstack([values - others, np.ones(n)])
        response = _impulse(end.volterra)
        score = self._score(response[WHOLE], self.dt)
        coarse = self._score(response[COARSE], 2 * self.dt)
        return _product(centred, score), _product(centred, coarse - score)

    def _score(self, response: Array, h: float) -> Array:
        """What multiplies phi - c on a grid of step h, of shape (n, d)."""
        modes = self.problem.sde._modes
        # The formula leaves out what the change of x0 does to R during the first step.
        score = (h * exprel(h * modes.eigenvalues))[:, None] * (self.jacobian @ response)
        score[self.order] += response
        return modes.to_user(score).T / self.dt


def _product(centred: Array, score: Array) -> Moments:
    n = len(score)
    mean = centred @ score / n
    return Moments(n, mean, centred**2 @ score**2 - n * mean**2)


def result(moments: Moments, event_size: Array) -> tuple[Array, Array]:
    """The gradient and its standard error, which allows for an event that few paths decide."""
    one_path = np.outer(event_size, np.sqrt(moments.variance[-1]))
    stderr = with_unseen(moments.stderr[:-1], one_path, moments.count)
    return moments.mean[:-1].copy(), stderr


def _impulse(volterra: Volterra) -> Array:
    """The sum over j, times dt, of shape (2, modes in K, n)."""
    k = volterra.kernel
    back, Y = _backward(volterra)
    total = np.zeros((2, len(k.order), *back.shape[2:]))
    for j in range(1, len(k.column)):
        span = slice(k.column[j - 1], k.column[j])
        live = span.stop - span.start
        if k.coupling.size:
            pull = np.tensordot(k.coupling[span], Y[j], 1)
        else:
            pull = k.gain[0, span, None, None] * Y[j, :live]
        total[:, :live] += back[j, :, None] * pull
    return total.reshape(2, len(k.order), back[0, 0].size)[..., : volterra.n]


def _backward(volterra: Volterra) -> tuple[Array, Array]:
    """From a series that forgot nothing: the last row of (1 - K)^-1, and Y.

    Their shapes are (steps + 1, 2 rows or the modes in K, tiles, TILE).
    """
    k = volterra.kernel
    tiles, stop = volterra.weights.shape[:2]
    back = np.zeros((tiles, stop, 2, TILE))
    slots = volterra.offset[:-1] + np.arange(stop - 1, -1, -1)[:, None]
    substitute_back(volterra.history, slots, k.column, k.gain, k.decay, k.coupling, back)
    Y = volterra.history.reshape(tiles, len(k.order), stop, 2 * TILE)[..., :TILE]
    return back.transpose(1, 2, 0, 3), Y.transpose(2, 1, 0, 3)
