"""What to draw next, from a table of levels. This is arithmetic alone.

For a given standard error, the least work has each term's paths in proportion to

    sqrt(variance / cost of one path).

A finer level is added if the bias takes too much of the tolerance, or if one more level would leave
the noise so much more room that the work falls.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._accuracy.bias import WIDTH
from .._accuracy.order import SIGNIFICANT
from .._checks import Array
from . import sobol
from .answer import (
    ONE_SIDED,
    Answer,
    Tolerance,
    bias_factor,
    hidden_bias,
    missed_in_time,
    order_terms,
    stiff_check_paths,
    visible_bias,
    weights,
)
from .table import BASE, CORRECTION, STIFF_CHECK, Row, Table, Term, sum_from

PILOT = 512  # paths with which a term begins: enough for its variance to about 10 %
MOST_GROWTH = 4  # of a term's paths in one round, at most, since each round plans on better numbers
# A term within NEAR_GOAL times its goal is drawn up to it. Further away, a round goes only to
# SHORT_OF_GOAL times the goal.
NEAR_GOAL, SHORT_OF_GOAL = 1.5, 0.6
LEAST_GROWTH = 1.1  # of the paths in one round, so that the last rounds are few
ERROR_AIM = 0.95  # of the tolerance, for the same reason
MOST_BIAS = 0.6  # of the tolerance; more would leave the noise too little
NOISE_AS_BIAS = 0.2  # of the tolerance: room for a correction that may be mere noise
NEXT_BIAS = 1 / 3  # the next level's bias over this one's: a guess between orders one and two
# A further level must promise to cut the work to this share, since its gain is only a guess.
WORTH_A_LEVEL = 0.8
ORDER_SHARE = 0.1  # of the finest correction's paths, for coarser ones: under 8 % of its work
MOST_GAIN = 1e4  # from Sobol points, that one level may be expected to share with another
MOST_STEPS = 20_000_000  # of the finest level; its pilot alone then takes half an hour
# The work planned for a term without paths may be too large by this factor.
UNMEASURED = 30
SOBOL_GAIN = 4  # by which Sobol points lower the variance, until that has been measured


def paths_needed(table: Table, answer: Answer, tolerance: Tolerance) -> dict[Term, float]:
    """For each term that the tolerance takes, its paths in all; or the pilot of a finer level."""
    finest = max(table.finest, 1)
    finer: dict[Term, float] = {Term(CORRECTION, k): PILOT for k in (finest, finest + 1)}
    if not table.has_order:
        return finer
    wanted = _wanted(table, answer, tolerance)
    visible = _Bias.of(visible_bias, table, wanted)
    hidden = _Bias.of(hidden_bias, table, wanted)
    if (np.maximum(visible.real, hidden.real) > MOST_BIAS * wanted).any():
        return finer
    paths = _cheapest(table, bias_factor(table), wanted, visible.now, hidden.now)
    paths |= _confirm_a_slow_order(table, paths)
    paths[Term(STIFF_CHECK, finest)] = stiff_check_paths(table, wanted)
    deeper, deeper_paths = _with_finer_levels(table, 1, NEXT_BIAS, wanted, visible, hidden)
    if deeper.work(deeper_paths) < WORTH_A_LEVEL * table.work(paths):
        return finer
    if table.work(paths) == 0:  # the plan was too hopeful
        return {term: LEAST_GROWTH * table.paths(term) for term in paths}
    return paths


class Outlook(NamedTuple):
    """What the tolerance still takes."""

    work: float
    steps: int  # of the finest level
    paths: float  # of all the terms, with those drawn


def outlook(
    table: Table, answer: Answer, tolerance: Tolerance, paths: Mapping[Term, float], hopeful: bool
) -> Outlook:
    """From the `paths` that are needed next.

    If levels are lacking, their bias is taken to fall at the measured order. A `hopeful` outlook is
    one to give up on: there the bias falls fast, and all that has not been measured turns out well.
    """
    if table.has_order and Term(CORRECTION, table.finest + 1) in paths:
        wanted = _wanted(table, answer, tolerance)
        visible, hidden = (_Bias.of(bound, table, wanted) for bound in (visible_bias, hidden_bias))
        left = float(bias_factor(table).max())
        ratio = NEXT_BIAS if hopeful else left / (1 + left)
        excess = (np.maximum(visible.real, hidden.real) / (MOST_BIAS * wanted)).clip(1, 1e30).max()
        count = max(math.ceil(-math.log(excess, ratio)), 1)
        table, paths = _with_finer_levels(table, count, ratio, wanted, visible, hidden)
    if not table.has_order:
        paths = {**paths, Term(BASE, table.coarsest): table.least_base}
    steps = table.steps(max(term.level for term in paths))
    guessed = table.has_order and any(n and not table.paths(term) for term, n in paths.items())
    work = table.work(paths) / (UNMEASURED if hopeful and guessed else 1)
    return Outlook(work, steps, sum(paths.values()))


def _confirm_a_slow_order(table: Table, paths: Mapping[Term, float]) -> dict[Term, float]:
    """More paths for the corrections from which an order below one was read.

    Such an order multiplies the work, and may rest on a few paths of a cheap pilot.
    """
    if (bias_factor(table) <= 1).all():
        return {}
    least = ORDER_SHARE * paths[Term(CORRECTION, table.finest)]
    return {term: max(paths.get(term, 0), least) for term in order_terms(table)}


class _Bias(NamedTuple):
    """A bias as the plan sees it, since part of a measured one is noise."""

    real: Array  # the part that is beyond its noise
    now: Array  # that, and a little room for the rest, which more paths may remove

    @classmethod
    def of(cls, bound: Callable[..., Array], table: Table, wanted: Array) -> "_Bias":
        real = bound(table, SIGNIFICANT)
        return cls(real, np.minimum(bound(table), real + NOISE_AS_BIAS * wanted))

    def shrunk(self, factor: float) -> Array:
        return self.now - (1 - factor) * self.real


def _wanted(table: Table, answer: Answer, tolerance: Tolerance) -> Array:
    """The tolerance that is left for noise and the levels' bias.

    With an rtol and a u that is still lost in its noise, it is that of the largest plausible u.
    """
    unseen = table.correction(table.finest).outlier / max(row.paths for row in table.rows.values())
    wanted = tolerance.at(np.abs(answer.u) + answer.stderr + unseen, answer.std)
    return np.maximum(wanted - missed_in_time(table, answer.u, answer.std), wanted / 2)


def next_round(table: Table, needed: Mapping[Term, float]) -> dict[Term, int]:
    """The paths to add to each term now."""
    portions = {}
    for term, paths in needed.items():
        drawn = table.paths(term)
        if paths > drawn:
            portions[term] = math.ceil(_next_total(drawn, paths) - drawn)
    return portions


def _next_total(drawn: int, needed: float) -> float:
    """Far from the goal, stop short of it: the next round knows it better."""
    if drawn == 0:
        return PILOT
    if needed <= NEAR_GOAL * drawn:
        return max(needed, LEAST_GROWTH * drawn)
    return min(max(SHORT_OF_GOAL * needed, NEAR_GOAL * drawn), MOST_GROWTH * drawn)


def plain_paths(table: Table, answer: Answer, tolerance: Tolerance) -> float:
    """Roughly what a base needs without Sobol points, if it may take half of the tolerance."""
    if not table.has_order:
        return 0.0
    stderr = _wanted(table, answer, tolerance) / 2 / WIDTH
    return float((table.correction(table.finest).std / stderr).clip(max=1e15).max() ** 2)


def _cheapest(
    table: Table, bias_factor: Array, wanted: Array, visible: Array, hidden: Array
) -> dict[Term, float]:
    """The paths of each term, for the base that takes the least work.

    Where chaos parts the two paths of a correction, that base is the finest level itself.
    """
    noise = (ERROR_AIM * wanted - np.maximum(visible, hidden)) / WIDTH
    with_bias = (ERROR_AIM * wanted - visible) / ONE_SIDED
    plans = [
        _allocate(table, sum_from(base, table.finest), bias_factor, noise, with_bias)
        for base in range(table.coarsest, table.finest + 1)
    ]
    return min(plans, key=table.work)


def _allocate(
    table: Table, terms: list[Term], bias_factor: Array, noise: Array, with_bias: Array
) -> dict[Term, float]:
    """Paths for these standard errors: of u, and of u plus its bias."""
    paths = _least_work(table, weights(terms, table.finest, bias_factor), with_bias)
    for term, n in _least_work(table, dict.fromkeys(terms, 1.0), noise).items():
        paths[term] = max(paths[term], n)
    base = _row(table, terms[0])
    for_its_tail = float(np.max(base.shortfall)) * base.paths if base.is_heavy else 0
    paths[terms[0]] = max(
        paths[terms[0]], for_its_tail, table.paths_to_clear_a_tail, table.least_base
    )
    return paths


def _least_work(
    table: Table, weight: Mapping[Term, Array | float], stderr: Array
) -> dict[Term, float]:
    """Giles's allocation: paths in proportion to sqrt(variance / cost)."""
    alone = {term: _row(table, term).paths_for(stderr / w) for term, w in weight.items()}
    total = sum(math.sqrt(n * table.cost(term)) for term, n in alone.items())
    return {term: max(total * math.sqrt(n / table.cost(term)), PILOT) for term, n in alone.items()}


def _with_finer_levels(
    table: Table, count: int, ratio: float, wanted: Array, visible: _Bias, hidden: _Bias
) -> tuple[Table, dict[Term, float]]:
    """A guess at the table with so many more levels, and the paths that it would need.

    A level costs its paths, but shrinks the bias by `ratio`, which leaves the noise more room.
    """
    last, left, rows = table.correction(table.finest), bias_factor(table), dict(table.rows)
    for k in range(1, count + 1):
        variance = last.variance * (left / (1 + left)) ** k
        rows[Term(CORRECTION, table.finest + k)] = replace(last, paths=0, variance=variance)
    finer, factor = replace(table, rows=rows), ratio**count
    paths = _cheapest(finer, left, wanted, visible.shrunk(factor), hidden.shrunk(factor))
    if finer.finest < table.stiff_levels:
        paths[Term(STIFF_CHECK, finer.finest)] = max(stiff_check_paths(table, wanted), PILOT)
    return finer, paths


def _row(table: Table, term: Term) -> Row:
    """A term's row; or for a base that has not been drawn, a guess at it.

    phi's variance and tails are much the same on any level, so they come from the largest sample. A
    pilot has mostly missed a heavy tail, and would make each new level look cheaper than the last.
    """
    if term in table.rows:
        return table.rows[term]
    near = table.correction(max(term.level, table.coarsest + 1))
    witnesses = table.witnesses(term.level)
    best = max(witnesses, key=lambda row: row.paths, default=near)
    gain = _sobol_gain(witnesses) if table.steps(term.level) <= sobol.MOST_SOBOL_STEPS else 1.0
    variance = np.maximum(near.phi_variance, best.phi_variance) / gain
    outlier = best.outlier if table.least_base else near.outlier
    return replace(
        near, variance=variance, outlier=outlier, paths=best.paths, shortfall=best.shortfall
    )


def _sobol_gain(bases: list[Row]) -> Array | float:
    if not bases:
        return SOBOL_GAIN
    gains = [row.phi_variance / (row.variance + 1e-300) for row in bases if not row.is_heavy]
    return np.max(gains, axis=0).clip(1, MOST_GAIN) if gains else 1.0
