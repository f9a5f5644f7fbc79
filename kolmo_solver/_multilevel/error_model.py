"""The error model: from what a term's paths have shown, to what its error must allow for.

Each `Tally` becomes a `Row` of the table, with three sources of error:

    variance      the sampling noise that the paths show
    outlier       one more path, as far out as is plausible, although none so far has been
    hidden_bias   a bias that both steps of a pair share, so that their difference cannot show it

answer.py then adds up the rows, and extrapolates the bias that the differences do show.
"""

from collections.abc import Mapping

import numpy as np

from .._accuracy.tails import Ranges
from .._checks import Array
from .._direct.batch import Tally
from .answer import Tolerance
from .source import Source
from .table import BASE, Row, Term

# phi's range replaces the sample's tail if so many times the paths would then meet the tolerance.
MORE_PATHS = 10


def rows(
    tallies: Mapping[Term, Tally],
    source: Source,
    ranges: Ranges,
    tolerance: Tolerance,
    barrier: float | None,
) -> dict[Term, Row]:
    phi_tails = {
        term: _judge_tails(tally, ranges, tolerance)
        for term, tally in tallies.items()
        if tally.stable
    }
    # If phi is an event, the next pair may differ by its whole range, even if none has so far.
    # So it may if a barrier parts its two paths.
    event_size = np.zeros(1)
    for term, (outlier, _) in phi_tails.items():
        can_jump = tallies[term].phi_tails.tied | bool(barrier)
        event_size = np.maximum(event_size, np.where(can_jump, outlier, 0))
    return {
        term: _row(tally, term.kind == BASE, phi_tails.get(term), event_size, source)
        for term, tally in tallies.items()
    }


def _judge_tails(tally: Tally, ranges: Ranges, tolerance: Tolerance) -> tuple[Array, Array]:
    """The outlier and the shortfall of phi itself: see Tails.judge."""
    phi = tally.phi
    room = MORE_PATHS * tolerance.at(phi.mean, np.sqrt(phi.variance))
    if not (phi.mean.any() or phi.scatter.any()):  # nothing shows that phi is the right size
        room[:] = 0
    return tally.phi_tails.judge(phi.mean, ranges, room, phi.variance * tally.paths)


def _row(
    tally: Tally,
    is_base: bool,
    phi_tail: tuple[Array, Array] | None,
    event_size: Array,
    source: Source,
) -> Row:
    # A base has phi's own tail. A correction's next outlier is taken to be like its largest so far.
    if is_base and phi_tail:
        outlier, shortfall = phi_tail
    else:
        outlier, shortfall = tally.term_tails.extreme(tally.term.mean), np.ones(1)
    underflow = (tally.phi_tails if is_base else tally.term_tails).underflow
    size = source.sample_size  # the table counts in paths, and a sample may be a group of them
    return Row(
        paths=size * tally.paths,
        mean=tally.term.mean,
        variance=size * tally.term.variance * tally.paths / tally.term.count,
        outlier=size * np.maximum(np.maximum(outlier, event_size), underflow),
        hidden_bias=_hidden_bias(tally, event_size, source.weighted),
        phi_mean=tally.phi.mean,
        phi_variance=size * tally.phi.variance,
        event=tally.phi_tails.tied,
        shortfall=shortfall,
        stable=tally.stable,
        roughness=tally.pair.roughness,
        misses_crossings=tally.pair.misses_crossings,
        stiff_drift=tally.pair.stiff_drift,
    )


def _hidden_bias(tally: Tally, event_size: Array, is_rare: bool) -> Array:
    """The largest of three bounds."""
    # Structure in the drift that is finer than a step moves the state, by so many of its standard
    # deviations. Each moves phi's mean by about phi's own, and a rare event's by at least its size.
    scale = np.maximum(np.sqrt(tally.phi.variance), tally.phi.mean if is_rare else 0)
    of_fine_structure = tally.pair.roughness * scale
    # An event with one outcome on nearly all paths may have the other, while the states still move.
    of_constant_event = np.where(tally.hides_bias, event_size, 0)
    of_crossings = tally.event.miscounts.max(axis=0)
    return np.asarray(np.maximum(np.maximum(of_fine_structure, of_constant_event), of_crossings))
