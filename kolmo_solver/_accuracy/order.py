"""Assumption: the differences between a step and its half go on shrinking as they have so far.

If each is `ratio` times the one before, those still to come add up to ratio / (1 - ratio) times
the last: a third at order two, all of it at order one, and 2.4 times it at order one half, which
is that of anything that watches a path continuously.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._checks import Array

ORDER_ONE, ORDER_HALF = 2**-1, 2**-0.5
FASTEST = 1 / 3  # the least ratio that is believed; the scheme's order two would give 1 / 4
SLOWEST = 0.75  # the greatest; order one half would give 0.71
# A difference with more than this share of phi's variance is between paths that chaos has parted.
# Its variance then says nothing of the order.
COUPLED = 0.5
ONE_WAY = 0.5  # see one_way
SIGNIFICANT = 2  # standard errors, beyond which a mean is taken to be real
MOST_CHANGE = 0.1  # of the law of a mode when the step is halved, in its standard deviations
# Of a mode's way from the start: less noise than that need not be resolved.
LEAST_RESOLVED_SPREAD = 1e-3


class Difference(NamedTuple):
    """phi at a step, minus phi at twice that step, on the same noise."""

    mean: Array
    variance: Array
    outlier: Array  # its largest size
    paths: int

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.variance / self.paths)

    def variance_range(self, outlier: Array) -> tuple[Array, Array]:
        """Bounds on the true variance, if a single difference can be as large as `outlier`.

        They are one standard error either way, and the upper one allows for one more of that size.
        """
        error = outlier * self.stderr
        one_more = outlier**2 / self.paths
        return np.maximum(self.variance - error, 0), self.variance + error + one_more


class Convergence(NamedTuple):
    """What two or more differences show, each at half the step of the one before."""

    ratio: Array
    # The last difference may be small by accident, as when it changes its sign. This is the least
    # that the earlier ones make plausible.
    least_difference: Array

    @classmethod
    def of(
        cls,
        differences: Sequence[Difference],
        phi_variance: Array,
        watches: NDArray[np.bool_],
        passage: bool,
    ) -> "Convergence":
        """`watches` marks the events of an equation with a clock, and passages to a thin target.

        See keeps_record for clocks. In a first `passage` the differences' variance shrinks at order
        one half, but their mean at order one.
        """
        before, last = differences[-2:]
        by_means = (abs(last.mean) - last.stderr) / (abs(before.mean) + before.stderr + 1e-300)
        by_variances = _by_variances(differences, phi_variance)
        if passage:
            by_variances = np.maximum(by_variances**2, ORDER_ONE)
        ratio = np.maximum(by_means, by_variances).clip(FASTEST, SLOWEST)
        real = np.maximum(abs(before.mean) - SIGNIFICANT * before.stderr, 0)
        least_difference = ratio**2 * real  # even if the order had doubled, this much would be left
        if passage:  # its bias has two parts of opposite sign, and stands still where they cross
            has_turned = -np.sign(before.mean) * last.mean > SIGNIFICANT * last.stderr
            least_difference = np.where(has_turned, real, least_difference)
        # An event that watches the path has order one half. Only a few paths differ between two
        # levels, too few to measure that on, so it is assumed. An event need not depend on its
        # equation's clock, so it must also change one way; a bridge's chances change both ways.
        crossing = watches & (passage | one_way(differences))
        earlier = [
            abs(difference.mean) * ORDER_HALF**k
            for k, difference in enumerate(differences[-2::-1], 1)
        ]
        return cls(
            np.where(crossing, np.maximum(ratio, ORDER_HALF), ratio),
            np.where(crossing, np.mean(earlier, axis=0), least_difference),
        )

    @property
    def bias_factor(self) -> Array:
        """The bias, in multiples of the last difference."""
        return self.ratio / (1 - self.ratio)


def _by_variances(differences: Sequence[Difference], phi_variance: Array) -> Array:
    """The ratio by which the differences' variance shrinks with each halving of the step.

    Variances show the order long before the means stand out of their noise. The order is taken to
    be one, unless they rule that out.
    """
    first, last, halvings = differences[0], differences[-1], len(differences) - 1
    first_low, first_high = first.variance_range(np.maximum(first.outlier, last.outlier))
    last_low, last_high = last.variance_range(last.outlier)
    low = (last_low / (first_high + 1e-300)) ** (1 / halvings)
    high = (last_high / (first_low + 1e-300)) ** (1 / halvings)
    coupled = last.variance < COUPLED * phi_variance
    return np.where(coupled, np.clip(ORDER_ONE, low, high), ORDER_ONE)


def change_of_law(coarse: Array, fine: Array, start: Array) -> float:
    """The largest change of a mode's mean or spread beyond its noise, in units of that spread.

    Where an event has one outcome on nearly all paths, its differences vanish whether or not the
    steps have converged. The states, of shape (d, n), then have to show it.
    """
    if (n := fine.shape[1]) < 2:
        return 0.0
    spread = np.maximum(fine.std(axis=1), coarse.std(axis=1))
    moved = np.abs((fine - coarse).mean(axis=1))
    widened = np.abs(fine.std(axis=1) - coarse.std(axis=1))
    noise = 2 * SIGNIFICANT * (fine - coarse).std(axis=1) / n**0.5  # for the largest of many modes
    travel = np.abs(fine - start).mean(axis=1)
    least = LEAST_RESOLVED_SPREAD * travel + 1e-9 * np.abs(fine).max() + 1e-300
    return float(((np.maximum(moved, widened) - noise) / (spread + least)).max())


def keeps_record(states: Array) -> bool:
    """Whether one of these coordinates (rows) has stood still on some paths and not on others.

    That is the mark of a clock, such as dy = (x > 1) dt. The event y > 0 then says whether x has
    ever been above 1, so it watches the whole path, and its bias has order one half.
    """
    ties = (np.diff(np.sort(states, axis=1), axis=1) == 0).sum(axis=1)
    return bool(((ties > 0) & (ties < states.shape[1] - 1)).any())


def one_way(differences: Sequence[Difference]) -> NDArray[np.bool_]:
    """Whether the net change of an event is a large share of all the paths on which it changes.

    A finer step finds more crossings of a level, and loses none. Other events change both ways.
    """
    net = sum(abs(difference.mean) * difference.outlier for difference in differences)
    changes = sum(difference.variance for difference in differences)
    return np.asarray(net >= ONE_WAY * changes)
