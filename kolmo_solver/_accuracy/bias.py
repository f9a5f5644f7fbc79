"""A measured bias of the time step: the error that it adds, and whether it is too large.

Arrays have shape (times, observables). `noise` is always the standard error of u itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array

Z95 = 1.96
WIDTH = 2.1  # of `error`: Z95, and a margin for skewed samples and an estimated standard error
# A bias is large beyond so many standard errors of u. Before the final time the unit is the largest
# standard error of the whole curve, since the noise starts from zero.
LIMIT_AT_END, LIMIT_BEFORE = 1.5, 2.5
MOST_DOUBTFUL = 2.5  # times that limit, for a bias and its own noise together
BIAS_AIM = 0.5  # standard errors of bias, which the step that a message recommends should have


def with_unseen(stderr: Array, outlier: Array, n: float) -> Array:
    """The standard error, widened for an event that none of the n paths has met.

    By the rule of three, its probability may still be 3 / n. It would change phi by `outlier`.
    """
    return np.asarray(np.hypot(stderr, 3 / Z95 * outlier / n))


@dataclass(frozen=True)
class Bias:
    """A measured bias, with the standard error of that measurement."""

    mean: Array
    stderr: Array

    @property
    def significant(self) -> Array:
        """Its size, less what its own noise could explain at any of the times and observables."""
        threshold = np.full((len(self.mean), 1), _largest_of(self.mean.size))
        threshold[-1] = _largest_of(self.mean.shape[1])  # the final time is judged on its own
        return np.maximum(np.abs(self.mean) - threshold * self.stderr, 0)

    def error(self, stderr: Array) -> Array:
        """Two steps may show only half of a bias, so its significant part counts twice."""
        return WIDTH * np.hypot(stderr, self.stderr) + np.abs(self.mean) + self.significant

    def is_large(self, noise: Array) -> bool:
        return bool((self.significant > _limit(noise)).any())

    def may_be_large(self, noise: Array, stderrs: float) -> bool:
        """Whether, with so many of its own standard errors, it is far beyond the limit."""
        return _largest(np.hypot(self.mean, stderrs * self.stderr) / _limit(noise)) > MOST_DOUBTFUL

    def matters(self, noise: Array) -> bool:
        return self.is_large(noise) or self.may_be_large(noise, stderrs=1)

    def excess(self, noise: Array) -> float:
        """How many times smaller the bias should be."""
        size = np.where(self.significant > 0, np.abs(self.mean) - self.stderr, 0)
        return _largest(size / _limit(noise)) * LIMIT_AT_END / BIAS_AIM

    def describe(self, t: Array, noise: Array) -> str:
        size = self.significant if self.is_large(noise) else np.abs(self.mean) + self.stderr
        worst = np.unravel_index(np.nanargmax(size / _limit(noise)), noise.shape)
        bias = f"{self.mean[worst]:.2g} ± {self.stderr[worst]:.1g} at t = {t[worst[0]]:.6g}"
        verb = "biases" if self.is_large(noise) else "may bias"
        return f"The time step {verb} u by {bias}, against a standard error of {noise[worst]:.1g}."


def rounding(u: Array) -> Array:
    """The size of rounding errors in u. A noise or a bias below it means nothing."""
    return np.asarray(1e-12 * np.abs(u).max(axis=0) + 1e-300)


def round_up(factor: float) -> int:
    """The first of 2, 5, 10, 20, 50, ... that is at least `factor`."""
    decade = 10 ** math.floor(math.log10(min(max(factor, 2), 1e30)))
    return int(decade * next((k for k in (1, 2, 5) if k * decade >= max(factor, 2)), 10))


def power_of_two(factor: float) -> int:
    """The first of 2, 4, 8, ... that is at least `factor`."""
    return int(2 ** math.ceil(math.log2(min(max(factor, 2), 1e30))))


def _limit(noise: Array) -> Array:
    limit = np.repeat(LIMIT_BEFORE * noise.max(axis=0, keepdims=True), len(noise), axis=0)
    limit[-1] = LIMIT_AT_END * noise[-1]
    return limit


def _largest(ratios: Array) -> float:
    """The largest ratio that is not NaN."""
    return float(np.fmax.reduce(ratios, axis=None, initial=0))


def _largest_of(count: int) -> float:
    """Standard errors that the largest of so many normal variables seldom exceeds."""
    return math.sqrt(4 + 2 * math.log(count))
