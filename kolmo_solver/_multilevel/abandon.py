"""Observables that no amount of work would settle. `estimate` goes on with the others."""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Flags
from .._direct.batch import Miscount
from .reasons import REPELLED, drift_rate
from .sampler import Sampler
from .table import BASE, CORRECTION, Table, Term

# A step that is too long also overflows, or sends a path to where a function is NaN. So the
# equation is blamed only after so many steps have been tried.
LAST_TRY, LAST_TRY_FOR_NAN = 40_000, 2_500
COMPARED_LEVELS = 4
MOST_REPELLED = 0.02  # of the paths; a share of a pilot that is smaller says little of a trend
SAFE_STEP = 0.2  # in relaxation times of the drift: far from unstable, even where it is steeper


class Lost(NamedTuple):
    columns: Flags
    reason: str


def observables(sampler: Sampler, table: Table) -> Lost | None:
    return _not_finite(sampler, table) or _heavy_tail(sampler, table) or _repelled(sampler, table)


def _not_finite(sampler: Sampler, table: Table) -> Lost | None:
    """Observables that are NaN or infinite, and at about the same time on several levels."""
    problem, steps = sampler.problem, table.steps(table.finest)
    times = np.array([sampler.lost_at(table.finest - k) for k in range(COMPARED_LEVELS)])
    failed = np.isfinite(times[0])
    if not failed.any():
        return None
    t = float(times[0].min())
    if failed.all() and sampler.is_singular(t):
        return Lost(
            failed, f"The drift is not finite at t = {t:.6g}, even at x0. Ask for earlier times."
        )
    overflow = sampler.overflows(table.finest)
    if steps < LAST_TRY:
        failed &= np.isfinite(times).all(axis=0) & (times[0] < 2 * times[-1])
        if overflow or steps < LAST_TRY_FOR_NAN or not failed.any():
            return None
    if drift_rate(problem, t, problem.trial.T) * sampler.step(table.finest - 1) > SAFE_STEP:
        return None
    if overflow:
        return Lost(
            failed,
            f"Overflow at t = {t:.4g}, even with {steps:,} steps. The equation may blow up there: "
            "ask for earlier times.",
        )
    name = _culprit(sampler, table, failed)
    when = "on the first step" if t <= sampler.step(table.finest - 1) else f"at t = {t:.4g}"
    return Lost(
        failed,
        f"{name} is NaN or infinite {when}, and finer steps do not cure it ({steps:,} were tried). "
        "The noise takes paths to either side of any edge, so define it there too: "
        "np.sqrt(np.maximum(x, 0)) for np.sqrt(x), say.",
    )


def _culprit(sampler: Sampler, table: Table, failed: Flags) -> str:
    """The function that was not finite."""
    name, tallies = sampler.source.observable, sampler.tallies.items()
    if not failed.all():
        return f"{name}{np.flatnonzero(failed).tolist()}"
    culprits = (tally.breakdown.culprit for term, tally in tallies if term.level == table.finest)
    return next(filter(None, culprits), name)


def _repelled(sampler: Sampler, table: Table) -> Lost | None:
    """Crossings against a singular drift, which halving the step hardly makes rarer."""
    tallies = [
        sampler.tallies.get(Term(CORRECTION, table.finest - k)) for k in (0, COMPARED_LEVELS)
    ]
    if table.steps(table.finest) < LAST_TRY or not (tallies[0] and tallies[1]):
        return None
    fine, coarse = (tally.event.miscounts[Miscount.REPELLED] for tally in tallies if tally)
    stuck = ((fine > coarse / 2) & (fine > MOST_REPELLED * tallies[0].phi_tails.range)).any(axis=0)
    return (
        Lost(stuck, f"Finer steps hardly help, since {REPELLED.fact}. So {REPELLED.remedy}.")
        if stuck.any()
        else None
    )


def _heavy_tail(sampler: Sampler, table: Table) -> Lost | None:
    """Observables whose tail is heavy on two levels, and stays so on a million paths."""
    sound = [row for row in table.bases().values() if not row.is_heavy]
    most = max((row.paths for row in sound), default=-math.inf)
    if not table.tail_is_confirmed or most >= table.paths_to_clear_a_tail:
        return None
    for level, row in table.heavy_bases().items():
        if (stalled := sampler.stalled(Term(BASE, level), row)).any():
            return Lost(stalled, sampler.heavy_tail(Term(BASE, level), row))
    return None
