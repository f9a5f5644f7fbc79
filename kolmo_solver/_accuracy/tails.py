"""Assumption: the sample has seen what carries the mean.

If a few paths carry the mean, the next few may carry as much again. The standard error comes from
the same few, so it is too small just when the mean is. The test is on the share of the largest:

    max |phi - mean|  <=  MOST_SHARE * sum |phi - mean|.

A sample that fails it is still accepted if phi itself cannot be much larger, as an indicator
cannot. Either way, the error allows for one more path that lies as far out as is plausible. Its
distance from the mean is called the outlier.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array, Flags
from .._equation.problem import Problem
from .._jit import compiled
from .bias import Z95

MOST_SHARE = 0.01  # of the sum of |phi - mean|, for one path; then lognormal means are covered
# If one of so many paths still has this share, sampling is given up. It would take hours, and would
# end only when the sample happened to look good.
STALLED_SHARE, STALLED_PATHS = 0.05, 1_000_000
NEXT_RECORD = 3  # in a heavy tail, the next record is about so many times the last
# A tail is heavy if its extreme exceeds so many times the mean of |phi - mean|. A small sample of a
# squared normal, which is harmless, reaches about that.
USUAL_EXTREME = 20
# phi is treated as an event if this share of the paths have the same value as their neighbour.
TIED = 0.1
LEAST_HITS = 10  # for the standard error of a probability to be good to a sixth
# A payoff, which is 0 on most paths, has a light tail if two things hold. Just beyond the sample it
# grows by no more than LIGHT_GROWTH, as exp(0.8 z) does. And its largest hit has no more than
# LIGHT_SHARE of the sum of |phi - mean|, which takes some ten hits.
LIGHT_GROWTH, LIGHT_SHARE = 50, 0.2
# `estimate` would rather draw so many times the paths than put a very wide range in its error.
MOST_WAIT = 100
TINY = 1e-145  # a spread whose square underflows, or nearly
USE_EXCEEDS = (
    "If the event is that some f(x) is at least a level, call "
    "estimate(sde, observables.exceeds(f, level), rtol=0.1), which finds it however small."
)

KEPT_STATES = 32  # for the rays; the outermost lies some two standard deviations out
RAY_SCALES = 4.0 ** np.arange(11)  # of those states, about their median
JUMP_SHARE, BESIDE_A_JUMP = 0.9, 3  # of phi's range, and values; mere growth does not give both
ASTRONOMICAL = 1e100  # a phi that grows to this before its rays end has overflowed, and no bound


@dataclass
class Tails:
    """The extremes of a sample. Arrays have shape (times, observables)."""

    count: int
    low: Array
    high: Array
    absolute_sum: Array  # the sum of |value - mean|
    ties: Array  # the paths whose value equals that of the path before

    @classmethod
    def empty(cls, count: int, times: int, m: int) -> "Tails":
        return cls(count, *np.full((4, times, m), np.nan))

    @classmethod
    def of(cls, values: Array) -> "Tails":
        """At one time, from values of shape (observables, paths)."""
        tails = cls.empty(values.shape[1], 1, len(values))
        tails.fill(0, np.array(values, float, order="C"))
        return tails

    def fill(self, time: int, values: Array) -> None:
        _fill(values, self.low[time], self.high[time], self.absolute_sum[time], self.ties[time])

    def __add__(self, other: "Tails") -> "Tails":
        return Tails(
            self.count + other.count,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.absolute_sum + other.absolute_sum,
            self.ties + other.ties,
        )

    @property
    def range(self) -> Array:
        return self.high - self.low

    @property
    def tied(self) -> NDArray[np.bool_]:
        return self.ties > TIED * self.count

    @property
    def underflow(self) -> Array:
        """An outlier that makes up for a variance that underflows; 0 if the values are not so tiny.

        The variance is at most the mean of |value - mean| times the range, and neither underflows.
        """
        root = np.sqrt(self.absolute_sum) * np.sqrt(self.range)  # of the count times that bound
        return np.where(self.range < TINY, root * Z95 / 3, 0)

    def without(self, columns: Flags) -> "Tails":
        """As if those observables were 0."""
        arrays = self.low, self.high, self.absolute_sum, self.ties
        return Tails(self.count, *(np.where(columns, 0, array) for array in arrays))

    def extreme(self, mean: Array) -> Array:
        return np.maximum(self.high - mean, mean - self.low)

    def is_heavy(self, mean: Array) -> NDArray[np.bool_]:
        return self.extreme(mean) > USUAL_EXTREME * self.absolute_sum / self.count

    def has_stalled(self, mean: Array) -> NDArray[np.bool_]:
        """Whether one path keeps a large share in a huge sample. A rare event's share does fall."""
        large = self.extreme(mean) > STALLED_SHARE * self.absolute_sum
        return large & ~self.tied & (self.count >= STALLED_PATHS)

    def event_size(self, u: Array) -> Array:
        """For each observable that is like an event, by how much one path can change; else 0.

        An event that has been constant all along the curve u has the size 1.
        """
        size = np.maximum(np.where(self.tied, self.range, 0), self.underflow).max(axis=0)
        return np.where((size == 0) & np.isin(u, (0, 1)).all(axis=0), 1.0, size)

    def judge(
        self, mean: Array, ranges: "Ranges", room: Array, scatter: Array | float = 0
    ) -> tuple[Array, Array]:
        """The outlier, and the shortfall.

        The shortfall is the factor by which the paths must grow, at least, before the mean can be
        trusted; 1 if it can be. `room` is the largest error that the caller can spare for a tail.
        A caller that draws until the test passes gives `scatter`: see `_shortfall`.

        The first of these rules that holds gives the outlier, and the mean can then be trusted:

            1. No path has too large a share. The next is then like the most extreme so far.
            2. phi's range bounds every path.
            3. Rule 1 holds at a later time, with a larger outlier. Paths spread as time goes on.

        But it is at least a jump of phi just beyond the sample, which no path has met yet.
        """
        shortfall, observed = self._shortfall(mean, scatter), self._next_record(mean)
        passes = shortfall <= 1
        bound = self._bound(ranges, room, can_wait=np.any(scatter) & (shortfall <= MOST_WAIT))
        later = np.maximum.accumulate(np.where(passes, observed, 0)[::-1])[::-1]
        rules = [passes, np.isfinite(bound), later > observed]
        outlier = np.select(rules, [observed, np.maximum(bound, self.range), later], observed)
        outlier = np.maximum(outlier, np.where(ranges.jump > 2 * self.range, ranges.jump, 0))
        return outlier, np.where(np.any(rules, axis=0), 1.0, shortfall)

    def _shortfall(self, mean: Array, scatter: Array | float) -> Array:
        """By what factor the paths must grow to pass the test at the top of this file.

        A caller that draws until it passes would stop just when the largest value is by chance too
        low, and the mean with it. So in a heavy tail the root of `scatter`, the sum of (value -
        mean)^2, is tested in place of the largest value. One lucky sample cannot fool that.
        """
        heavy = self.is_heavy(mean) & ~self.tied
        record = np.maximum(self.extreme(mean), np.where(heavy, np.sqrt(scatter), 0))
        allowed = self.absolute_sum * max(MOST_SHARE, USUAL_EXTREME / self.count)
        allowed += 1e-12 * np.abs(mean)  # rounding errors are no tail
        excess = np.where(self.range > 0, record / allowed, 1 / MOST_SHARE)
        # The share of one rare hit falls as 1 / n. That of a heavy tail falls more slowly.
        return np.where(self.tied, excess, excess**2)

    def _next_record(self, mean: Array) -> Array:
        """How far out one more path may lie, by the sample alone: an event may flip entirely."""
        growth = np.where(self.is_heavy(mean), NEXT_RECORD, 1)
        return np.where(self.tied, self.range, growth * self.extreme(mean))

    def _bound(self, ranges: "Ranges", room: Array, can_wait: Flags) -> Array:
        """How far out a path can lie, by phi's range; infinity where none of three cases holds."""
        # phi is bounded, as an indicator is. But a sample of twice that range disproves it, and a
        # range too wide for the room is not worth using if more paths will do.
        is_plausible = self.range <= 2 * ranges.whole
        is_worth_using = ~can_wait | (3 * ranges.whole / self.count <= room)
        is_bounded = np.isfinite(ranges.whole) & (self.tied | (is_plausible & is_worth_using))
        # Paths do not go far beyond the sample, so phi's range near it serves, unless outgrown.
        near = np.where(self.range <= ranges.near, ranges.near, np.inf)
        # phi is a payoff that grows slowly. Its tail is light, so a few hits show it well enough.
        has_enough_hits = self.range <= LIGHT_SHARE * self.absolute_sum
        is_light = self.tied & (near <= LIGHT_GROWTH * self.range) & has_enough_hits
        # Or that nearby range is too small to matter, even if three paths span all of it.
        is_slight = 3 * near / self.count <= room
        bounds = [ranges.whole, NEXT_RECORD * self.range, near]
        return np.select([is_bounded, is_light, is_slight], bounds, np.inf)


def describe(tails: Tails, mean: Array, shortfall: Array) -> str:
    """What is wrong with the sample, where it is worst."""
    worst = np.unravel_index(np.argmax(shortfall), shortfall.shape)
    name = "phi" if shortfall.shape[1] == 1 else f"phi[{worst[1]}]"
    if tails.range[worst] == 0:
        return (
            f"{name} is {mean[worst]:.3g} on all {tails.count:,} paths, but has no bound further "
            "out, so they say nothing of its mean."
        )
    share = tails.extreme(mean)[worst] / tails.absolute_sum[worst]
    return (
        f"A few paths carry the mean of {name}: one of {tails.count:,} has {share:.1%} of the "
        "summed distances from that mean, so its tail is too heavy, or too rare, for an error bar."
    )


@compiled
def _fill(values: Array, low: Array, high: Array, absolute_sum: Array, ties: Array) -> None:
    m, n = values.shape
    for i in range(m):
        row = values[i]
        least = most = row[0]
        total = 0.0
        for p in range(n):
            least = min(least, row[p])
            most = max(most, row[p])
            total += row[p]
        mean, distance, equal = total / n, 0.0, 0
        for p in range(n):
            distance += abs(row[p] - mean)
        for p in range(1, n):
            equal += row[p] == row[p - 1]
        low[i], high[i], absolute_sum[i], ties[i] = least, most, distance, equal


class Ranges(NamedTuple):
    """The range of phi beyond the sample, which bounds what an unseen path could contribute.

    phi is evaluated along rays from the median state through some of the paths' states, at 1, 4,
    16, ... times their distance. It need only be defined where paths go, so a ray ends where phi
    raises, and NaN is passed over. Each field has one number for each observable.
    """

    whole: Array  # infinite if phi keeps growing, as a payoff does; 0 if no noise reaches it
    near: Array  # out to four times as far as the states, or else to where phi first changes
    jump: Array  # within those four times, one that makes up nearly all of the range; else 0

    @classmethod
    def unknown(cls, m: int) -> "Ranges":
        return cls(np.full(m, np.inf), np.full(m, np.inf), np.zeros(m))

    @classmethod
    def of(cls, problem: Problem, states: Array) -> "Ranges":
        """From states of shape (d, n), in the user's coordinates."""
        centre = np.median(states, axis=1, keepdims=True)
        rays = np.hstack([states - centre, centre - states])  # both ways: it may lie at the edge
        low, high = np.full((2, problem.m), np.nan)
        indicator, widths, seen = np.ones(problem.m, bool), [], []
        for scale in RAY_SCALES:
            values, rays = _along(problem, centre, rays, scale)
            seen.append(values)
            low = np.fmin(low, np.fmin.reduce(values, axis=1, initial=np.nan))
            high = np.fmax(high, np.fmax.reduce(values, axis=1, initial=np.nan))
            indicator &= (np.isin(values, (0, 1)) | np.isnan(values)).all(axis=1)
            widths.append(np.where(np.isnan(high - low), np.inf, high - low))
        settled = (widths[-1] <= 2 * widths[-3]) & (widths[-1] < ASTRONOMICAL)
        whole = np.where(indicator, 1.0, np.where(settled, widths[-1], np.inf))
        beyond = np.array(widths[1:])
        return cls(whole, np.where(beyond > 0, beyond, np.inf).min(axis=0), _jump(seen[:2]))


def _jump(parts: list[Array]) -> Array:
    """The widest gap in each row, if it is a jump: it has a few values on either side."""
    values = np.sort(np.nan_to_num(np.hstack(parts), nan=np.inf, posinf=np.inf))
    gaps = np.diff(values)[:, BESIDE_A_JUMP - 1 : 1 - BESIDE_A_JUMP].max(axis=1, initial=0)
    span = values.max(axis=1, initial=-np.inf) - values.min(axis=1, initial=np.inf)
    return np.where(gaps > JUMP_SHARE * span, gaps, 0)


def _along(problem: Problem, centre: Array, rays: Array, scale: float) -> tuple[Array, Array]:
    """phi at this scale, of shape (m, n), and the rays that go on.

    If phi raises, the longer half of them ends: that takes far fewer calls than trying each.
    """
    rays = rays[:, np.argsort(np.linalg.norm(rays, axis=0), kind="stable")]
    while rays.size:
        try:
            return problem.observe(centre + scale * rays).astype(float), rays
        except Exception:
            rays = rays[:, : rays.shape[1] // 2]
    return np.empty((problem.m, 0)), rays
