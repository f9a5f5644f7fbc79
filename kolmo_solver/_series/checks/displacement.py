"""The part of the step's bias that the series at 2 dt cannot show.

The sums at dt and 2 dt share two errors. The Gaussian's own mean and width are computed on the
grid; and the left-point rule drops the remainder R in a mode that relaxes within a step. Each puts
the path Z a little beside its right place,

    Z + offset + widening Y + lag R,

so at a few checkpoints phi is evaluated there too. The mean change of phi is this part of the bias.
"""

from dataclasses import dataclass

import numpy as np

from ..._accuracy.step import Obstacle
from ..._checks import Array
from ..._equation.grid import Grid
from ..._jit import compiled
from ..average import Method
from ..gaussian import at
from ..paths import State
from .checkpoints import checkpoints_of
from .failure import obstacle_of

RICHARDSON = 4 / 3  # an error of second order, over its change when the step is halved
LEAST_DECAY = 1e-3  # of a mode in one step: slower ones have no lag, but 0 / 0 in its formula


@dataclass(frozen=True)
class Displacement:
    """Tables have a row for each checkpoint, and a column for each mode."""

    checkpoints: list[int]
    offset: Array  # the error of the Gaussian's mean
    widening: Array  # and that of its width
    lag: Array  # see _lag
    obstacle: Obstacle | None  # what kept the Gaussian from being built on another grid

    @classmethod
    def of(cls, method: Method) -> "Displacement":
        """Offset and widening come from building the Gaussian again at half the step."""
        grid, checkpoints = method.grid, checkpoints_of(method.grid)
        slopes = np.array([at(method.process.slope, step) for step in checkpoints])
        lag = _lag(-method.problem.sde._modes.eigenvalues - slopes, grid.dt)
        offset, widening = np.zeros((2, *lag.shape))
        try:
            ours, finer = method.gaussian_on(grid), method.gaussian_on(Grid(grid.T, 2 * grid.steps))
        except Exception as error:  # whatever the drift raises between the grid's times
            return cls(checkpoints, offset, widening, lag, obstacle_of(error))
        offset = RICHARDSON * (finer.mean[::2] - ours.mean)[checkpoints]
        if ours.width is not None and finer.width is not None:
            widening = RICHARDSON * (finer.width[::2][checkpoints] / ours.width[checkpoints] - 1)
        return cls(checkpoints, offset, widening, lag, None)

    def move(self, row: int, state: State) -> Array:
        """Where the paths belong, at the checkpoint of this row."""
        lag = self.lag[row]
        offset = self.offset[row] - lag * state.shift
        widening = self.widening[row] - lag * state.slope
        moved = state.z.copy()
        _move(moved, state.y, state.drift, offset, widening, lag)
        return moved


def _lag(rates: Array, dt: float) -> Array:
    """How much further a constant R = 1 moves each mode than the sums at dt and 2 dt show.

    It moves a mode by dt / z. The left-point rule gives dt / (e^z - 1), and its change from 2 dt
    to dt shows dt / (e^z + 1) of what is missing.
    """
    z = np.maximum(rates * dt, LEAST_DECAY)
    return np.asarray(dt * (1 / z - 1 / np.expm1(z) - 1 / (np.exp(z) + 1)))


@compiled
def _move(z: Array, y: Array, drift: Array, offset: Array, widening: Array, lag: Array) -> None:
    for a in range(len(z)):
        for p in range(z.shape[1]):
            z[a, p] += offset[a] + widening[a] * y[a, p] + lag[a] * drift[a, p]
