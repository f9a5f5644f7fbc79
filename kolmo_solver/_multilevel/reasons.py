"""Why `estimate` gave up: how long the request would take, the measured cause, and what helps.

States have shape (d, n), in the user's coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from .._accuracy import space, tails
from .._accuracy.bias import WIDTH
from .._accuracy.time import MOST_INTERVALS
from .._checks import Array
from .._direct.batch import Batch, Miscount
from .._equation.problem import Problem
from .answer import Answer, Tolerance, bias_factor, visible_bias
from .clock import Clock
from .meshing import FIRST_STEPS
from .plan import MOST_STEPS, Outlook, outlook, paths_needed
from .sampler import Sampler
from .table import CORRECTION, Table, Term

STIFF_RUN = 100  # relaxation times of the drift in the whole run
FAST_RUN = 10  # likewise, from which on a linear part sets the steps for its accuracy
STIFF_STEP = 0.05  # in relaxation times: with shorter steps, something else sets their number
ROUGH = 1e-3  # in standard deviations: a bound from fine structure that is worth naming
ADVISE_SPLITTING = 1e-3  # a probability below which splitting is far cheaper than plain sampling
WORTH_HAVING = 0.1  # of phi's standard deviation: an error beyond both that and u is no answer
MANY_STEPS = 300  # from which on their number wants an explanation
UNITS = {"s": 1, "minutes": 60, "hours": 3600, "days": 86_400}
CHANGES_TOO_FAST = (
    f"The drift or sigma changes in time too fast even for {MOST_INTERVALS:,} steps. "
    "Shorten T, or replace the fast part by its average."
)
UNCHECKED = (
    "The time ran out while the passage was being checked by far shorter steps. Raise max_seconds."
)
MOVE_INTO_A = "move the linear part of the drift into A, which is exact at any step"

POWER_STEPS = 4  # enough for the order of magnitude
DIFFERENCE_STEP = 1e-3  # of the distance between states, for the finite differences
# Of a drift that is mostly linear: its second differences over its first. A neural mass has about
# 0.15, a saturating pull 0.4, and a cubic well 0.6.
MOST_NONLINEARITY = 0.25


class Cause(NamedTuple):
    fact: str
    remedy: str = ""  # besides more time and a looser tolerance


REPELLED = Cause(
    "the drift is singular at the level, and pushes the paths back more than a step can see",
    "ask for a level that stops short of the singularity",
)
UNPLACED = Cause(
    "near the level f is far from straight, so that crossings between longer steps are in doubt",
    "state the event by an f that is nearer to a distance from the level",
)
THIN = Cause("the target is so thin that longer steps pass over it", "widen it, or shorten T")


def nothing_seen(answer: Answer) -> str:
    """The default tolerance is a share of phi's standard deviation, which is 0 so far."""
    return (
        f"phi is 0 on every path, which shows only that its mean is below {answer.error.max():.1g}."
        f" If that is enough, pass it as atol. {tails.USE_EXCEEDS}"
    )


def too_long(
    sampler: Sampler, table: Table, answer: Answer, tolerance: Tolerance, clock: Clock
) -> str:
    if sampler.is_unchecked:
        return f"{forecast(math.nan, clock.max_seconds)} {UNCHECKED}"
    ahead = outlook(table, answer, tolerance, paths_needed(table, answer, tolerance), hopeful=False)
    # The bound for fine structure vanishes at once when a step resolves it; no trend shows when.
    is_rough = table.has_order and table.correction(table.finest).roughness > ROUGH
    unknown = answer.saw_nothing or is_rough or _is_lost_in_noise(answer, tolerance)
    seconds = math.nan if unknown else clock.forecast(ahead.work)
    opening = forecast(seconds, clock.max_seconds, at_least=not table.has_order)
    if answer.terms and (base := table.rows[answer.terms[0]]).is_heavy:
        return f"{opening} {sampler.heavy_tail(answer.terms[0], base)}"
    if table.has_order and sampler.source.batch is Batch:
        last = table.correction(table.finest)
        if (last.event & (last.outlier == 1) & (np.abs(answer.u) < ADVISE_SPLITTING)).any():
            return f"{opening} Too few paths hit for plain sampling. {tails.USE_EXCEEDS}"
    if _is_lost_in_noise(answer, tolerance):
        return (
            f"{opening} u cannot yet be told from 0, where rtol asks for no error at all. "
            f"Pass a larger atol as well, such as {_enough(answer)}."
        )
    cause = _cause(sampler, table, ahead)
    remedies = [cause.remedy] if cause.remedy else []
    if ahead.steps > MOST_STEPS:
        opening = f"The tolerance cannot be met within the limit of {MOST_STEPS:,} steps."
    else:
        remedies.append("raise max_seconds")
    if answer.error.max() < max(np.abs(answer.u).max(), WORTH_HAVING * answer.std.max()):
        remedies.append(f"settle for atol={_enough(answer)}")
    advice = ", or ".join(remedies or ["shorten T"])
    return f"{opening} {cause.fact}. {advice[0].upper()}{advice[1:]}."


def forecast(seconds: float, max_seconds: float, at_least: bool = False) -> str:
    opening = f"The tolerance cannot be met within max_seconds={max_seconds:g}"
    if math.isnan(seconds):
        return f"{opening}."
    if seconds <= 1.2 * max_seconds:  # too close to tell apart
        return f"{opening}." if at_least else f"{opening}, but nearly."
    length = duration(seconds).replace("about", "at least" if at_least else "about")
    return f"{opening}: it would take {length}."


def duration(seconds: float) -> str:
    """To two digits, in the largest unit of which it is two or more."""
    if seconds > 365 * UNITS["days"]:
        return "over a year"
    unit = max((u for u in UNITS if seconds >= 2 * UNITS[u]), key=UNITS.__getitem__, default="s")
    return f"about {_two_digits(seconds / UNITS[unit]):g} {unit}"


def _two_digits(number: float) -> float:
    return float(f"{number:.2g}")


def _enough(answer: Answer) -> str:
    """An atol that the paths so far have met."""
    return f"{1.1 * answer.error.max():.2g}"


def _is_lost_in_noise(answer: Answer, tolerance: Tolerance) -> bool:
    wanted = tolerance.at(answer.u, answer.std)
    lost = (
        (np.abs(answer.u) <= WIDTH * answer.stderr)
        & (answer.error > wanted)
        & np.isfinite(answer.error)
    )
    return tolerance.rtol is not None and bool(lost.any())


def _cause(sampler: Sampler, table: Table, ahead: Outlook) -> Cause:
    """What makes the work large: the number of paths, or one of the reasons for many steps."""
    steps = f"{ahead.steps:,} steps"
    if table.has_order:
        size = f"It takes some {_two_digits(ahead.paths):,.0f} paths, and up to {steps}"
    else:
        size = f"It takes {steps} or more"
    if sampler.meshing.scan is None and table.has_order:
        return Cause("The time ran out while the drift was being examined for pulses")
    if ahead.steps < MANY_STEPS:
        return Cause(size if table.rows else "Not even the first paths have ended")
    why = _why_so_many_steps(sampler, table)
    return Cause(f"{size}, since {why.fact}", why.remedy) if why else Cause(size)


def _why_so_many_steps(sampler: Sampler, table: Table) -> Cause | None:
    problem, schedule = sampler.problem, sampler.schedule
    if table.passage and table.has_order:
        finest, bias = sampler.tallies[Term(CORRECTION, table.finest)], visible_bias(table).max()
        for miscount, cause in (Miscount.REPELLED, REPELLED), (Miscount.UNPLACED, UNPLACED):
            if finest.event.miscounts[miscount].max() > bias:
                return cause
        if finest.pair.misses_crossings:
            return THIN
    states = sampler.typical_states()
    rate = max(drift_rate(problem, t, states) for t in (0.0, schedule.T)) if table.rows else 0
    step = sampler.step(table.finest)
    if rate * schedule.T > STIFF_RUN and rate * step > STIFF_STEP:
        # Once the steps of a first passage are stable, it is f that they must resolve, in A or not.
        if is_mostly_linear(problem, states) and not (table.passage and table.has_order):
            return Cause(f"the drift is stiff, with a rate of {rate:.2g}", MOVE_INTO_A)
        return Cause(
            f"the run lasts {rate * schedule.T:,.0f} of the drift's relaxation times", "shorten T"
        )
    if schedule.substeps > sampler.meshing.refinement:
        return Cause(
            "A rotates the state so fast",
            "drop its fastest modes if they are nearly empty, or shorten T",
        )
    if schedule.steps > 2 * (FIRST_STEPS + schedule.stretches) and sampler.meshing.is_cut:
        return Cause("the equation changes so often in time", "shorten T")
    if schedule.stretches > FIRST_STEPS:
        return Cause(f"each of the {schedule.stretches:,} times ends one", "ask for fewer times")
    if not table.has_order:
        failed = np.isfinite(sampler.lost_at(table.finest)).any()
        unstable = "are unstable" + (
            ", or miss how f moves near the level" if table.passage else ""
        )
        return Cause("longer ones " + ("overflow or give NaN" if failed else unstable))
    if table.correction(table.finest).roughness > ROUGH:
        return Cause(space.UNRESOLVED, "shorten T")
    if rate * schedule.T > FAST_RUN and not table.passage and is_mostly_linear(problem, states):
        return Cause(f"the drift is fast, with a rate of {rate:.2g}", MOVE_INTO_A)
    if (bias_factor(table) > 1.5).any():
        return Cause("the bias falls only like the root of the step")
    return None


def drift_rate(problem: Problem, t: float, x: Array) -> float:
    """The fastest rate at which the drift pulls back or turns, by power iteration on differences.

    A ripple is steep too, but is not stiff. It pushes outwards at half of the states, so those
    count as 0, and the lower quartile over the states is returned.
    """
    at_x = problem.drift_or_nan(t, x)
    change = np.roll(x, 1, axis=1) - x
    length = DIFFERENCE_STEP * np.linalg.norm(change, axis=0)
    for _ in range(POWER_STEPS):
        move = change * length / np.linalg.norm(change, axis=0)
        change = problem.drift_or_nan(t, x + np.nan_to_num(move)) - at_x
    rates = np.linalg.norm(change, axis=0) / length
    outwards = (change * move).sum(axis=0) > rates * length**2 / 2
    rates = np.where(outwards, 0, rates)[np.isfinite(rates)]
    return float(np.quantile(rates, 0.25)) if rates.size else 0.0


def is_mostly_linear(problem: Problem, x: Array) -> bool:
    """Whether one matrix gives most of the drift's change between states, at 0 and at T."""
    T = problem.sde.T
    y = np.roll(x, 1, axis=1)
    at_x, at_y, between = (problem.drift_or_nan(0.0, states) for states in (x, y, (x + y) / 2))
    later = problem.drift_or_nan(T, x) - problem.drift_or_nan(T, y)
    rest = np.linalg.norm([at_x + at_y - 2 * between, later - (at_x - at_y)])
    return bool(rest < MOST_NONLINEARITY * np.linalg.norm(at_x - at_y))
