"""The chance that a path has crossed the level between the two ends of a step.

Let a and b be its gaps to the level there, and s^2 the variance that the step's noise gives to f.
Between the ends f is nearly a Brownian bridge, which crosses with the chance exp(-2 a b / s^2).
If f is bent, a and b are first straightened.

An f that jumps at the level, such as a boolean, has no s. It gets a continuity correction
instead: the path counts as crossing if one of x ± c * (a step's noise) is beyond the level. That
moves the level towards the paths just as far as looking only at the steps moves it away.

States have shape (d, n), in the user's coordinates.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import erfcx, ndtri

from ..._accuracy.tails import RAY_SCALES
from ..._checks import Array, Flags
from ..._equation.matrices import square_root
from ..._equation.problem import Problem

SLOPE_DIRECTIONS = 8  # in which the slope of f is taken; for so many noises or fewer, s is exact
# Each path takes its directions from a pool of so many, so that their errors average out.
POOL = 256
POOL_NUMBERS = 2e6  # at most, so that in very high dimension the pool is smaller
NUDGE = 0.1  # of a step's noise, for those slopes: fine steps in f, or rounding, then look smooth
LEAST_JUMP = 1e-3  # of the way from f(x0) to the level; a smaller one is lost in a nudge
LEAST_EXPONENT = -0.99  # at -1, an exponential flattens out just short of the level
NEWTON_STEPS = 8  # to find the level; at a small target, each comes ten times nearer
OVERSHOOT = 1.1  # of each of those steps, so that it ends beyond a level that is straight
MOST_DETOUR = 2  # the way to the level, over the way that the bridge assumed
STAND_BACK = 8  # from the level, in the uncertainty of where it is
# Under a drift of k sigma^2 / distance the steps' bias has the order 1 / 2 - k, and from k = 1 / 2
# on the level is never reached. From this k on, corrections shrink too slowly to bound the bias.
MOST_REPULSION = 1 / 4
CONTINUITY_CORRECTION = 0.563  # c, from the Wiener-Hopf equation of a Gaussian walk


class Crossing(NamedTuple):
    chance: Array
    when: Array  # its mean time, as a share of the step
    towards: Array  # a move of the state that raises f by 1; or, without a slope, reaches the level
    rise: Array  # s, by which a step's noise moves f; 0 without a slope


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
        affordable = 2 ** np.floor(np.log2(POOL_NUMBERS / len(spread)))
        most = int(np.clip(affordable, SLOPE_DIRECTIONS, POOL))
        size = min(2 ** max(len(noises) - 1, 0).bit_length(), most)
        signs = rng.permutation(hadamard(size), axis=1)[np.arange(len(noises)) % size]
        self.pool = directions(signs * rng.choice([-1, 1], (len(noises), 1)))
        self.has_slope = not self._jumps_at(level)
        if not self.has_slope:
            normals = np.tile(ndtri((np.arange(most) + 0.5) / most), (len(noises), 1))
            self.pool = directions(rng.permuted(normals, axis=1))

    def f(self, x: Array) -> Array:
        return np.array(self.scores.observe(x)[0], float)

    def bridge(self, x: Array, a: Array, b: Array, noise: Array) -> Crossing:
        """The crossing of a Brownian bridge.

        `noise` is sigma sqrt(h), and x is the state at which the slope of f is taken.
        """
        slopes, moves, here = self._slopes(x, noise)
        variance = (slopes**2).mean(axis=0)
        towards = _steepest(slopes, moves)
        product = self._straightened(x, here, towards, np.minimum(a, b), np.abs(a - b))
        chance = np.where((a <= 0) | (b <= 0), 1, np.exp(-2 * product / variance))
        # A straight line would cross at a / (a + |b|) of the step. A bridge does so sooner on
        # average, by the factor z M(z), where M is Mills's ratio.
        z = np.minimum((a + np.abs(b)) / np.sqrt(variance), 1e6)
        when = a / (a + np.abs(b)) * z * np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2))
        when = np.where(a <= 0, 0, np.nan_to_num(when, nan=1))
        return Crossing(chance, when, towards, np.sqrt(variance))

    def _straightened(
        self, x: Array, here: Array, towards: Array, gap: Array, back: Array
    ) -> Array:
        """a b for an f that is straight and has the same slope at x, where it is `here`.

        The level lies `gap` above that, and the step's other end `back` below. Going as far as a
        straight f would need shows the bend, and an exponential with that bend gives the distance.
        """
        ways = np.array([gap, -back])
        moves = towards[:, None] * ways
        probes = x[:, None] + np.where(np.isfinite(moves), moves, 0)
        try:
            share = (self.f(probes.reshape(len(x), -1)).reshape(ways.shape) - here) / ways
        except Exception:  # f need not be defined where no path goes
            share = np.ones_like(ways)
        # That share is (e^z - 1) / z, whose logarithm is about z / 2 + z^2 / 24.
        z = np.maximum(np.sqrt(36 + 24 * np.log(share.clip(1 / 2))) - 6, LEAST_EXPONENT)
        scale = np.where(np.isfinite(z) & (np.abs(z) > 1e-6), np.log1p(z) / z, 1)
        near, further = scale * np.abs(ways)
        return np.asarray(near * (near + further))

    def shifted(self, x: Array, a: Array, b: Array, level: float, noise: Array) -> Crossing:
        """The crossing for an f that jumps. x is the state at the end of the step."""
        move = CONTINUITY_CORRECTION * self._moves(x, noise, 1)[:, 0] * ((b > 0) & (a < np.inf))
        up, down = self.f(x + move) >= level, self.f(x - move) >= level
        chance, when = (up | down | (a <= 0)).astype(float), (a > 0).astype(float)
        return Crossing(chance, when, np.where(up, move, -move), np.zeros(len(a)))

    def beyond(
        self, x: Array, towards: Array, rise: Array, level: Array, noise: Array
    ) -> tuple[Array, Flags]:
        """From the states x of crossings, states beyond the level; and whether each is placed.

        The bridge can only guess at a strong bend. So a crossing is placed if Newton's method finds
        the level, and not much further away than a straight f says. See Crossing for `towards` and
        `rise`; `noise` has a column for each crossing.
        """
        gap = level - self.f(x)
        move = towards * (OVERSHOOT * gap if self.has_slope else 1)
        move = np.where((gap > 0) & np.isfinite(move), move, 0)
        x, crossed = x + move, x
        allowed = MOST_DETOUR * np.linalg.norm(move, axis=0)
        for _ in range(NEWTON_STEPS * self.has_slope):
            gap = level - self.f(x)
            if not (short := np.flatnonzero(gap > 0)).size:
                break
            # The nudges shrink with the gap, or they would step over a small target.
            scale = np.minimum(gap[short] / rise[short], 1)
            slopes, moves, _ = self._slopes(x[:, short], noise[:, short] * scale)
            move = OVERSHOOT * gap[short] * _steepest(slopes, moves)
            x[:, short] += np.where(np.isfinite(move), move, 0)
        return x, (self.f(x) >= level) & (np.linalg.norm(x - crossed, axis=0) <= allowed)

    def is_repelled(self, t: float, inner: Array, outer: Array, noise: Array) -> Flags:
        """Whether the drift repels like 1 / distance, from states either side of the level.

        The bridge ignores the drift, and so do the steps within their own length of the level.
        """
        variances = (self.pool**2).mean(axis=1, keepdims=True) * (noise / noise.max(axis=0)) ** 2

        def strength(inwards: Array) -> Array:
            drift = self.scores.drift_or_nan(t, inner + inwards)
            return np.asarray(np.where(variances > 0, inwards * drift / variances, 0).sum(axis=0))

        # For a singular drift this is the same at any distance. For any other it grows with that.
        near, far = (strength(STAND_BACK**k * (inner - outer)) for k in (1, 2))
        return np.asarray((near > MOST_REPULSION) & (np.abs(far - near) < near / 2))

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
            for scale in RAY_SCALES:
                outer = start + scale * rays
                if (beyond := self.f(outer) >= level).any() and self.f(start)[0] < level:
                    below, above = map(self.f, self.onto(level, start, outer[:, beyond], 40))
                    return bool((above - below > LEAST_JUMP * (level - self.f(start))).any())
        nudged = states + 1e-6 * (np.roll(states, 1, axis=1) - states)
        return bool(np.mean(self.f(nudged) == self.f(states)) > 1 / 2)

    def _slopes(self, x: Array, noise: Array) -> tuple[Array, Array, Array]:
        """The change of f along each of the moves; those moves; and f at x.

        The smaller of a forward and a backward difference counts, so a jump of f is no slope.
        """
        moves = self._moves(x, noise, min(SLOPE_DIRECTIONS, self.pool.shape[1]))
        here, nudges = self.f(x), NUDGE * moves
        up, down = (
            self.f(side(x[:, None], nudges).reshape(len(x), -1)).reshape(moves.shape[1:]) - here
            for side in (np.add, np.subtract)
        )
        slopes = np.where(np.abs(up) < np.abs(down), up, -down) / NUDGE
        return np.where(np.isfinite(slopes), slopes, 0), moves, here

    def _moves(self, x: Array, noise: Array, count: int) -> Array:
        """Directions from the pool, each a step's worth of noise, of shape (d, count, n).

        The low digits of the coordinates choose among them, so the random streams are left alone.
        """
        first = (np.frexp(x)[0].sum(axis=0) * 2**40).astype(np.int64)
        chosen = (first + np.arange(count)[:, None]) % self.pool.shape[1]
        return np.asarray(noise.reshape(len(noise), 1, -1) * self.pool.take(chosen, axis=1))


def _steepest(slopes: Array, moves: Array) -> Array:
    """The combination of the moves that raises f by 1 with the least noise."""
    return np.asarray(np.einsum("dkn,kn->dn", moves, slopes) / (slopes**2).sum(axis=0))
