"""Running means and standard errors."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array, Flags
from .._jit import compiled


@dataclass
class Moments:
    """The mean and the summed squared distance from it, of `count` samples of an array."""

    count: int
    mean: Array
    scatter: Array

    @classmethod
    def empty(cls, count: int, *shape: int) -> "Moments":
        return cls(count, np.full(shape, np.nan), np.full(shape, np.nan))

    @classmethod
    def single(cls, sample: Array) -> "Moments":
        return cls(1, sample, np.zeros_like(sample))

    @classmethod
    def of(cls, samples: Array) -> "Moments":
        """Over the last axis."""
        n = samples.shape[-1]
        return cls(n, samples.mean(axis=-1), n * samples.var(axis=-1))

    def fill(self, first: int, values: Array, weights: Array) -> None:
        """From step `first` on, set entry [j, r, i] from values[j, i, :] * weights[j, r, :]."""
        _moments(values, weights, self.mean[first:], self.scatter[first:])

    def fill_time(self, time: int, values: Array) -> None:
        """Set entry [time, i] from values[i, :]."""
        ones = np.ones((1, 1, values.shape[1]))
        _moments(values[None], ones, self.mean[time, None, None], self.scatter[time, None, None])

    def without(self, columns: Flags) -> "Moments":
        """As if those entries of the last axis were 0."""
        return Moments(
            self.count, np.where(columns, 0, self.mean), np.where(columns, 0, self.scatter)
        )

    def __add__(self, other: "Moments") -> "Moments":
        count, delta = self.count + other.count, other.mean - self.mean
        between = delta**2 * (self.count * other.count / count)
        mean = self.mean + delta * (other.count / count)
        return Moments(count, mean, self.scatter + other.scatter + between)

    @property
    def variance(self) -> Array:
        return np.maximum(self.scatter, 0) / (self.count - 1)

    @property
    def stderr(self) -> Array:
        return np.sqrt(np.maximum(self.scatter, 0) / (self.count * (self.count - 1)))


@compiled
def _moments(values: Array, weights: Array, mean: Array, scatter: Array) -> None:
    """Over paths, the mean and the scatter of values[j, i] * weights[j, r]."""
    steps, m, n = values.shape
    for j in range(steps):
        for r in range(weights.shape[1]):
            for i in range(m):
                # Measuring from the first path avoids cancellation around a large mean.
                origin, total, square = values[j, i, 0] * weights[j, r, 0], 0.0, 0.0
                for p in range(1, n):
                    delta = values[j, i, p] * weights[j, r, p] - origin
                    total += delta
                    square += delta * delta
                mean[j, r, i] = origin + total / n
                scatter[j, r, i] = square - total * total / n
