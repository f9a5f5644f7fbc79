"""The check of tails for `solve` and `simulate`, which cannot draw more paths (see tails.py)."""

from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .bias import WIDTH, with_unseen
from .ranges import KEPT_STATES, Ranges
from .tails import LEAST_HITS, USE_EXCEEDS, Tails, describe


@dataclass
class FinalSample:
    """What is kept of the paths at the final time."""

    tails: Tails
    total: Array  # of phi, without weights
    hits: Array  # the paths on which phi is not zero
    states: Array  # a few

    @classmethod
    def of(cls, values: Array, states: Array) -> "FinalSample":
        """From phi, of shape (m, n), and the states in the user's coordinates."""
        hits = np.count_nonzero(values, axis=1)
        return cls(Tails.of(values), values.sum(axis=1), hits, states[:, :KEPT_STATES].copy())

    def __add__(self, other: "FinalSample") -> "FinalSample":
        return FinalSample(
            self.tails + other.tails, self.total + other.total, self.hits + other.hits, self.states
        )

    def judge(self, problem: Problem) -> tuple[Array, list[str]]:
        """What each observable's tail adds to its error, in quadrature, and the problem if any."""
        n = self.tails.count
        mean = self.total[None] / n
        # An allowance as large as all that any observable varies would be no error bar.
        room = np.nan_to_num(self.tails.absolute_sum, posinf=0).max(keepdims=True) / n
        outlier, shortfall = self.tails.judge(mean, Ranges.of(problem, self.states), room)
        shortfall[~np.isfinite(mean)] = 1  # that has its own message
        in_error = np.where(self.tails.tied, self.tails.range, self.tails.extreme(mean))
        allowance = WIDTH * with_unseen(np.zeros(1), np.where(outlier > in_error, outlier, 0), n)
        allowance = np.where(shortfall > 1, np.inf, allowance)[0]
        if self.hits.max() < LEAST_HITS:
            return allowance, [
                f"phi is non-zero on only {self.hits.max()} of {n:,} paths at the final time, "
                f"too few for an error bar. Raise n_samples. {USE_EXCEEDS}"
            ]
        if (shortfall > 1).any():
            remedy = "Raise n_samples, or call estimate, which draws on until that ends."
            return allowance, [f"{describe(self.tails, mean, shortfall)} {remedy}"]
        return allowance, []
