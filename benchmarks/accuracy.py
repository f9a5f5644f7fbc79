"""The time to a stated accuracy: estimate, beside each rival at its best step and paths."""

import math
from dataclasses import dataclass

import numpy as np

import kolmo_solver as ks
from kolmo_solver._machine import cores

from . import peer_qmcpy
from .cases import CUBIC, DYADIC, LORENZ, Case
from .pages import table
from .peer_diffrax import BATCH, Shark
from .schemes import EULER, SHARK, TRAPEZOID
from .settings import Setting, best, bias_at, found, require_agreement
from .timing import Counted, Effort, rounded, timed

SEEDS, RIVAL_SEEDS = 5, 3
QMCPY_SECONDS = 20  # it cannot be timed in part, so after this long it gets no further seed
SIMULATE_PART, SHARK_PART = 2.5e8, 6e7  # what is timed, in steps × paths × d
FULL_BLOCKS = 900_000  # paths × d, from which simulate and its check run at full speed


@dataclass(frozen=True)
class Result:
    name: str
    steps: str
    paths: float
    states: float
    seconds: float
    remark: str


def _estimate(case: Case, atol: float, effort: Effort) -> tuple[Result, list[str]]:
    """Also its row in the table of true errors."""
    ks.estimate(case.sde, case.phi, atol=10 * case.atol, progress=False)  # compiles
    runs, values = [], []
    for seed in effort.repeats(SEEDS):
        counted = Counted(case.sde)
        seconds, value = timed(
            ks.estimate, counted.sde, case.phi, atol=atol, seed=seed, progress=False
        )
        runs.append((value.n_samples, counted.states, seconds, case.sde.T / value.dt))
        values.append(value)
    paths, states, seconds, steps = np.median(runs, axis=0)
    times, flagged = [run[2] for run in runs], sum(not value.reliable for value in values)
    remark = f"from {rounded(min(times))} to {rounded(max(times))} s"
    remark += f"; **{flagged} flagged**" if flagged else ""
    reference = found(case, "reference")
    misses = [abs(value.u[-1] - reference["u"]) for value in values]
    digits = 1 - math.floor(math.log10(reference["error"]))
    errors = [
        case.title,
        f"{reference['u']:.{digits}f} ± {reference['error']:.{digits}f}",
        f"{atol:g}",
        *map(rounded, [np.median([v.error[-1] for v in values]), np.median(misses), max(misses)]),
    ]
    return Result("`estimate`", f"up to {steps:,.0f}", paths, states, seconds, remark), errors


def _part(case: Case, whole: Setting, numbers: int, least_paths: int) -> tuple[int, int]:
    """The steps and paths to time: fewer paths, and if that is not enough, an earlier end."""
    paths = min(whole.paths, max(least_paths, numbers // (whole.steps * case.sde.d)))
    return min(whole.steps, max(10, numbers // (paths * case.sde.d))), paths


def _remark(whole: Setting, steps: int, paths: int, more: str) -> str:
    parts = [f"{paths:,} paths"] * (paths < whole.paths)
    parts += [f"{steps:,} steps"] * (steps < whole.steps)
    scaled = f"**scaled** from {' and '.join(parts)}; " if parts else ""
    return f"{scaled}bias {rounded(whole.bias)}; {more}"


def _simulate(case: Case, method: str, atol: float, effort: Effort) -> Result:
    whole = best(case, method, atol)
    steps, paths = _part(case, whole, effort.work(SIMULATE_PART), FULL_BLOCKS // case.sde.d)
    sde, runs = case.sde.replace(T=case.sde.T * steps / whole.steps), []
    options = {"dt": sde.T, "method": method, "progress": False}  # phi at the end alone
    for seed in effort.repeats(RIVAL_SEEDS):
        counted = Counted(sde)
        seconds, value = timed(
            ks.simulate,
            counted.sde,
            case.phi,
            n_samples=paths,
            substeps=steps,
            seed=seed,
            **options,
        )
        runs.append((counted.states, seconds))
        if steps == whole.steps:
            require_agreement(case, method, value.u[-1], value.stderr[-1], whole.bias)
    states, seconds = np.median(runs, axis=0)
    factor = whole.steps * whole.paths / (steps * paths)
    check = f"{1 - steps * paths / states:.0%} of the states check the step"
    return Result(
        f"`simulate`, {method.replace('-', ' ').replace('euler', 'Euler')}",
        f"{whole.steps:,}",
        whole.paths,
        states * factor,
        seconds * factor,
        _remark(whole, steps, paths, check),
    )


def _shark(case: Case, atol: float, effort: Effort) -> Result:
    whole = best(case, SHARK, atol)
    steps, paths = _part(case, whole, effort.work(SHARK_PART), cores() * BATCH // case.sde.d)
    shark, times = Shark(case, paths), []
    for seed in effort.repeats(RIVAL_SEEDS):
        seconds, values = timed(shark, case.sde.T / whole.steps, steps, seed)
        times.append(seconds)
        if steps == whole.steps:
            stderr = values.std() / math.sqrt(len(values))
            require_agreement(case, "ShARK", values.mean(), stderr, whole.bias)
    return Result(
        "diffrax, ShARK",
        f"{whole.steps:,}",
        whole.paths,
        2 * whole.steps * whole.paths,
        np.median(times) * whole.steps * whole.paths / (steps * shark.paths),
        _remark(whole, steps, shark.paths, f"{shark.compiling:.1f} s of compilation left out"),
    )


def _qmcpy(case: Case, atol: float, effort: Effort) -> Result:
    steps, runs = found(case, "qmcpy"), []
    bias = float(bias_at(case, TRAPEZOID, steps[-1]))
    preparing, _ = timed(lambda: [peer_qmcpy.components(case, count) for count in steps])
    for seed in effort.repeats(RIVAL_SEEDS):
        counted = Counted(case.sde)
        seconds, (u, stderr, paths) = timed(
            peer_qmcpy.integrate, case, counted.sde, steps, atol, seed
        )
        require_agreement(case, "QMCPy", u, stderr, bias)
        runs.append((paths, counted.states, seconds))
        if sum(run[2] for run in runs) > QMCPY_SECONDS:
            break
    paths, states, seconds = np.median(runs, axis=0)
    remark = (
        f"**scaled** from {rounded(seconds)} s on one core; bias {rounded(bias)}; "
        f"{rounded(preparing, 1)} s of preparation left out"
    )
    levels = ", ".join(map(str, steps))
    return Result("QMCPy, `CubMLQMC`", levels, paths, states, seconds / cores(), remark)


def measure(effort: Effort) -> dict[str, str]:
    header = ["Method", "Steps", "Paths", "Million states", "ns a state", "Remark"]
    details, errors, titles = [], [], []
    seconds: dict[str, list[str]] = {}
    for case in CUBIC, DYADIC, LORENZ:
        atol = effort.atol(case.atol)
        ours, row = _estimate(case, atol, effort)
        rivals = [_simulate(case, method, atol, effort) for method in (EULER, TRAPEZOID)]
        rivals += [_shark(case, atol, effort), _qmcpy(case, atol, effort)]
        rows = []
        for r in ours, *rivals:
            seconds.setdefault(r.name, []).append(rounded(r.seconds))
            work = map(rounded, (r.paths, r.states / 1e6, 1e9 * r.seconds / r.states))
            rows.append([r.name, r.steps, *work, r.remark])
        titles.append(f"{case.title}, to {atol:g}")
        details += [f"**{titles[-1]}**", table(header, rows)]
        errors.append(row)
    header = ["Problem", "Reference", "`atol`", "Median `error`", "Median true error", "Largest"]
    return {
        "accuracy": table(["Seconds", *titles], ([name, *row] for name, row in seconds.items())),
        "work": "\n\n".join(details),
        "errors": table(header, errors),
    }
