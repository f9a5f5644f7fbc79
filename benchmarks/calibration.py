"""How often is an answer wrong, and how often flagged? Writes docs/reliability.md's tables."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

import kolmo_helpers as kh
from kolmo_helpers._machine import cores

from .equations import PAPERS_CLASS, Case, case
from .pages import publish, table

EQUATIONS = 1000
TOLERANCE = 0.02  # of phi's standard deviation
ESTIMATE = "`estimate`"
DIRECT = {
    "`simulate`": partial(kh.simulate),
    "`simulate`, trapezoid": partial(kh.simulate, method="exponential-trapezoid"),
}
SERIES = {
    "`solve`": partial(kh.solve),
    '`solve`, `shift="fitted"`': partial(kh.solve, shift="fitted"),
    "`solve`, `restart=0.05`": partial(kh.solve, restart=0.05),
}


@dataclass(frozen=True)
class Outcome:
    """One call's u(T)."""

    index: int
    method: str
    in_class: bool
    off: float  # from the truth
    unit: float  # the standard error; for estimate, the tolerance
    error: float
    problems: tuple[str, ...]
    fine: bool  # whether the step's bias is under half a standard error


def outcomes(index: int, reruns: Sequence[int] = (4, 25)) -> list[Outcome]:
    problem, found = case(index), []
    sde, phi, in_class = problem.sde, problem.phi, problem.kind in PAPERS_CLASS
    common: dict[str, Any] = {"seed": index, "workers": 1, "progress": False}

    def note(method: str, result: kh.Estimate, unit: float, fine: bool) -> None:
        off, error = abs(result.u[-1] - problem.truth), result.error[-1]
        found.append(Outcome(index, method, in_class, off, unit, error, result.problems, fine))

    with warnings.catch_warnings(action="ignore"):
        atol = TOLERANCE * problem.deviation
        note(ESTIMATE, kh.estimate(sde, phi, atol, max_seconds=120, **common), atol, False)
        for method, verb in (DIRECT | SERIES if in_class else DIRECT).items():
            call = partial(verb, sde, phi, **common)
            if "restart" in verb.keywords:  # a whole number of the default steps
                call = partial(call, restart=5 * sde.T / np.ceil(sde.T / 0.01))
            try:
                result = call()
            except (ValueError, FloatingPointError):  # a coupled Q for "fitted", or a blow-up
                continue
            note(method, result, result.stderr[-1], _is_fine(problem, call, result, reruns))
    return found


def _is_fine(problem: Case, call: Any, result: kh.Estimate, reruns: Sequence[int]) -> bool:
    """Behind an alarm about the step alone, the bias is measured with so many times the paths."""
    half = result.stderr[-1] / 2
    if result.reliable:
        return bool(abs(result.step_bias[-1]) < half)
    if not all("time step" in text for text in result.problems):
        return False
    for factor in reruns:
        if abs(result.u[-1] - problem.truth) > half + 3 * result.stderr[-1]:
            return False
        result = call(n_samples=10_000 * factor, seed=EQUATIONS + (result.seed or 0))
    return bool(abs(result.u[-1] - problem.truth) < half)


def _share(flags: Iterable[bool]) -> str:
    counted = list(flags)
    return f"{sum(counted):,} of {len(counted):,} ({sum(counted) / max(len(counted), 1):.1%})"


def _row(name: str, found: list[Outcome]) -> list[object]:
    trusted = [o for o in found if not o.problems]
    row: list[object] = [
        name,
        _share(not o.problems for o in found),
        _share(o.off <= o.error for o in trusted),
        f"{max(o.off / o.unit for o in trusted):.1f}",
    ]
    if found[0].method == ESTIMATE:
        return [*row, _share(o.off <= o.unit for o in trusted)]
    return [*row, _share(bool(o.problems) for o in found if o.fine)]


def tables(found: list[Outcome]) -> dict[str, str]:
    rows: dict[str, list[list[object]]] = {"estimate": [], "fixed-step": []}
    for method in (ESTIMATE, *DIRECT, *SERIES):
        for in_class, suffix in ((True, ""), (False, ", outside the paper's class")):
            if part := [o for o in found if (o.method, o.in_class) == (method, in_class)]:
                name = "estimate" if method == ESTIMATE else "fixed-step"
                rows[name].append(_row(method + suffix, part))
    header = ["Call", "Called reliable", "Of those, within `error`"]
    ends = {
        "estimate": ["Worst, in tolerances", "Within the tolerance"],
        "fixed-step": ["Worst, in standard errors", "False alarms"],
    }
    return {name: table(header + ends[name], rows[name]) for name in rows}


def main() -> None:
    with ProcessPoolExecutor(cores()) as pool:
        results = tqdm(pool.map(outcomes, range(EQUATIONS)), total=EQUATIONS, file=sys.stderr)
        found = [outcome for result in results for outcome in result]
    for name, text in tables(found).items():
        publish("reliability.md", name, text)


if __name__ == "__main__":
    main()
