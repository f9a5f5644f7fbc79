"""The chance that a path has crossed the level between the two ends of a step.

Let a and b be its gaps to the level there, and s^2 the variance that the step's noise gives to f.
Between the ends f is nearly a Brownian bridge, which crosses with the chance exp(-2 a b / s^2).

An f that jumps at the level, such as a boolean, has no s. Then the path counts as crossing if one
of x ± SHIFT * (a step's noise) is beyond the level. That moves the level towards the paths just as
far as looking only at the steps moves it away.

States have shape (d, n), in the user's coordinates.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import erfcx, ndtri

from ..._accuracy.ranges import STRETCHES
from ..._checks import Array, Flags
from ..._equation.modes import square_root
from ..._equation.problem import Problem

PROBES = 8  # directions in which the slope of f is taken; for so many noises or fewer, s is exact
# Each path takes its probes from a pool of so many, so that their errors average out.
POOL = 256
NUDGE = 0.1  # of a step's noise, for those slopes: fine steps in f, or rounding, then look smooth
LEAST_JUMP = 1e-3  # of the way from f(x0) to the level; a smaller one is lost in a nudge
SHIFT = 0.563  # from the Wiener-Hopf equation of a Gaussian walk; tests/test_passage.py solves it


class Crossing(NamedTuple):
    chance: Array
    when: Array  # its mean time, as a share of the step
    towards: Array  # a move of the state that raises f by 1; or, without a slope, reaches the level


class Crossings:
    def __init__(self, scores: Problem, level: float) -> None:
        """The phi of `scores` is f, and `level` is the lowest that it is compared with."""
        self.scores = scores
        linear, rng = scores.sde._linear, np.random.default_rng(0)
        spread, mixing = square_root(linear.Q)
        noises = np.flatnonzero(spread > 0 if mixing is None else mixing.any(axis=0))

        def directions(unit: Array) -> Array:
            """The noise of a unit of time, from a row of these for each of the noises."""
            padded = np.zeros((len(spread), unit.shape[1]))
            padded[noises] = unit
            mixed = padded if mixing is None else mixing @ padded
            return linear.to_user(scores.sde._scale * spread[:, None] * mixed)

        # The directions are sums of all the noises, with signs from a Hadamard matrix. Its rows are
        # orthogonal, so the mean square of f's slope over them is exactly s^2.
        size = min(2 ** max(len(noises) - 1, 0).bit_length(), POOL)
        signs = rng.permutation(hadamard(size), axis=1)[np.arange(len(noises)) % size]
        self.pool = directions(signs * rng.choice([-1, 1], (len(noises), 1)))
        self.has_slope = not self._jumps_at(level)
        if not self.has_slope:
            normals = np.tile(ndtri((np.arange(POOL) + 0.5) / POOL), (len(noises), 1))
            self.pool = directions(rng.permuted(normals, axis=1))

    def f(self, x: Array) -> Array:
        return np.array(self.scores.observe(x)[0], float)

    def bridge(self, x: Array, a: Array, b: Array, noise: Array) -> tuple[Crossing, Array]:
        """The crossing of a Brownian bridge, and its s^2.

        `noise` is sigma sqrt(h), and x is the state at which the slope of f is taken.
        """
        slopes, moves = self._slopes(x, noise)
        variance = (slopes**2).mean(axis=0)
        chance = np.where((a <= 0) | (b <= 0), 1, np.exp(-2 * a * b / variance))
        # A straight line would cross at a / (a + |b|) of the step. A bridge does so sooner on
        # average, by the factor z M(z), where M is Mills's ratio.
        z = np.minimum((a + np.abs(b)) / np.sqrt(variance), 1e6)
        when = a / (a + np.abs(b)) * z * np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2))
        towards = np.einsum("dkn,kn->dn", moves, slopes) / (len(slopes) * variance)
        return Crossing(chance, np.where(a <= 0, 0, np.nan_to_num(when, nan=1)), towards), variance

    def shifted(self, x: Array, a: Array, b: Array, level: float, noise: Array) -> Crossing:
        """The crossing for an f that jumps. x is the state at the end of the step."""
        move = SHIFT * self._moves(x, noise, 1)[:, 0] * (b > 0)
        up, down = self.f(x + move) >= level, self.f(x - move) >= level
        return Crossing(
            (up | down | (a <= 0)).astype(float), (a > 0).astype(float), np.where(up, move, -move)
        )

    def beyond(
        self, crossing: Crossing, start: Array, end: Array, level: Array, landed: Flags
    ) -> tuple[Array, Flags]:
        """For each crossing a state beyond the level, and whether one was found.

        A path that has not `landed` there is moved there from where it was at the time of crossing.
        """
        between = start + crossing.when * (end - start)
        gap = level - self.f(between)
        move = crossing.towards * (2 * gap if self.has_slope else 1)  # twice, in case f bends
        x = np.where(landed, end, between + np.where((gap > 0) & np.isfinite(move), move, 0))
        return x, self.f(x) >= level

    def onto(self, level: Array | float, inner: Array, outer: Array, bisections: int) -> Array:
        """From states on either side of the level, closer ones: those inside, and those beyond."""
        for _ in range(bisections):
            middle = (inner + outer) / 2
            beyond = self.f(middle) >= level
            inner, outer = np.where(beyond, inner, middle), np.where(beyond, middle, outer)
        return np.array([inner, outer])

    def _jumps_at(self, level: float) -> bool:
        """Whether f jumps where rays from x0 meet the level; if none does, whether it is flat."""
        states = self.scores.trial.T
        start, rays = states[:, :1], np.hstack([states, 2 * states[:, :1] - states]) - states[:, :1]
        with suppress(Exception):  # f need not be defined so far out
            for stretch in STRETCHES:
                outer = start + stretch * rays
                if (beyond := self.f(outer) >= level).any() and self.f(start)[0] < level:
                    below, above = map(self.f, self.onto(level, start, outer[:, beyond], 40))
                    return bool((above - below > LEAST_JUMP * (level - self.f(start))).any())
        nudged = states + 1e-6 * (np.roll(states, 1, axis=1) - states)
        return bool(np.mean(self.f(nudged) == self.f(states)) > 1 / 2)

    def _slopes(self, x: Array, noise: Array | float) -> tuple[Array, Array]:
        """The change of f along each of the moves, and those moves.

        The smaller of a forward and a backward difference counts, so a jump of f is no slope.
        """
        moves = self._moves(x, noise, min(PROBES, self.pool.shape[1]))
        here, nudges = self.f(x), NUDGE * moves
        up, down = (
            self.f(side(x[:, None], nudges).reshape(len(x), -1)).reshape(moves.shape[1:]) - here
            for side in (np.add, np.subtract)
        )
        slopes = np.where(np.abs(up) < np.abs(down), up, -down) / NUDGE
        return np.where(np.isfinite(slopes), slopes, 0), moves

    def _moves(self, x: Array, noise: Array | float, count: int) -> Array:
        """Directions from the pool, each a step's worth of noise, of shape (d, count, n).

        The low digits of each state choose among them, so the user's random streams are left alone.
        """
        first = (np.frexp(x.sum(axis=0))[0] * 2**28).astype(np.int64)
        chosen = (first + np.arange(count)[:, None]) % self.pool.shape[1]
        return np.asarray((np.reshape(noise, (-1, 1)) * self.pool).take(chosen, axis=1))
