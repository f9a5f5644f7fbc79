"""Where the samples of a term come from. This is the one interface that the events use.

A `Source` turns "so many more paths for this term" into a job whose blocks return a `Tally`.
The table, the error and the plan do not know which source filled them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from .._checks import Array
from .._direct.batch import Batch, NewBatch, Stops, Tally
from .._direct.pairs import Pair
from .._equation.problem import Problem
from .._sampling.blocks import Blocks, Stream, generator, largest
from .._sampling.runner import Job, Run, Tick
from .._stepping.schedule import Schedule
from .._stepping.steps import OVERCORRECTED, POSTPROCESSED, Steps
from . import sobol
from .answer import Answer, Tolerance
from .table import BASE, CORRECTION, Term

SETS = 32  # of Sobol points, at least: their spread is the error
LEAST_SET = 64  # points; fewer gain too little


@dataclass(frozen=True)
class Hierarchy:
    """The levels of one mesh: level k cuts each step of `schedule` into 2^k."""

    problem: Problem
    steps: Steps
    schedule: Schedule
    seed: int
    graded: bool  # whether the first steps are far shorter than the later ones
    bases: dict[Term, sobol.Base] = field(default_factory=dict)  # each keeps its Sobol points

    def at(self, level: int) -> Schedule:
        return self.schedule.refined(2**level)

    def base(self, term: Term, batch: NewBatch, points: sobol.Sobol | None = None) -> sobol.Base:
        return sobol.Base(self.problem, self.steps, self.at(term.level), points, batch)

    def pair(self, term: Term, batch: NewBatch) -> Pair:
        """For a correction, or for the stiff check."""
        is_correction = term.kind == CORRECTION
        return Pair(
            problem=self.problem,
            steps=self.steps,
            schedule=self.at(term.level - 1 if is_correction else term.level),
            coarse=POSTPROCESSED,
            fine=POSTPROCESSED if is_correction else OVERCORRECTED,
            ratio=2 if is_correction else 1,
            batch=batch,
        )


# Given the finest level, its answer and when its paths stop: the edges that level 0 lacks, if any.
Objection = Callable[[Schedule, Steps, Answer, Stops | None, Run], Array | None]


@dataclass(frozen=True, kw_only=True)
class Source:
    """Independent paths. An event may set any field, and override `job` and `is_too_coarse`."""

    batch: NewBatch = Batch  # what drives the paths, and what is read off them
    objection: Objection | None = None  # a check by other means
    observable: str = "phi"  # the function whose values the samples are, as a message names it
    weighted: bool = False  # whether samples carry weights, so that phi's range is no bound
    heavy_tail: str = ""  # what to say if a few samples carry the mean, in place of the usual
    sample_size: int = 1  # the paths that one sample counts as
    effort: float = 1.0  # the paths that are walked for each one counted
    search: float = 0.0  # further walks on level 0 that it takes to find those
    least_base: int = 0  # the paths with which a base begins, if that is more than a pilot

    @property
    def is_plain(self) -> bool:
        """Whether the samples are phi itself, on ordinary paths."""
        return self.batch is Batch

    def job(
        self,
        hierarchy: Hierarchy,
        term: Term,
        paths: int,
        drawn: int,
        plain_paths: float,
        tick: Tick,
    ) -> tuple[Job[Tally], int]:
        """For so many more paths, after `drawn` samples; with its number of blocks.

        `plain_paths` is what a base would need without Sobol points, and sizes their sets.
        """
        if term.kind == BASE and term not in hierarchy.bases:
            size, schedule = _set_size(hierarchy, term, plain_paths), hierarchy.at(term.level)
            points = None
            if size > 1:
                points = sobol.Sobol.of(schedule, hierarchy.steps, size, hierarchy.seed, tick)
            hierarchy.bases[term] = hierarchy.base(term, self.batch, points)
        base = hierarchy.bases.get(term)
        size = base.set_size if base else 1
        sets = max(math.ceil(paths / size), 2 if drawn else SETS)
        blocks = Blocks.even(sets, hierarchy.problem.sde.d * size, _block(hierarchy, term) // size)
        sampled = base or hierarchy.pair(term, self.batch)
        return _TermJob(sampled, blocks, size, hierarchy.seed, (*term, drawn)), blocks.count

    def is_too_coarse(self, tally: Tally, tolerance: Tolerance) -> bool:
        """Whether this tally shows that the steps of level 0 must be halved, to start afresh."""
        return False


def _set_size(hierarchy: Hierarchy, term: Term, plain_paths: float) -> int:
    """Sobol points gain more in larger sets, so the base will need about plain_paths^(2/3)."""
    if not _takes_sobol(hierarchy, term) or plain_paths < 2 * LEAST_SET * SETS:
        return 1
    size = 2 ** math.floor(math.log2(min(plain_paths, 1e12) ** (2 / 3) / SETS))
    return int(min(max(size, LEAST_SET), _block(hierarchy, term)))


def _takes_sobol(hierarchy: Hierarchy, term: Term) -> bool:
    """On a graded mesh, most of its coordinates would go to steps that no path takes."""
    is_short = hierarchy.at(term.level).steps <= sobol.MOST_SOBOL_STEPS
    return term.kind == BASE and is_short and not hierarchy.graded


def _block(hierarchy: Hierarchy, term: Term) -> int:
    """The most paths in a block, a power of 2. With Sobol points, all their noise is held."""
    d = hierarchy.problem.sde.d
    if not _takes_sobol(hierarchy, term):
        return largest(d)
    held = sobol.MOST_NORMALS / (d * hierarchy.at(term.level).steps)
    return int(min(largest(d), 2 ** max(math.floor(math.log2(held)), 1)))


@dataclass(frozen=True)
class _TermJob:
    sampled: Pair | sobol.Base
    blocks: Blocks  # of sets
    set_size: int
    seed: int
    stream: tuple[int, ...]  # the term, and its paths before these

    def __call__(self, block: int, tick: Tick) -> Tally:
        rng = generator(self.seed, Stream.LEVELS, *self.stream, block)
        return self.sampled.sample(rng, self.set_size * self.blocks.size(block), tick)
