"""Where the paths go: the states of a few of them, at a few times.

A check that calls the drift does so on these states. Elsewhere the drift need not even be defined.
"""

import math

import numpy as np

from .._checks import Array, Flags

SNAPSHOT_TIMES = 32  # times at which states are kept
SNAPSHOT_PATHS = 4  # paths
SPREAD_PATHS = 128  # paths on which the spread of each mode is measured
# A mode's spread is taken to be at least the first of these shares of the distance that it travels.
# Without any noise, it is the second.
LEAST_SPREAD, NOMINAL_SPREAD = 1e-4, 0.1
ROUNDING = 1e-10  # a relative spread below this is no noise


class Snapshots:
    """States are in modes, of shape (d, paths)."""

    def __init__(self, x: Array, steps: int) -> None:
        self.start = x[:, :SNAPSHOT_PATHS].copy()
        self.times: list[float] = []
        self.states: list[Array] = []
        self._rates: list[Array] = []  # spread / sqrt(t)
        self._steps, self._stride = 0, math.ceil(steps / SNAPSHOT_TIMES)

    def record(self, t: float, x: Array, live: Flags | None = None) -> None:
        """After each step. Paths that have stopped are not `live`."""
        self._steps += 1
        if (self._steps - 1) % self._stride:
            return
        x = x[:, :SPREAD_PATHS] if live is None else x[:, np.flatnonzero(live)[:SPREAD_PATHS]]
        if x.shape[1] >= self.start.shape[1]:
            self.times.append(t)
            self.states.append(x[:, :SNAPSHOT_PATHS].copy())
            spread = x.std(axis=1)
            self._rates.append(
                np.where(spread > ROUNDING * np.abs(x[:, 0]), spread / t**0.5, np.inf)
            )

    @property
    def T(self) -> float:
        return self.times[-1] if self.times else 1.0

    def near(self, t: float) -> Array:
        """The states at the nearest time that was kept."""
        if not self.times:  # the first step overflowed
            return self.start
        return self.states[int(np.abs(np.array(self.times) - t).argmin())]

    @property
    def spread(self) -> Array:
        """Each mode's standard deviation: the unit in which an error of the state is measured."""
        travel = np.abs(np.array([self.start, *self.states]) - self.start).max(axis=(0, 2))
        # An early spread is scaled up as Brownian motion's would grow. If the paths part faster
        # than that, so does an early error, and it is the early spread that counts.
        spread = np.min([np.full(len(travel), np.inf), *self._rates], axis=0) * self.T**0.5
        has_noise = np.isfinite(spread)
        # phi may add a mode without noise to one with, so it gets no more than their spread.
        widest = spread[has_noise].max() if has_noise.any() else np.inf
        spread = np.where(has_noise, spread, np.minimum(NOMINAL_SPREAD * travel, widest))
        return np.maximum(spread, LEAST_SPREAD * travel + 1e-100)


def sensitivity(u: Array, std: Array) -> Array:
    """How far u can move if the state moves by one spread: about phi's standard deviation.

    A phi without noise gets a share of its own size instead.
    """
    size, widest = (np.nan_to_num(np.abs(a), posinf=0).max(axis=0) for a in (u, std))
    share = np.where(widest > ROUNDING * size, LEAST_SPREAD, NOMINAL_SPREAD)
    untouched = (u == 0) & (std == 0)  # nothing has reached phi by that time
    return np.where(untouched, 0, np.maximum(widest, share * size))
