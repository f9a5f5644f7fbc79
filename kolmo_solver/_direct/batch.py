"""The noise that drives a block of paths, and the observable that is read off them.

An event replaces either, by a Batch of its own.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._equation.problem import Problem
from .._stepping.steps import Scheme, Walker
from .tally import Tally


class Noise(NamedTuple):
    normals: Iterator[Array]  # of shape (d, paths), for each step
    steps: int
    paths: int


class Batch:
    """Independent normals, and phi of the present state."""

    def __init__(self, problem: Problem, noise: Noise) -> None:
        self.problem = problem
        self.normals = noise.normals
        self.samples = noise.paths

    def walker(self, scheme: Scheme, x: Array, judged: bool = False) -> Walker:
        """A pair's fine walker is `judged`, and may gather more for `conclude`."""
        return Walker(self.problem, scheme, x)

    def observe(self, walker: Walker, t: float) -> Array:
        """Of shape (observables, samples), and contiguous."""
        return np.array(self.problem.observe(walker.state()), float, order="C")

    def conclude(self, tally: Tally, *walkers: Walker) -> None:
        """After the last step, add to the tally. A pair passes its coarse walker first."""


NewBatch = Callable[[Problem, Noise], Batch]
