"""Checkpoints: the few steps at which a check calls phi again. Between them it interpolates."""

import math

import numpy as np

from ..._checks import Array
from ..._equation.grid import Grid

CHECKPOINTS = 8  # enough to follow a smooth curve, and few beside the calls at every step


def checkpoints_of(grid: Grid) -> list[int]:
    """Evenly spaced, and ending at the final time."""
    return sorted({math.ceil(grid.steps * k / CHECKPOINTS) for k in range(1, CHECKPOINTS + 1)})


def interpolated(grid: Grid, table: Array) -> Array:
    """From a row for each checkpoint to one for each step, starting from 0."""
    steps = np.arange(grid.steps + 1)
    known = [0, *checkpoints_of(grid)]
    return np.transpose([np.interp(steps, known, [0, *column]) for column in table.T])
