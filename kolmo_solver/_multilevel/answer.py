"""The answer and its error, from a table of levels. This is arithmetic alone.

    u     = the base's mean + the means of the corrections above it
    error = the larger of two biases + 2.1 standard errors + what all levels miss in time

The visible bias is the sum of the corrections that were not drawn, extrapolated from the last ones.
The hidden bias is a bound on what corrections cannot show, as they would all share it.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._accuracy import order
from .._accuracy.bias import WIDTH, rounding
from .._accuracy.inputs import sensitivity
from .._checks import Array
from .._results import Level
from .table import CORRECTION, STIFF_CHECK, Table, Term, sum_from

DEFAULT = 0.01  # the tolerance, in standard deviations of phi
DIGITS = 1e-6  # the relative tolerance, by default, for an observable without noise
# Standard errors for 96 % on one side. A bias has a sign, so u plus its bias can only err too far
# in one direction.
ONE_SIDED = 1.75
ORDER_LEVELS = 3  # the finest corrections, from which the order is read
STIFF_CHECK_NOISE = 0.3  # of the tolerance: how well that check's bias must be known
# Postprocessing is right for a weak drift. The bias that it leaves, as a share of what it mended,
# is about its move of a mode over MILD_STIFF_DRIFT, within these two limits.
MILD_STIFF_DRIFT = 0.04
LEFT_AT_LEAST, LEFT_AT_MOST = 0.7, 3


@dataclass(frozen=True)
class Tolerance:
    atol: Array | None
    rtol: Array | None
    loosest: float | None = None  # a share of |u| that caps the other two

    @property
    def is_positive(self) -> bool:
        """For each observable."""
        return bool(np.all(sum(tol for tol in (self.atol, self.rtol) if tol is not None)))

    def at(self, u: Array, std: Array) -> Array:
        if self.atol is None and self.rtol is None:
            noisy = std > 10 * rounding(u)
            wanted = np.where(noisy, DEFAULT * std, DIGITS * np.abs(u))
        else:
            atol, rtol = (0.0 if tol is None else tol for tol in (self.atol, self.rtol))
            wanted = np.maximum(atol, rtol * np.abs(u))
        if self.loosest is not None:
            wanted = np.minimum(wanted, self.loosest * np.abs(u))
        return np.asarray(wanted + 1e-300)


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Arrays have shape (times, observables)."""

    u: Array
    stderr: Array
    step_bias: Array
    error: Array
    std: Array  # of phi
    terms: list[Term] = field(default_factory=list)  # their means add up to u
    levels: list[Level] = field(default_factory=list)  # the same, as the user sees them
    met: bool = False  # whether the error is within the tolerance, and can be trusted

    @classmethod
    def unknown(cls, shape: tuple[int, int]) -> "Answer":
        nan = np.full(shape, np.nan)
        return cls(u=nan, stderr=nan, step_bias=nan, error=np.full(shape, np.inf), std=nan)

    @property
    def saw_nothing(self) -> bool:
        """Whether phi was 0 on every path, although it need not be."""
        return bool(self.error.any() and not (self.u.any() or self.stderr.any()))


def assess(table: Table, tolerance: Tolerance) -> Answer:
    """Each base that has been drawn gives an answer. Return the one nearest to the tolerance."""
    if not table.has_order:
        return Answer.unknown(table.shape)
    answers = [_from_base(table, base, tolerance) for base in table.bases()]

    def shortcoming(answer: Answer) -> tuple[bool, int, float]:
        excess = answer.error / tolerance.at(answer.u, answer.std)
        known = np.isfinite(answer.error)
        return not answer.met, int((~known).sum()), excess[known].max(initial=0)

    return min(answers, key=shortcoming) if answers else _from_the_finest_paths(table)


def order_terms(table: Table) -> list[Term]:
    first = max(table.coarsest + 1, table.finest + 1 - ORDER_LEVELS)
    return [Term(CORRECTION, level) for level in range(first, table.finest + 1)]


def convergence(table: Table) -> order.Convergence:
    rows = [table.rows[term] for term in order_terms(table)]
    differences = [order.Difference(row.mean, row.variance, row.outlier, row.paths) for row in rows]
    watches = (rows[-1].event | table.passage) & rows[-1].misses_crossings
    return order.Convergence.of(differences, rows[-1].phi_variance, watches, table.passage)


def bias_factor(table: Table) -> Array:
    """The bias, in multiples of the finest correction."""
    return convergence(table).bias_factor


def visible_bias(table: Table, stderrs: float = 0) -> Array:
    """The sum of the corrections not drawn, with the finest one less so many standard errors."""
    shown = convergence(table)
    last = table.correction(table.finest).significant(stderrs)
    return shown.bias_factor * np.maximum(last, shown.least_difference)


def hidden_bias(table: Table, stderrs: float = 0.5) -> Array:
    """A bound on the bias that corrections cannot show: of fine structure, or of stiff modes."""
    bias = np.broadcast_to(table.correction(table.finest).hidden_bias, table.shape)
    if (check := table.rows.get(Term(STIFF_CHECK, table.finest))) is not None:
        bias = np.maximum(bias, _left_by_postprocessing(table) * check.significant(stderrs))
    return bias


def missed_in_time(table: Table, u: Array, std: Array) -> Array:
    """A bound on the bias that all levels share, since their steps miss the same of the inputs."""
    return table.missed * (sensitivity(u, std) + 1e-305)


def stiff_check_paths(table: Table, tolerance: Array) -> float:
    """The paths that the stiff check needs; 0 if no mode is stiff on the finest level.

    While a mode relaxes within a step, the corrections can be small although bias remains.
    """
    if table.finest >= table.stiff_levels:
        return 0
    if (check := table.rows.get(Term(STIFF_CHECK, table.finest))) is None:
        return 1
    room = STIFF_CHECK_NOISE * tolerance / max(_left_by_postprocessing(table), 1)
    return check.paths_for(room)


def weights(terms: list[Term], finest: int, bias_factor: Array) -> dict[Term, Array]:
    """The factor of each term's noise in the noise of u plus its bias.

    The bias is a multiple of the finest correction, so that term counts more than once.
    """
    weight = {term: np.ones_like(bias_factor) for term in terms}
    last = Term(CORRECTION, finest)
    return weight | {last: weight.get(last, 0) + bias_factor}


def _left_by_postprocessing(table: Table) -> float:
    """The bias that postprocessing may have left, in multiples of the stiff check's mean."""
    drift = table.rows[Term(STIFF_CHECK, table.finest)].stiff_drift
    return min(max(drift / MILD_STIFF_DRIFT, LEFT_AT_LEAST), LEFT_AT_MOST)


def _from_base(table: Table, base: int, tolerance: Tolerance) -> Answer:
    terms = sum_from(base, table.finest)
    rows = [table.rows[term] for term in terms]
    u = np.sum([row.mean for row in rows], axis=0)
    noise = np.hypot.reduce([row.noise for row in rows])
    weight = weights(terms, table.finest, bias_factor(table))
    with_bias = np.hypot.reduce([w * table.rows[term].noise for term, w in weight.items()])
    bias = np.maximum(visible_bias(table), hidden_bias(table))
    error = np.maximum(bias + WIDTH * noise, visible_bias(table) + ONE_SIDED * with_bias)
    std = rows[0].std
    wanted = tolerance.at(u, std)
    checked = table.paths(Term(STIFF_CHECK, table.finest)) >= stiff_check_paths(table, wanted)
    error += missed_in_time(table, u, std)
    error[table.unseen_tails(rows[0])] = np.inf
    return Answer(
        u=u,
        stderr=np.linalg.norm([row.stderr for row in rows], axis=0),
        step_bias=-bias_factor(table) * table.correction(table.finest).mean,
        error=error,
        std=std,
        terms=terms,
        levels=[table.level(term) for term in terms],
        met=bool((error <= wanted).all()) and checked,
    )


def _from_the_finest_paths(table: Table) -> Answer:
    """Before there is a base: enough to plan on, but too few paths for an error."""
    last = table.correction(table.finest)
    return replace(
        Answer.unknown(table.shape),
        u=last.phi_mean,
        stderr=np.sqrt(last.phi_variance / last.paths),
        std=last.std,
    )
