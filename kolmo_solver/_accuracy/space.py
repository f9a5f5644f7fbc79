"""Assumption: the steps resolve the drift in space.

Structure finer than one step's move is averaged away by that step and by any longer one, so they
all agree. It shows along the paths instead. The mean square change of a resolved drift b over one
step is half of that over two steps; across a jump, 0.71 of it; but structure that a step leaps
over changes as much in one step as in two.
"""

import numpy as np

from .._checks import Array, Flags
from .._jit import compiled

MOST_RATIO = 0.78  # of the two mean squares: between a jump's and unresolved structure's
MOST_TRAVEL = 100  # standard deviations; it keeps the bound finite for a mode without noise
WATCHED_NUMBERS = 16_384  # numbers in the watched part of a batch, if that is at least 128 paths
UNRESOLVED = "the drift has structure finer than one step's move"


class Roughness:
    """Sums the squared changes of the state and of the drift, along some paths of a block."""

    def __init__(self, x: Array) -> None:
        d, n = x.shape
        self.paths = min(n, max(128, WATCHED_NUMBERS // d))
        self.start = x[:, : self.paths].copy()
        self.history = np.zeros((2, 2, d, self.paths))  # x and b, at the last two steps
        self.sums = np.zeros((2, 2, d))  # of the squared changes of x and R b, over 1 and 2 steps
        self.steps = self.remembered = 0

    def record(self, x: Array, b: Array, R: Array, live: Flags) -> None:
        """After each step. R is how far a change of b moves each mode within the step.

        Only the `live` paths count: the drift of one that has stopped is no longer the equation's.
        """
        _record(x, b, R, live, self.steps, self.remembered >= 2, self.history, self.sums)
        self.steps += 1
        self.remembered += 1

    def forget(self) -> None:
        """The drift jumps in time here, which says nothing of space."""
        self.remembered = 0

    def bound(self) -> float:
        """A bound on the bias from unresolved structure, in standard deviations of the state.

        At unit noise, a ripple a sin(k x) in the drift slows all motion by the share 2 (a / k)^2.
        If a step h leaps over the ripple, then k^2 h > 4, so that share is below a^2 h / 2. Slower
        motion matters in proportion to how far the paths travel.
        """
        x = self._last
        travel = np.abs((x - self.start).mean(axis=1)) / (x.std(axis=1) + 1e-300)
        return float((self._slowing() * np.clip(travel, 1, MOST_TRAVEL)).max())

    @property
    def _last(self) -> Array:
        return self.history[(self.steps - 1) % 2, 0]

    def _slowing(self) -> Array:
        """That share, for each mode.

        a^2 is read from how far the drift's change over one step exceeds MOST_RATIO times its
        change over two.
        """
        (moves, double_moves), (changes, double_changes) = self.sums
        x = self._last
        rounding = self.steps * self.paths * (1e-12 * np.abs(x).max()) ** 2 + 1e-300
        # A stiff mode itself changes as much in one step as in two, and so may its drift.
        stiffness = np.clip(2 * moves / (double_moves + rounding), 1, 2)
        excess = np.maximum(changes - MOST_RATIO * stiffness * double_changes, 0)
        return np.asarray(2 * excess / (1 - MOST_RATIO) / (moves + rounding))


@compiled
def _record(
    x: Array, b: Array, R: Array, live: Flags, step: int, compare: bool, history: Array, sums: Array
) -> None:
    last, older = history[(step + 1) % 2], history[step % 2]
    d, n = history.shape[2:]
    for a in range(d):
        if compare:
            x1 = x2 = b1 = b2 = 0.0
            for p in range(n):
                if live[p]:
                    x1 += (x[a, p] - last[0, a, p]) ** 2
                    x2 += (x[a, p] - older[0, a, p]) ** 2
                    b1 += (b[a, p] - last[1, a, p]) ** 2
                    b2 += (b[a, p] - older[1, a, p]) ** 2
            sums[0, 0, a] += x1
            sums[0, 1, a] += x2
            sums[1, 0, a] += R[a] ** 2 * b1
            sums[1, 1, a] += R[a] ** 2 * b2
        for p in range(n):
            older[0, a, p] = x[a, p]
            older[1, a, p] = b[a, p]
