"""The numbers that the paths give, before anything has judged them."""

from dataclasses import dataclass

from .._checks import Array
from .average import Average, Method


@dataclass(frozen=True)
class WeightedMean:
    """For one row of the weights: the whole series, or a partial sum. A row for each time."""

    u: Array
    stderr: Array
    ess: Array  # the effective sample size
    mean_weight: Array

    @classmethod
    def of(cls, method: Method, average: Average, row: int) -> "WeightedMean":
        u, stderr = method.result(average)
        mean_weight = average.mass.mean[:, row, 0].copy()
        return cls(u[:, row], stderr[:, row], average.effective_size(row), mean_weight)
