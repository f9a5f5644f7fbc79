"""Two schemes, or two steps, on the same Brownian path.

The difference of a pair is phi(fine path) - phi(coarse path). Its mean is how far their biases
differ. The two paths stay close, so it varies little, and a few pairs measure that mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._accuracy.inputs import Snapshots, snapshot_paths
from .._accuracy.order import change_of_law, keeps_record
from .._accuracy.space import Roughness
from .._accuracy.time import Mesh
from .._checks import Array
from .._equation.problem import Problem
from .._jit import compiled
from .._sampling.blocks import normals
from .._sampling.runner import Tick
from .._stepping.schedule import Schedule, Span
from .._stepping.steps import OVERCORRECTED, Root, Scheme, Step, Steps, Walker, aligned, kick
from .batch import Batch, NewBatch, Noise, Tally

COMPARED_PATHS, LEAST_COMPARED = 128, 8  # paths of a block whose states are compared
MOST_ERROR = 0.1  # of a mode's whole extent, in one step; an unstable one errs by about all of it


@dataclass(frozen=True, kw_only=True)
class Pair:
    """`coarse` follows the schedule, and `fine` takes `ratio` steps for each of its."""

    problem: Problem
    steps: Steps
    schedule: Schedule
    coarse: Scheme
    fine: Scheme
    ratio: int = 2
    mesh: Mesh | None = None  # with jumps that only the fine steps respect
    batch: NewBatch = Batch

    @property
    def calls(self) -> int:
        """Of the drift, for each coarse step."""
        return self.coarse.calls + self.ratio * self.fine.calls

    def sample(self, rng: np.random.Generator, n: int, tick: Tick) -> Tally:
        problem, schedule = self.problem, self.schedule
        x = problem.starts(rng, n)
        steps = self.ratio * schedule.steps + (len(self.mesh.jumps) if self.mesh else 0)
        noise = normals(rng, steps + self.ratio * len(schedule.jumps), problem.sde.d, n)
        batch = self.batch(problem, Noise(noise, steps, n))
        coarse = batch.walker(self.coarse, x.copy())
        fine = batch.walker(self.fine, x.copy(), judged=True)
        tally = Tally.empty(batch.samples, batch.samples, schedule, problem.m)
        roughness = Roughness(x)
        tally.pair.snapshots = Snapshots(x, schedule.steps, snapshot_paths(problem))
        joined = np.empty_like(x)
        taken = 0
        for stretch in range(schedule.stretches):
            for span in schedule.spans(stretch):
                if not (coarse.live.any() or fine.live.any()):
                    break
                if not self._step(span, coarse, fine, batch.normals, joined, roughness):
                    return tally.broken(span.t_next, coarse.x, fine.x)
                tally.pair.snapshots.record(span.t_next, fine.x, fine.live)
                tick(n * self.calls)
                taken += 1
            phi, coarse_phi = (batch.observe(one, schedule.end(stretch)) for one in (fine, coarse))
            tally.record(stretch, phi - coarse_phi, phi)
            if self.fine == OVERCORRECTED:
                tally.pair.stiff_drift = max(tally.pair.stiff_drift, _stiff_drift(fine))
        # The steps that were saved by stopping still count as progress.
        tick(n * self.calls * max(schedule.steps - taken, 0))
        tally.pair.diverged = _diverged(coarse, fine, x)
        batch.conclude(tally, coarse, fine)
        live = np.flatnonzero(coarse.live & fine.live)[: 4 * COMPARED_PATHS]
        tally.pair.change_of_law = change_of_law(coarse.x[:, live], fine.x[:, live], x[:, live])
        tally.pair.roughness = roughness.bound()
        tally.pair.misses_crossings |= keeps_record(fine.x[problem.spread == 0])
        return tally.finish(schedule, fine.state())

    def _step(
        self,
        span: Span,
        coarse: Walker,
        fine: Walker,
        noise: Iterator[Array],
        joined: Array,
        roughness: Roughness,
    ) -> bool:
        """The fine steps, then the coarse one on their joined noise. False after an overflow."""
        parts = span.split(self.ratio)
        if self.mesh and self.mesh.jumps:
            parts = [cut for part in parts for cut in part.cut(self.mesh.jumps, self.mesh.margin)]
        for k, part in enumerate(parts):
            step, unit = self.steps(part.h, self.fine), next(noise)
            root = step.root_at(part.middle)
            push = kick(root, unit)
            if not fine.step(step, part, *push):
                return False
            assert fine.b is not None
            if part.after_jump:
                roughness.forget()
            ramp = step.R if step.R.ndim == 1 else np.diag(step.R)
            roughness.record(fine.x, fine.b, ramp, fine.live)
            decay, theirs = self._coarse_noise(step, span, root)
            push = (theirs[0], push[1]) if theirs[1] is root[1] else kick(theirs, unit)
            if k and decay.ndim == 2:
                joined[:] = decay @ joined
            _join(joined, decay if decay.ndim == 1 else self._ones, k, *push)
        return coarse.step(self.steps(span.h, self.coarse), span, self._ones, joined)

    def _coarse_noise(self, step: Step, span: Span, root: Root) -> tuple[Array, Root]:
        """Over this fine step: how the coarse scheme's noise decays, and the root of what it adds.

        Each scheme holds sigma at its own midpoints, so that the difference shows that error too.
        """
        if self.coarse.exact:
            return step.E, step.root_at(span.middle)
        if callable(self.problem.sde.sigma):  # Maruyama's increments simply add up
            return self._ones, aligned(self.steps(step.h, self.coarse).root_at(span.middle), root)
        if step.h not in self._aligned:
            self._aligned[step.h] = aligned(self.steps(step.h, self.coarse).root, root)
        return self._ones, self._aligned[step.h]

    @cached_property
    def _aligned(self) -> dict[float, Root]:
        return {}

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self.problem.sde.d)


def _diverged(coarse: Walker, fine: Walker, start: Array) -> bool:
    """Whether even the fine step is unstable. A bounded phi would hide that, short of overflow.

    It takes two signs together: the paths of a pair lie far apart, and the trapezoid's correction
    is large. Either alone has a harmless cause: chaos, or a stiff mode that follows a slow one.
    """

    def size(batch: Array) -> Array:
        return np.sqrt((batch * batch).mean(axis=1))

    live = np.flatnonzero(coarse.live & fine.live)[:COMPARED_PATHS]
    if len(live) < min(LEAST_COMPARED, len(fine.live)):
        return False
    x, start = fine.x[:, live], start[:, live]
    distance = size(x - coarse.x[:, live])
    local_error = size(fine.correction[:, live])
    rounding = 1e-9 * size(x) + 1e-13 * size(x).max()
    extent = x.std(axis=1) + size(x - start) + rounding
    return bool((np.minimum(distance, local_error) > MOST_ERROR * extent).any())


def _stiff_drift(walker: Walker) -> float:
    """The furthest that postprocessing moves a mode, in that mode's standard deviations."""
    moved = (walker.theta * walker.correction[:, :COMPARED_PATHS]).std(axis=1)
    return float((moved / (walker.x[:, :COMPARED_PATHS].std(axis=1) + 1e-300)).max())


@compiled
def _join(total: Array, decay: Array, later: int, spread: Array, normals: Array) -> None:
    """Two steps' noise makes exactly that of the double step: E eta_1 + eta_2."""
    d, n = total.shape
    for a in range(d):
        e, s = decay[a], spread[a]
        if later:
            for p in range(n):
                total[a, p] = e * total[a, p] + s * normals[a, p]
        else:
            for p in range(n):
                total[a, p] = s * normals[a, p]
