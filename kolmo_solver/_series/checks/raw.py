"""All that a check of `solve` is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from scipy.special import stdtrit

from ..._accuracy.bias import Z95
from ..._accuracy.step import Curve, Obstacle
from ..._checks import Array
from ..answer import WeightedMean
from ..average import Method
from ..iterates import Iterates
from ..plan import Plan
from .statistics import Statistics


@dataclass(frozen=True, kw_only=True)
class RawSolution:
    plan: Plan
    method: Method
    answer: WeightedMean  # the one that the user gets
    whole: WeightedMean  # of the whole series; with a tol, `answer` is a partial sum
    iterates: Iterates | None
    gradient_stderr: Array | None
    statistics: Statistics
    obstacle: Obstacle | None  # to measuring the step's bias, if one was met before the paths ran
    run_again: Callable[[Plan], Statistics]

    @cached_property
    def curve(self) -> Curve:
        """Of the whole series. Restarts have few samples, so its noise has Student's factor."""
        whole, tails = self.whole, self.statistics.final.tails
        student = stdtrit(self.statistics.change.count - 1, 0.975) / Z95
        return Curve(self.plan.grid.t, whole.u, whole.stderr, self.plan.n_samples, tails, student)
