"""What the checks collect from a block of paths, while those run."""

from dataclasses import dataclass, replace

import numpy as np

from ..._accuracy.final import FinalSample
from ..._sampling.moments import Moments
from ..average import Method
from ..paths import Chunk
from ..recursion import WHOLE
from .checkpoints import checkpoints_of
from .displacement import Displacement

CHANGE, AVERAGED = 0, 1  # the rows of Statistics.change; only groups have the second


@dataclass(kw_only=True)
class Statistics:
    change: Moments  # of u from the series at dt to that at 2 dt: (steps + 1, rows, m)
    displaced: Moments  # phi(Z) less phi where Z belongs: (checkpoints, m)
    power: Moments  # each mode's mean R^2 over time
    final: FinalSample
    gradient_change: Moments  # from dt to 2 dt; empty without a gradient

    @classmethod
    def empty(cls, method: Method, n: int) -> "Statistics":
        problem, grid = method.problem, method.grid
        return cls(
            change=Moments.empty(n, grid.steps + 1, 1, problem.m),
            displaced=Moments(n, *np.zeros((2, len(checkpoints_of(grid)), problem.m))),
            power=Moments.single(np.zeros(problem.sde.d)),
            final=FinalSample.of(np.zeros((problem.m, 1)), problem.start),  # until it is finished
            gradient_change=Moments.empty(n, 0),
        )

    def add(self, method: Method, displacement: Displacement, chunk: Chunk) -> None:
        # The weights' change has mean zero, so centring phi takes only noise from the product.
        if method.baseline is None:
            centred = chunk.values - chunk.values.mean(axis=2, keepdims=True)
        else:
            centred = chunk.values - method.baseline[chunk.steps, :, None]
        self.change.fill(chunk.first, centred, (chunk.coarse - chunk.weights[:, WHOLE])[:, None])
        self.power.mean += chunk.power / method.grid.steps
        if chunk.last in displacement.checkpoints:
            row = displacement.checkpoints.index(chunk.last)
            moved = method.problem.sde._modes.to_user(displacement.move(row, chunk.state))
            self.displaced.fill_time(row, chunk.values[-1] - method.problem.observe(moved))

    def finished(self, method: Method, end: Chunk) -> "Statistics":
        """After the block's last chunk. A group becomes one sample, and gains the row AVERAGED."""
        self.final = FinalSample.of(end.values[-1], method.problem.sde._modes.to_user(end.state.z))
        if not method.grouped:
            return self
        change = self.change.mean[:, CHANGE]
        total = np.cumsum(np.insert(change, 0, 0, axis=0), axis=0)
        step = np.arange(len(change))
        first, stop = step // 2, step + 1  # each time t gets the mean from t / 2 to t
        averaged = (total[stop] - total[first]) / (stop - first)[:, None]
        return replace(self, change=Moments.single(np.stack([change, averaged], axis=1)))

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(
            **{name: ours + getattr(other, name) for name, ours in vars(self).items()}
        )
