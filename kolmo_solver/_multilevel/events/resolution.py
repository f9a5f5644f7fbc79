"""Whether a pair of steps is short enough for its agreement on a first passage to mean anything.

The bias is read from the difference between two steps. But a path that has stopped shows nothing
more, so steps that are all far too long can agree on a wrong value. opinion.py finds out if that is
too low. These signs show that it is too high, and the levels then begin at a finer pair:

    spurious   an unstable step carries the paths over the level
    growing    a slightly unstable one lets them drift there, and the longer step gets there sooner
    relaxed    f forgets its value within a step, so it is no bridge, and nearly all paths "cross"

A few paths may be the whole of a small probability. So the share of spurious crossings counts as
bias, and so does the share of the paths with one of these signs:

    peaked     with little noise, f may have crossed the level and returned between two steps
    unplaced   the level is not near where the bridge put it, as f is strongly bent
    repelled   the drift is singular at the level, and may forbid the crossing
"""

import numpy as np

from ..._accuracy.order import SIGNIFICANT
from ..._checks import Array, Indices

MOST_SPURIOUS = 0.01  # of the paths, for a pair that is still used
MOST_DELAY = 0.2  # between two stopping times that count as the same, as a share of either
# A step is unstable in a coordinate if the trapezoid's correction exceeds its spread over the paths
# plus this share of its distance from x0. The second part is for coordinates without noise.
LEAST_JOLT = 0.01
SMOOTH = 5  # if f moves by over so many times s in a step, the drift decides a crossing
# With noise, the paths that pass near a peak are about twice those on which a pair disagrees. Their
# bias shows in that disagreement, so four times as many are allowed.
PEAKS_PER_CHANGE = 4
# By reflection, half of the paths that cross in a step also end it beyond the level. If far fewer
# do, f has relaxed. That is judged once the share LEAST_CROSSED of the paths have crossed.
LEAST_LANDED, LEAST_CROSSED = 1 / 16, 0.1
MOST_PASSED = 0.1  # for each path that lands
LEAST_MASS = 1e-10  # of all crossings, below which their times are those of chance outliers


class History:
    """What each path of one step length has shown. It counts with its chance of survival."""

    def __init__(self, n: int) -> None:
        self.survival = np.ones(n)
        self.crossed, self.time = np.zeros((2, n))  # sums of chance, and of chance * time, after 0
        self.landed = 0.0  # the part of all `crossed` that ended its step beyond the level
        self.first_step = np.inf
        # These are gathered on a pair's fine paths alone.
        self.spurious = np.zeros(n)  # the part of `crossed` that an unstable step caused
        self.passed = 0.0  # the paths that went by much nearer to the level than a step's two ends
        self.unplaced = np.zeros(n)  # the part for which the level is not where the bridge took it
        self.repelled = np.zeros(n)  # the part that a drift which is singular there may forbid
        self.shares: list[tuple[float, float]] = []  # (t, the share stopped by t), for each step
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
        if self.crossed.mean() <= LEAST_MASS:
            return np.inf
        times = self.time / (self.crossed + 1e-300)
        return float(np.quantile(times, 0.5, weights=self.crossed, method="inverted_cdf"))


def miscounts(coarse: History, fine: History, T: float) -> Array:
    """Of shape (4, paths). The rows' means are the chances that are in each Miscount."""
    one, other = coarse.stopping_times(T), fine.stopping_times(T)
    delayed = np.abs(one - other) > MOST_DELAY * other
    changes = np.maximum(delayed, np.abs(coarse.survival - fine.survival))
    # A peak matters if the path then never stops, or only much later.
    matters = np.maximum(fine.survival, other - fine.first_peak > MOST_DELAY * other)
    peaks = matters * np.isfinite(fine.first_peak)
    return np.stack(
        [fine.spurious, peaks - PEAKS_PER_CHANGE * changes, fine.unplaced, fine.repelled]
    )


def is_growing(coarse: History, fine: History, T: float) -> bool:
    times = fine.stopping_times(T)
    delay = coarse.stopping_times(T) - times
    noise = SIGNIFICANT * delay.std() / len(delay) ** 0.5
    return bool(abs(delay.mean()) - noise > MOST_DELAY * times.mean())


def is_thin(fine: History) -> bool:
    """Whether paths step over the target, which the bridge takes for a wall: order one half."""
    return fine.passed > MOST_PASSED * fine.landed


def has_relaxed(coarse: History, fine: History) -> bool:
    return bool(
        min(coarse.crossed.mean(), fine.crossed.mean()) > LEAST_CROSSED
        and fine.median_time() > coarse.first_step  # else the mesh is about to be graded anyway
        and fine.landed + fine.passed < LEAST_LANDED * fine.crossed.sum()
    )
