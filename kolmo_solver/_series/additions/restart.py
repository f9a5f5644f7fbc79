"""Our addition: the paper's method on short windows of time, joined as in a particle filter.

In each window every path is shifted along the deterministic flow from its own state, so its weight
stays near 1. The windows' weights are multiplied. When they have spread too far, the paths of a
group are resampled among themselves.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._checks import Array
from ..._sampling.blocks import Stream, generator, normals
from ..._sampling.moments import Moments
from ..._sampling.remote import Lazy
from ..._sampling.runner import Tick
from ..average import Average, Chunk, Method, sample
from ..gaussian import Flow, Fluctuation
from ..kernel import Kernel
from ..plan import Plan
from ..volterra import WHOLE, Volterra

WINDOW_TOLERANCE = 1e-2  # of each path's flow, which lasts only a window
RESAMPLE_BELOW = 0.7  # effective sample size, as a share of the group

RAW = 1  # the row of the weights before normalising; WHOLE is that after


@dataclass(frozen=True, kw_only=True)
class Restarting(Method):
    """A block is a group of paths, whose weights are normalised to have mean 1."""

    window: int  # in steps
    grouped: ClassVar[bool] = True

    @classmethod
    def of(cls, plan: Plan, window: int) -> "Restarting":
        dt = plan.grid.dt
        process = Fluctuation.of(plan.problem.sde, dt)
        return cls(
            name=f"restart={window * dt:g}",
            **plan.paths,
            process=process,
            kernel=Lazy(Kernel.of, process, dt, window),
            window=window,
        )

    def chunks(self, block: int, stops: Collection[int], tick: Tick) -> Iterator[Chunk]:
        """The chunks of all windows in turn. They end early if the weights overflow."""
        n = self.blocks.size(block)
        d = self.problem.sde.d
        t = self.grid.t
        noise = normals(generator(self.seed, Stream.PATHS, block), self.grid.steps, d, n)
        rng = generator(self.seed, Stream.RESAMPLING, block)
        flow = Flow(self.problem, self.grid.dt, tolerance=WINDOW_TOLERANCE)
        z = self.problem.start
        carried = np.ones(n)
        change = np.zeros(n)  # of the carried weights, had the windows been summed at 2 dt
        for start in range(0, self.grid.steps, self.window):
            times = t[start : start + self.window + 1]
            # A time between two windows belongs to the earlier one, before any resampling.
            first_own = start + 1 if start else 0
            for local in sample(
                problem=self.problem,
                process=self.process,
                volterra=Volterra(self.kernel(), d, n, len(times) - 1, terms=0),
                times=times,
                centres=flow.follow(times, z),
                noise=noise,
                stops={step - start for step in stops if step >= first_own},
                tick=tick,
            ):
                chunk = self._joined(_placed(local, start, first_own), carried, change)
                yield chunk
            z = chunk.z
            carried = chunk.weights[-1, WHOLE]
            change = chunk.coarse[-1] - carried
            if not np.isfinite(carried).all():
                return
            if 1 / np.mean(carried**2) < RESAMPLE_BELOW:
                relative = change / carried
                chosen, carried = resample(carried, rng)
                change = carried * relative[chosen]
                z = np.ascontiguousarray(z[:, chosen])

    def _joined(self, chunk: Chunk, carried: Array, change: Array) -> Chunk:
        """A window's chunk, with the weights of the earlier windows multiplied in.

        The weights at 2 dt are joined to first order in their change: by the product rule.
        """
        factors = chunk.weights[:, WHOLE]
        raw = carried * factors
        mass = raw.mean(axis=1, keepdims=True)
        weights = raw / mass
        # A window of an odd length keeps one step of dt, so it shows only a part of its change.
        doubled = max(1, self.window - self.window % 2)
        added = self.window / doubled * carried * (chunk.coarse - factors)
        changes = (change * factors + added) / mass
        changes -= weights * changes.mean(axis=1, keepdims=True)
        return replace(chunk, weights=np.stack([weights, raw], axis=1), coarse=weights + changes)

    def empty(self, n: int) -> Average:
        return Average.empty(n, self.grid.steps, RAW + 1, self.problem.m)

    def samples(self, average: Average) -> Average:
        return Average(
            estimate=Moments.single(average.estimate.mean[:, [WHOLE]]),
            weight=average.weight,
            mass=Moments.single(average.weight.mean[:, [RAW]]),
        )


def _placed(chunk: Chunk, start: int, first_own: int) -> Chunk:
    """A window's chunk in the steps of the whole run, from `first_own` on."""
    skip = max(0, first_own - start - chunk.first)
    return replace(
        chunk,
        first=start + chunk.first + skip,
        values=chunk.values[skip:],
        weights=chunk.weights[skip:],
        coarse=chunk.coarse[skip:],
    )


def resample(weights: Array, rng: np.random.Generator) -> tuple[np.ndarray, Array]:
    """Systematic resampling by |weight|. The survivors keep their signs, scaled to mean 1."""
    n = len(weights)
    cumulative = np.cumsum(np.abs(weights))
    marks = (rng.random() + np.arange(n)) * (cumulative[-1] / n)
    chosen = np.searchsorted(cumulative[:-1], marks, side="right")
    signs = np.sign(weights[chosen])
    return chosen, signs / signs.mean()
