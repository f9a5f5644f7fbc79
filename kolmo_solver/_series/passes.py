"""One pass over the paths. The average, the diagnostics and the gradient read the same ones."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import Array
from .._sampling.moments import Moments
from .._sampling.remote import Lazy
from .._sampling.runner import Tick
from .additions import gradient as gradients
from .additions.fitted import Controlled
from .additions.gradient import Gradient
from .additions.restart import Restarting
from .average import Average, Iterates, Method, Reweighting, WeightedMean
from .diagnostics.statistics import RawSolution, Statistics
from .gaussian import shifted, unshifted
from .plan import Plan
from .volterra import WHOLE

FIRST_TERMS = 64  # iterates computed on the first pass; if tol is not met, the paths run again
MORE_TERMS = 4  # times as many on each further pass


def choose(plan: Plan) -> Method:
    """The one place where the options of `solve` choose a variant of the method."""
    if plan.window is not None:
        return Restarting.of(plan, plan.window)
    if plan.shift == "fitted":
        return Controlled.fit(plan)
    centred = unshifted if plan.shift == "none" else shifted
    return Reweighting.of(plan, centred(plan.problem, plan.grid))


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
    gradient: Lazy[Gradient] | None
    keep: int | None  # the step whose states are returned

    @classmethod
    def of(cls, plan: Plan) -> "Pass":
        plan.require_room(terms=0)
        method = choose(plan)
        gradient = Lazy(Gradient.of, plan.problem, method.process, method.kernel, plan.grid.dt)
        return cls(method, gradient if plan.gradient else None, plan.keep)

    def run(self, plan: Plan) -> Sums:
        label = f"solve, {plan.grid.steps:,} steps" + " with restarts" * self.method.grouped
        return plan.runner.total(self, plan.blocks.count, plan.grid.steps, label)

    def __call__(self, block: int, tick: Tick) -> Sums:
        method, sde = self.method, self.method.problem.sde
        n = method.blocks.size(block)
        average, statistics, kept = method.empty(n), Statistics.empty(method, n), []
        for chunk in method.chunks(block, [] if self.keep is None else [self.keep], tick):
            method.add(average, chunk)
            statistics.add(method, chunk)
            if chunk.last == self.keep:
                kept.append((sde._modes.to_user(chunk.z).T.copy(), chunk.weights[-1].copy()))
        if self.keep is not None and not kept:  # an overflow came first
            kept.append((np.full((n, sde.d), np.nan), np.full((1, n), np.nan)))
        gradient = Moments.empty(n, 0)
        if self.gradient is not None:
            gradient, statistics.gradient_change = self.gradient().moments(chunk)
        return Sums(method.samples(average), statistics.finished(method, chunk), gradient, kept)


def run(plan: Plan) -> RawSolution:
    paths = Pass.of(plan)
    sums, iterates = _converged(plan, paths)
    row = WHOLE if iterates is None else iterates.row
    answer, whole = (WeightedMean.of(paths.method, sums.average, k) for k in (row, WHOLE))
    gradient = gradient_stderr = None
    if plan.gradient:
        size = sums.statistics.tails.event_size(whole.u)
        gradient, gradient_stderr = gradients.result(sums.gradient, size)
    return RawSolution(
        plan=plan,
        method=paths.method,
        answer=answer,
        whole=whole,
        iterates=iterates,
        gradient=gradient,
        gradient_stderr=gradient_stderr,
        statistics=sums.statistics,
        states=np.concatenate([states for states, _ in sums.kept]) if sums.kept else None,
        weights=np.concatenate([rows[row] for _, rows in sums.kept]) if sums.kept else None,
    )


def _converged(plan: Plan, paths: Pass) -> tuple[Sums, Iterates | None]:
    """With a tol, the same paths run again with more terms until the stopping rule fires."""
    if plan.tol is None:
        return paths.run(plan), None
    # K is strictly lower triangular, so the term after the last step is zero.
    most = min(plan.max_terms or plan.grid.steps + 1, plan.grid.steps + 1)
    terms = min(most, FIRST_TERMS)
    while True:
        plan.require_room(terms)
        sums = replace(paths, method=replace(paths.method, terms=terms)).run(plan)
        iterates = Iterates.until(plan.tol, paths.method.result(sums.average)[0])
        if terms == most or not iterates.errors[-1] >= plan.tol:  # NaN stops it too
            return sums, iterates
        terms = min(most, MORE_TERMS * terms)
