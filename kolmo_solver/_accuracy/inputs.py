"""What drives the equation at a time t, as one row of numbers: the drift, sigma, an event's level.

Each number is the speed at which it moves the state, in standard deviations of that state. It is
forgotten at the rate at which A damps its mode. So an error e(t) in the row moves the state by

    D(t) = integral from 0 to t of exp(-rate (t - s)) e(s) ds,

and the length of the vector D bounds the error of E[phi], in standard deviations of phi.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._equation.modes import Modes
from .._equation.problem import Problem
from .._sampling.runner import Tick
from .snapshots import SNAPSHOT_PATHS, Snapshots

BANDS = 32  # the modes of a larger equation are added up in so many bands, to save memory
AT_ONCE = 100_000  # numbers of the drift that are turned into rows together
# A moving level matters by its height at each instant, not by its integral. To fit the formula
# above it is forgotten almost at once, at this rate in 1 / T, and its speed is scaled up to match.
LEVEL_RATE = 1e9


class MovingLevel(NamedTuple):
    at: Callable[[float], float]
    f: Callable[[Array], Array]  # what it is a level of, on states (d, n) in the user's coordinates


class Inputs:
    """The row has a column for each band of modes and kept path, then sigma's, then the level's.

    A band is one mode, or in high dimension several with similar rates of decay.
    """

    def __init__(
        self, problem: Problem, snapshots: Snapshots, tick: Tick, level: MovingLevel | None = None
    ) -> None:
        self.problem, self.tick, self.level = problem, tick, level
        linear, d = problem.sde._linear, problem.sde.d
        damping = np.maximum(-linear.eigenvalues.real, 0)
        if not isinstance(linear, Modes):  # any coordinate may hold the slowest mode
            damping = np.full(d, damping.min())
        self.order = np.argsort(damping, kind="stable")
        # The slowest modes remember most, so they get bands of their own.
        firsts = np.arange(d) if d <= BANDS else np.geomspace(1, d, BANDS, endpoint=False) - 1
        self.bands = np.unique(firsts.astype(int))
        # Under random signs, the square of a band's sum is on average its sum of squares.
        signs = np.random.default_rng(0).choice([-1, 1], (d, SNAPSHOT_PATHS))
        self.weights = signs / (snapshots.spread[:, None] * math.sqrt(SNAPSHOT_PATHS))
        variances = linear.Q if linear.Q.ndim == 1 else np.diag(linear.Q)
        self.widening = variances / (2 * snapshots.spread**2)  # of a mode's spread, at sigma = 1

        band_rates = damping[self.order][self.bands]
        rates = [np.repeat(band_rates, SNAPSHOT_PATHS)]
        if callable(problem.sde.sigma):
            rates.append(2 * band_rates)
        if level is not None:
            heights = [level.f(linear.to_user(x)) for x in snapshots.states or [snapshots.start]]
            self.level_speed = LEVEL_RATE / snapshots.T / (np.nanstd(heights) + 1e-100)
            rates.append(np.full(2, LEVEL_RATE / snapshots.T))
        self.rates = np.concatenate(rates)

    def at(self, times: Sequence[float], states: Array) -> Array:
        """A row for each time, with the drift on these states. It is NaN where that fails."""
        sde = self.problem.sde
        x = sde._linear.to_user(states[:, np.arange(SNAPSHOT_PATHS) % states.shape[1]])
        size = max(AT_ONCE // x.size, 1)
        parts = [
            np.vstack([self._drift(times[k : k + size], x) for k in range(0, len(times), size)])
        ]
        if callable(sde.sigma):
            squares = np.array([self._sigma(t) ** 2 * self.widening for t in times])
            parts.append(np.hypot.reduceat(squares[:, self.order], self.bands, axis=1))
        if self.level is not None:
            levels = np.array([self.level.at(t) for t in times])
            infinite = np.isinf(levels)
            parts.append(np.where(infinite, 0, levels)[:, None] * self.level_speed)
            parts.append((infinite * np.sign(levels))[:, None] * self.rates[-1])
        return np.hstack(parts)

    def _drift(self, times: Sequence[float], x: Array) -> Array:
        values = np.empty((len(x), len(times), SNAPSHOT_PATHS))
        for k, t in enumerate(times):
            self.tick(0)
            values[:, k] = self.problem.drift_or_nan(t, x)
        modes = self.problem.sde._linear.from_user(values.reshape(len(x), -1))
        weighted = modes.reshape(values.shape).swapaxes(0, 1) * self.weights
        return np.add.reduceat(weighted[:, self.order], self.bands, axis=1).reshape(len(times), -1)

    def _sigma(self, t: float) -> Array | float:
        try:
            return self.problem.sde._sigma_at(t)
        except Exception:  # if a step ends there, the paths raise it
            return math.nan
