"""What the diagnostics are given: the `Statistics` of the running paths, in a `RawSolution`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from ..._accuracy.bias import Z95, rounding, with_unseen
from ..._accuracy.tails import Tails
from ..._checks import Array
from ..._sampling.moments import Moments
from ..average import Chunk, Iterates, Method, WeightedMean
from ..plan import Plan
from ..volterra import WHOLE


@dataclass(kw_only=True)
class Statistics:
    """What is collected from a block of paths, while those run."""

    change: Moments  # of u from the series at dt to that at 2 dt: (steps + 1, 1, m)
    power: Moments  # each mode's mean R^2 over time
    tails: Tails  # of phi at the final time
    gradient_change: Moments  # from dt to 2 dt; empty without a gradient

    @classmethod
    def empty(cls, method: Method, n: int) -> "Statistics":
        return cls(
            change=Moments.empty(n, method.grid.steps + 1, 1, method.problem.m),
            power=Moments.single(np.zeros(method.problem.sde.d)),
            tails=Tails.empty(n, 1, method.problem.m),
            gradient_change=Moments.empty(n, 0),
        )

    def add(self, method: Method, chunk: Chunk) -> None:
        # The weights' change has mean zero, so centring phi takes only noise from the product.
        if method.baseline is None:
            centred = chunk.values - chunk.values.mean(axis=2, keepdims=True)
        else:
            centred = chunk.values - method.baseline[chunk.steps, :, None]
        self.change.fill(chunk.first, centred, (chunk.coarse - chunk.weights[:, WHOLE])[:, None])
        self.power.mean += chunk.power / method.grid.steps

    def finished(self, method: Method, end: Chunk) -> "Statistics":
        """After the block's last chunk. A group becomes one sample."""
        change = Moments.single(self.change.mean) if method.grouped else self.change
        return replace(self, change=change, tails=Tails.of(end.values[-1]))

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            **{name: ours + getattr(other, name) for name, ours in vars(self).items()}
        )


@dataclass(frozen=True, kw_only=True)
class RawSolution:
    """The numbers of a `solve` at every step, before they are judged."""

    plan: Plan
    method: Method
    answer: WeightedMean  # the one that the user gets
    whole: WeightedMean  # of the whole series; with a tol, `answer` is a partial sum
    iterates: Iterates | None
    gradient: Array | None
    gradient_stderr: Array | None
    statistics: Statistics
    states: Array | None
    weights: Array | None

    @cached_property
    def noise(self) -> Array:
        """Of the whole series. Restarts have few samples, so it has Student's factor."""
        u, statistics = self.whole.u, self.statistics
        stderr = stdtrit(statistics.change.count - 1, 0.975) / Z95 * self.whole.stderr
        size = statistics.tails.event_size(u)
        return with_unseen(stderr, size, self.plan.n_samples) + rounding(u)
