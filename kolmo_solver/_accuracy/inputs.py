"""What drives the equation at a time t, as one row of numbers: the drift, sigma, an event's level.

The drift is taken on `Snapshots` of a few paths, since elsewhere it need not even be defined.

Each number is the speed at which it moves the state, in standard deviations of that state. It is
forgotten at the rate at which A damps its mode. So an error e(t) in the row moves the state by

    D(t) = integral from 0 to t of exp(-rate (t - s)) e(s) ds,

and the length of the vector D bounds the error of E[phi], in standard deviations of phi.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array, Flags
from .._equation.functions import Steady
from .._equation.matrices import Modes
from .._equation.problem import Problem
from .._sampling.runner import Tick

SNAPSHOT_TIMES = 32  # times at which states are kept
COLUMNS = 4  # paths on which the drift is followed through time
# A pulse may act on few paths. So one of those is chosen from among the paths of so many numbers,
# by the drift at so many times.
SNAPSHOT_NUMBERS, MOST_PATHS, CHOOSING_TIMES = 4096, 1024, 307
SPREAD_PATHS = 128  # paths on which the spread of each mode is measured
# A mode's spread is taken to be at least the first of these shares of the distance that it travels.
# Without any noise, it is the second.
LEAST_SPREAD, NOMINAL_SPREAD = 1e-4, 0.1
ROUNDING = 1e-10  # a relative spread below this is no noise

BANDS = 32  # the modes of a larger equation are added up in so many bands, to save memory
AT_ONCE = 100_000  # numbers of the drift that are turned into rows together
# A moving level matters by its height at each instant, not by its integral. To fit the formula
# above it is forgotten almost at once, at this rate in 1 / T, and its speed is scaled up to match.
LEVEL_RATE = 1e9


def snapshot_paths(problem: Problem) -> int:
    return max(min(SNAPSHOT_NUMBERS // problem.sde.d, MOST_PATHS), COLUMNS)


class Snapshots:
    """The states of a few paths at a few times. They are in modes, of shape (d, paths)."""

    def __init__(self, x: Array, steps: int, paths: int) -> None:
        self.start, self.paths = x[:, :COLUMNS].copy(), min(paths, x.shape[1])
        self.times: list[float] = []
        self.states: list[Array] = []
        self._rates: list[Array] = []  # spread / sqrt(t)
        self._steps, self._stride = 0, math.ceil(steps / SNAPSHOT_TIMES)

    def record(self, t: float, x: Array, live: Flags | None = None) -> None:
        """After each step. Paths that have stopped are not `live`."""
        self._steps += 1
        if (self._steps - 1) % self._stride:
            return
        most = max(SPREAD_PATHS, self.paths)
        x = x[:, :most] if live is None else x[:, np.flatnonzero(live)[:most]]
        if x.shape[1] >= self.start.shape[1]:
            self.times.append(t)
            self.states.append(x[:, : self.paths].copy())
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
        some = [self.start, *(x[:, :COLUMNS] for x in self.states)]
        travel = np.abs(np.array(some) - self.start).max(axis=(0, 2))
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


class MovingLevel(NamedTuple):
    at: Callable[[float], float]
    f: Callable[[Array], Array]  # what it is a level of, on states (d, n) in the user's coordinates


class Inputs:
    """The row has a column for each band of modes and path, then sigma's, then the level's.

    A band is one mode, or in high dimension several with similar rates of decay.
    """

    def __init__(
        self, problem: Problem, snapshots: Snapshots, tick: Tick, level: MovingLevel | None = None
    ) -> None:
        self.problem, self.snapshots, self.tick, self.level = problem, snapshots, tick, level
        linear, d = problem.sde._linear, problem.sde.d
        damping = np.maximum(-linear.eigenvalues.real, 0)
        if not isinstance(linear, Modes):  # any coordinate may hold the slowest mode
            damping = np.full(d, damping.min())
        self.order = np.argsort(damping, kind="stable")
        # The slowest modes remember most, so they get bands of their own.
        firsts = np.arange(d) if d <= BANDS else np.geomspace(1, d, BANDS, endpoint=False) - 1
        self.bands = np.unique(firsts.astype(int))
        # Under random signs, the square of a band's sum is on average its sum of squares.
        signs = np.random.default_rng(0).choice([-1, 1], (d, COLUMNS))
        self.weights = signs / (snapshots.spread[:, None] * math.sqrt(COLUMNS))
        variances = linear.Q if linear.Q.ndim == 1 else np.diag(linear.Q)
        self.widening = variances / (2 * snapshots.spread**2)  # of a mode's spread, at sigma = 1

        band_rates = damping[self.order][self.bands]
        rates = [np.repeat(band_rates, COLUMNS)]
        if callable(problem.sde.sigma):
            rates.append(2 * band_rates)
        if level is not None:
            heights = [level.f(linear.to_user(x)) for x in snapshots.states or [snapshots.start]]
            self.level_speed = LEVEL_RATE / snapshots.T / (np.nanstd(np.hstack(heights)) + 1e-100)
            rates.append(np.full(2, LEVEL_RATE / snapshots.T))
        self.rates = np.concatenate(rates)

    @property
    def is_steady(self) -> bool:
        """Whether they are known not to change in time, so that there is no pulse to search for."""
        sde = self.problem.sde
        return isinstance(sde.drift, Steady) and not callable(sde.sigma) and self.level is None

    def states_between(self, start: float, end: float) -> Array:
        """Those to follow: the first few, and the one on which the drift changes most in time."""
        states, sde = self.snapshots.near((start + end) / 2), self.problem.sde
        count = round(CHOOSING_TIMES * (end - start) / self.snapshots.T)
        if states.shape[1] <= COLUMNS or count < 1 or self.is_steady:
            return states[:, :COLUMNS]
        x, times = (
            sde._linear.to_user(states),
            np.linspace(start, end, min(count, CHOOSING_TIMES) + 1),
        )
        self.tick(0)
        drifts = [self.problem.drift_or_nan(t, x) for t in times.tolist()]
        change = np.nan_to_num(np.ptp(drifts, axis=0), posinf=0).sum(axis=0)
        return states[:, [*range(COLUMNS - 1), change.argmax()]]

    def at(self, times: Sequence[float], states: Array) -> Array:
        """A row for each time, with the drift on these states. It is NaN where that fails."""
        sde = self.problem.sde
        x = sde._linear.to_user(states[:, np.arange(COLUMNS) % states.shape[1]])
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
        values = np.empty((len(x), len(times), COLUMNS))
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
