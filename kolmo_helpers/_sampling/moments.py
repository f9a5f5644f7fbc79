"""Running means and standard errors."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._series import recursion as compiled


@dataclass
class Moments:
    """The mean and the summed squared deviation of `count` samples of an array."""

    count: int
    mean: Array
    scatter: Array

    @classmethod
    def empty(cls, count: int, *shape: int) -> "Moments":
        return cls(count, np.full(shape, np.nan), np.full(shape, np.nan))

    @classmethod
    def single(cls, sample: Array) -> "Moments":
        return cls(1, sample, np.zeros_like(sample))

    def fill(self, first: int, values: Array, weights: Array) -> None:
        """From step `first` on, set entry [j, r, i] from values[j, i, :] * weights[j, r, :]."""
        compiled.moments(values, weights, self.mean[first:], self.scatter[first:])

    def __add__(self, other: "Moments") -> "Moments":
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap**2 * (self.count * other.count / count)
        mean = self.mean + gap * (other.count / count)
        return Moments(count, mean, self.scatter + other.scatter + between)

    @property
    def stderr(self) -> Array:
        return np.sqrt(np.maximum(self.scatter, 0) / (self.count * (self.count - 1)))
