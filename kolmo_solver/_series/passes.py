"""One pass over the paths. The average, the diagnostics and the gradient read the same ones."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._checks import Array
from .._sampling.moments import Moments
from .._sampling.remote import Lazy
from .._sampling.runner import Tick
from .additions.fitted import Controlled
from .additions.gradient import Gradient
from .additions.restart import Restarting
from .average import Average, Method, Reweighting
from .diagnostics.statistics import Displacement, Statistics
from .gaussian import FLOW_TOLERANCE, along_the_flow, unshifted
from .plan import Plan


def choose(plan: Plan) -> Method:
    """The one place where the options of `solve` choose a variant of the method."""
    if plan.window is not None:
        return Restarting.of(plan, plan.window)
    if plan.shift == "fitted":
        return Controlled.fit(plan)
    if plan.shift == "none":
        return Reweighting.of(plan, partial(unshifted, plan.problem))
    return Reweighting.of(plan, partial(along_the_flow, plan.problem, plan.grid.dt, FLOW_TOLERANCE))


@dataclass
class Sums:
    """What a block of paths sends back."""

    average: Average
    statistics: Statistics
    gradient: Moments  # empty unless it was asked for
    kept: list[tuple[Array, Array]]  # with states_at: each block's states, and rows of weights

    def __iadd__(self, other: "Sums") -> "Sums":
        self.average += other.average
        self.statistics += other.statistics
        self.gradient += other.gradient
        self.kept += other.kept
        return self


@dataclass(frozen=True)
class Pass:
    method: Method
    displacement: Displacement
    gradient: Lazy[Gradient] | None
    keep: int | None  # the step whose states are returned

    @classmethod
    def of(cls, plan: Plan) -> "Pass":
        plan.require_room(terms=0)
        method = choose(plan)
        gradient = Lazy(Gradient.of, plan.problem, method.process, method.kernel, plan.grid.dt)
        return cls(method, Displacement.of(method), gradient if plan.gradient else None, plan.keep)

    def run(self, plan: Plan) -> Sums:
        return plan.runner.total(self, plan.blocks.count, plan.grid.steps, "solve")

    def __call__(self, block: int, tick: Tick) -> Sums:
        method, sde = self.method, self.method.problem.sde
        n = method.blocks.size(block)
        average, statistics, kept = method.empty(n), Statistics.empty(method, n), []
        stops = {*self.displacement.checkpoints, *([] if self.keep is None else [self.keep])}
        for chunk in method.chunks(block, stops, tick):
            method.add(average, chunk)
            statistics.add(method, self.displacement, chunk)
            if chunk.last == self.keep:
                kept.append((sde._modes.to_user(chunk.state.z).T.copy(), chunk.weights[-1].copy()))
        if self.keep is not None and not kept:  # an overflow came first
            kept.append((np.full((n, sde.d), np.nan), np.full((1, n), np.nan)))
        gradient = Moments.empty(n, 0)
        if self.gradient is not None:
            gradient, statistics.gradient_change = self.gradient().moments(chunk)
        return Sums(method.samples(average), statistics.finished(method, chunk), gradient, kept)
