"""Whether a pair of steps is short enough for its agreement on a first passage to mean anything.

The bias is read from the difference between two steps. But a path that has stopped shows nothing
more, so steps that are all far too long can agree on a wrong value. They do so in four ways:

    thrown     an unstable step throws the paths over the level
    growing    a slightly unstable one lets them drift there, and the longer step gets there sooner
    peaked     with little noise, f crosses the level and returns between two steps
    relaxed    f forgets its value within a step, so it is no bridge, and nearly all paths "cross"

A pair that shows any of these on many paths is not used, and the levels begin at a finer one. A few
thrown or peaked paths may still be the whole of a small probability, so their share counts as bias.
"""

import numpy as np

from ..._accuracy.order import SIGNIFICANT
from ..._checks import Array, Indices

MOST_DOUBT = 0.01  # the share of the paths that may have been thrown, or may have passed a peak
MOST_DELAY = 0.2  # between two stopping times that count as the same, as a share of either
# A coordinate is thrown if the trapezoid's correction to it exceeds its spread over the paths plus
# this share of its distance from x0. The second part is for coordinates without noise.
LEAST_THROW = 0.01
SMOOTH = 5  # if f moves by over so many times s in a step, the drift decides a crossing
# With noise, the paths that pass near a peak are about twice those on which a pair disagrees. Their
# bias shows in that disagreement, so four times as many are allowed.
PEAKS_PER_CHANGE = 4
# By reflection, half of the paths that cross in a step also end it beyond the level. If far fewer
# do, f has relaxed. That is judged once the share LEAST_CROSSED of the paths have crossed.
LEAST_LANDED, LEAST_CROSSED = 1 / 16, 0.1


class Signs:
    """What each path of one step length has shown. It counts with its chance of survival."""

    def __init__(self, n: int) -> None:
        self.survival = np.ones(n)
        self.crossed, self.time = np.zeros((2, n))  # sums of chance, and of chance * time, after 0
        self.landed = 0.0  # the part of all `crossed` that ended its step beyond the level
        self.first_step = np.inf
        # These two are gathered on a pair's fine paths alone.
        self.thrown = np.zeros(n)  # the part of `crossed` that was thrown beyond the level
        self.first_peak = np.full(n, np.inf)  # the time of one at which f may have crossed

    def cross(self, paths: Indices, chance: Array, time: Array) -> None:
        mass = self.survival[paths] * chance
        self.survival[paths] -= mass
        self.crossed[paths] += mass
        self.time[paths] += mass * time

    def stopping_times(self, T: float) -> Array:
        return self.time + T * self.survival

    def note_peaks(
        self, t: float, paths: Indices, rise: Array, gap: Array, fall: Array, variance: Array
    ) -> None:
        """For paths on which f rose to `gap` below the level at t, and fell in the next step.

        A sharp peak nearby is higher by half the difference of the rise and the fall. Both must be
        far beyond the noise: one alone is a jump of f, or of the level.
        """
        peak = (rise > 0) & (fall > 0) & (gap < np.abs(rise - fall) / 2)
        paths = paths[peak & (np.minimum(rise, fall) ** 2 > SMOOTH**2 * variance)]
        self.first_peak[paths] = np.minimum(self.first_peak[paths], t)

    def median_time(self) -> float:
        """Of the crossings."""
        times = self.time / (self.crossed + 1e-300)
        return float(np.quantile(times, 0.5, weights=self.crossed, method="inverted_cdf"))


def doubts(coarse: Signs, fine: Signs, T: float) -> Array:
    """Of shape (2, paths). The rows' means are the chances of a throw, and of an unseen peak."""
    one, other = coarse.stopping_times(T), fine.stopping_times(T)
    delayed = np.abs(one - other) > MOST_DELAY * other
    changes = np.maximum(delayed, np.abs(coarse.survival - fine.survival))
    # A peak matters if the path then never stops, or only much later.
    matters = np.maximum(fine.survival, other - fine.first_peak > MOST_DELAY * other)
    peaks = matters * np.isfinite(fine.first_peak)
    return np.stack([fine.thrown, peaks - PEAKS_PER_CHANGE * changes])


def is_growing(coarse: Signs, fine: Signs, T: float) -> bool:
    times = fine.stopping_times(T)
    delay = coarse.stopping_times(T) - times
    noise = SIGNIFICANT * delay.std() / len(delay) ** 0.5
    return bool(abs(delay.mean()) - noise > MOST_DELAY * times.mean())


def has_relaxed(coarse: Signs, fine: Signs) -> bool:
    return bool(
        min(coarse.crossed.mean(), fine.crossed.mean()) > LEAST_CROSSED
        and fine.median_time() > coarse.first_step  # else the mesh is about to be graded anyway
        and coarse.landed < LEAST_LANDED * coarse.crossed.sum()
    )
