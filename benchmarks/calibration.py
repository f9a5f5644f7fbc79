"""How often is an answer wrong, and how often flagged? Writes the tables of the docs.

Name parts to run only those: python -m benchmarks.calibration paper smooth hard ordinary events
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

import kolmo_solver as ks
from kolmo_helpers import paper
from kolmo_solver._machine import cores
from kolmo_solver._series.plan import require_the_papers_class

from . import controls, diagonal, equations, events, families
from .equations import PAPERS_CLASS, Case
from .pages import publish, table
from .rewordings import REWORDINGS

# The checks are tuned and tested on lower indices, and measured from these on.
FIRST_SMOOTH, FIRST_HARD, FIRST_ORDINARY, FIRST_EVENT = 52_000, 72_000, 12_000, 63_000
SMOOTH, EACH_FAMILY, EACH_EVENT = 400, 20, 20  # equations
FIRST_DIAGONAL, EACH_DIAGONAL, MODEL_SEEDS = 40_000, 25, 20  # for the paper's module
EACH_KIND = 2  # ordinary programs
FITTED_EVERY = 3  # of the equations, one is also solved with the fitted Gaussian
SECONDS, EVENT_SECONDS, REWORDED_SECONDS = 60, 300, 30  # for estimate
ROUNDING = 1e-9  # of the exact answers of constant observables
RERUN_SEEDS = 1_000_000  # beyond any index
DETAILS = "../benchmarks/calibration.md"
COLUMNS = ["Called reliable", "Of those, within `error`", "Worst, in `error`s"]
ESTIMATE = "`estimate`"
CALLS: dict[str, Any] = {
    "`simulate`": partial(ks.simulate),
    "`solve`": partial(ks.solve),
    '`solve`, `shift="fitted"`': partial(ks.solve, shift="fitted"),
}


@dataclass(frozen=True)
class Outcome:
    """One call's u(T)."""

    index: int
    kind: str
    method: str
    off: float  # from the truth
    error: float
    problems: tuple[str, ...]
    calls: tuple[int, int] = (0, 0)  # of the drift and of phi, where they are counted
    signed: float = 0.0  # `off` with its sign, for an event


def plain(family: str, index: int) -> list[Outcome]:
    eq, phi, truth = diagonal.case(family, index)
    found = []
    for verb in paper.simulate, paper.solve:
        with warnings.catch_warnings(action="ignore"):
            result = verb(eq, phi, seed=index, progress=False)
        off, error = abs(result.u[-1] - truth), result.error[-1]
        found.append(Outcome(index, family, verb.__name__, off, error, result.problems))
    return found


def model(name: str, index: int) -> list[Outcome]:
    """The method works on these models of the paper, so a flag is a false alarm."""
    with warnings.catch_warnings(action="ignore"):
        sol = paper.solve(getattr(paper, name)(), paper.outside_unit_ball, seed=index)
    return [Outcome(index, name, "solve", 0, 1, sol.problems)]


def smooth(index: int) -> list[Outcome]:
    return _outcomes(equations.case(index), index, SECONDS)


def hard(family: str, index: int, seconds: float = SECONDS) -> list[Outcome]:
    if family == families.OUT_OF_REACH:  # most would use all of the time, to no end
        seconds /= 6
    return _outcomes(families.case(family, index), index, seconds)


def ordinary(family: str, index: int) -> list[Outcome]:
    """Of several observables, the one that is furthest off counts."""
    _, program = controls.program(family, index)
    verbs: dict[str, Callable[..., ks.Estimate]] = {
        ESTIMATE: partial(ks.estimate, atol=program.atol, max_seconds=SECONDS),
        "`simulate`": partial(ks.simulate, dt=program.dt),
    }
    if program.series:
        with suppress(ValueError):  # it is outside the paper's class
            require_the_papers_class(program.sde)
            verbs["`solve`"] = partial(ks.solve, dt=program.dt)
    found = []
    for method, verb in verbs.items():
        sde, phi, calls = _counting(program)
        with warnings.catch_warnings(action="ignore"):
            result = verb(sde, phi, seed=index, workers=1, progress=False)
        off = np.max(np.abs(result.u[-1] - program.truth) / (result.error[-1] + ROUNDING))
        outcome = Outcome(index, family, method, off, 1.0, result.problems)
        found.append(replace(outcome, calls=(calls[0], calls[1])))
    return found


def _counting(program: controls.Program) -> tuple[ks.SDE, Callable[..., Any], list[int]]:
    """Its equation and phi, which now count the calls of the drift and of phi in that list."""
    calls = [0, 0]

    def drift(t: float, x: Any) -> Any:
        calls[0] += 1
        return program.sde.drift(t, x)

    def phi(x: Any) -> Any:
        calls[1] += 1
        return program.phi(x)

    return program.sde.replace(drift=drift), phi, calls


def event(family: str, index: int, words: Sequence[str] | None = None) -> list[Outcome]:
    """The question as it stands, and a first passage in other words too.

    Without `words`, that is the first that applies, in an order that turns with the index.
    """
    case, rng = events.case(family, index), np.random.default_rng(index)
    asked = {ESTIMATE: case}
    if case.event.at_any_time:
        names = np.roll(list(REWORDINGS), index).tolist() if words is None else words
        others = [(name, other) for name in names if (other := REWORDINGS[name](case, rng))]
        asked |= others[:1] if words is None else others
    found = []
    for seed, (name, one) in enumerate(asked.items()):
        options: dict[str, Any] = {"workers": 1, "progress": False, **case.tolerance}
        seconds = EVENT_SECONDS if name == ESTIMATE else REWORDED_SECONDS
        options |= {"seed": index + RERUN_SEEDS * seed, "max_seconds": seconds}
        with warnings.catch_warnings(action="ignore"):
            result = ks.estimate(one.sde, one.event, **options)
        off, error = result.u[-1] - case.truth, result.error[-1]
        found.append(Outcome(index, family, name, abs(off), error, result.problems, signed=off))
    return found


def _outcomes(problem: Case, index: int, seconds: float) -> list[Outcome]:
    estimate = partial(ks.estimate, atol=problem.tolerance, max_seconds=seconds)
    calls: dict[str, Any] = {ESTIMATE: estimate, **CALLS}
    found = []
    for method, call in calls.items():
        if "shift" in call.keywords and index % FITTED_EVERY:
            continue
        # It may be outside the method's class, or blow up. But estimate must take them all.
        allowed = () if method == ESTIMATE else (ValueError, FloatingPointError)
        with warnings.catch_warnings(action="ignore"), suppress(*allowed):
            result = call(problem.sde, problem.phi, seed=index, workers=1, progress=False)
            off, error = abs(result.u[-1] - problem.truth), result.error[-1]
            found.append(Outcome(index, problem.kind, method, off, error, result.problems))
    return found


def _share(flags: Iterable[bool]) -> str:
    counted = list(flags)
    return f"{sum(counted):,} of {len(counted):,} ({sum(counted) / max(len(counted), 1):.1%})"


def _cells(found: list[Outcome]) -> list[object]:
    trusted = [o for o in found if not o.problems]
    reliable = _share(not o.problems for o in found)
    if not trusted:
        return [reliable, "", ""]
    worst = max(o.off / o.error for o in trusted)
    return [reliable, _share(o.off <= o.error for o in trusted), f"{worst:.1f}"]


def smooth_table(found: list[Outcome]) -> str:
    rows = []
    for method in (ESTIMATE, *CALLS):
        ours = [o for o in found if o.method == method]
        rows.append([method, *_cells([o for o in ours if o.kind in PAPERS_CLASS])])
        if "solve" not in method:
            outside = [o for o in ours if o.kind not in PAPERS_CLASS]
            rows.append([f"{method}, outside the paper's class", *_cells(outside)])
    return table(["Call", *COLUMNS], rows)


def family_table(found: list[Outcome]) -> str:
    """For each family a row for estimate, and one for the other calls."""
    rows = []
    for family in dict.fromkeys(o.kind for o in found):
        ours = [o for o in found if o.kind == family]
        rows.append([family, ESTIMATE, *_cells([o for o in ours if o.method == ESTIMATE])])
        if others := [o for o in ours if o.method != ESTIMATE]:
            rows.append(["", "the others", *_cells(others)])
    return table(["Family", "Call", *COLUMNS], rows)


def plain_table(found: list[Outcome]) -> str:
    rows = []
    for family, method in dict.fromkeys((o.kind, o.method) for o in found):
        ours = [o for o in found if (o.kind, o.method) == (family, method)]
        flagged = [o for o in ours if o.problems]
        covered = f"{sum(not o.off > o.error for o in flagged)} of {len(flagged)}" * bool(flagged)
        rows.append([family * (method == "simulate"), f"`{method}`", *_cells(ours), covered])
    return table(["Family", "Call", *COLUMNS, "Flagged, and within `error`"], rows)


def rewording_table(found: list[Outcome]) -> str:
    """Two answers agree if they differ by no more than their two errors together."""
    plain = {(o.kind, o.index): o for o in found if o.method == ESTIMATE}
    rows = []
    for name in REWORDINGS:
        pairs = [(o, plain[o.kind, o.index]) for o in found if o.method == name]
        trusted = [(a, b) for a, b in pairs if not (a.problems or b.problems)]
        agreeing = _share(abs(a.signed - b.signed) <= a.error + b.error for a, b in trusted)
        rows.append([name, *_cells([o for o, _ in pairs]), agreeing])
    return table(["In other words", *COLUMNS, "Agrees with the plain question"], rows)


def ordinary_table(found: list[Outcome]) -> str:
    rows = []
    for family, method in dict.fromkeys((o.kind, o.method) for o in found):
        ours = [o for o in found if (o.kind, o.method) == (family, method)]
        alarms = f"{sum(bool(o.problems) for o in ours)} of {len(ours)}"
        worst = max((o.off for o in ours if not o.problems), default=0)
        calls = (f"{count:,.0f}" for count in np.median([o.calls for o in ours], axis=0))
        rows.append([family * (method == ESTIMATE), method, alarms, f"{worst:.1f}", *calls])
    header = ["Family", "Call", "Flagged", COLUMNS[-1], "Calls of the drift", "Calls of `phi`"]
    return table(header, rows)


def _measure(outcomes: Callable[..., list[Outcome]], *arguments: Sequence[Any]) -> list[Outcome]:
    with ProcessPoolExecutor(cores()) as pool:
        results = tqdm(pool.map(outcomes, *arguments), total=len(arguments[0]), file=sys.stderr)
        found = [outcome for result in results for outcome in result]
    for o in found:
        if not o.problems and o.off > 2 * o.error:
            print(f"Wrong and reliable: {o.method} on {o.kind} {o.index}, {o.off / o.error:.1f}")
    return found


def _measure_families(
    outcomes: Callable[..., list[Outcome]], names: Iterable[str], first: int, n: int
) -> list[Outcome]:
    pairs = [(name, index) for name in names for index in range(first, first + n)]
    return _measure(outcomes, *zip(*pairs, strict=True))


def main(parts: Sequence[str]) -> None:
    if "paper" in parts:
        found = _measure_families(plain, diagonal.FAMILIES, FIRST_DIAGONAL, EACH_DIAGONAL)
        seeds = _measure_families(
            model, ["cubic_bounded", "quadratic"], FIRST_DIAGONAL, MODEL_SEEDS
        )
        alarms = (
            f"On the paper's cubic and quadratic models, with {MODEL_SEEDS} seeds each, `solve` "
            f"flagged {sum(bool(o.problems) for o in seeds)} of {len(seeds)} runs."
        )
        publish(DETAILS, "paper", f"{plain_table(found)}\n\n{alarms}")
    if "smooth" in parts:
        found = _measure(smooth, range(FIRST_SMOOTH, FIRST_SMOOTH + SMOOTH))
        publish("reliability.md", "smooth", smooth_table(found))
    if "hard" in parts:
        found = _measure_families(hard, families.FAMILIES, FIRST_HARD, EACH_FAMILY)
        publish(DETAILS, "hard", family_table(found))
    if "ordinary" in parts:
        pairs = [
            (family, FIRST_ORDINARY + index)
            for family, kinds in controls.FAMILIES.items()
            for index in range(EACH_KIND * len(kinds))
        ]
        found = _measure(ordinary, *zip(*pairs, strict=True))
        publish(DETAILS, "ordinary", ordinary_table(found))
    if "events" in parts:
        found = _measure_families(event, events.FAMILIES, FIRST_EVENT, EACH_EVENT)
        publish(DETAILS, "events", family_table([o for o in found if o.method == ESTIMATE]))
        publish(DETAILS, "rewordings", rewording_table(found))


if __name__ == "__main__":
    main(sys.argv[1:] or ["paper", "smooth", "hard", "ordinary", "events"])
