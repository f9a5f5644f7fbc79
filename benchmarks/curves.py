"""The plot of true error against time. Along each curve the step shrinks as the paths grow."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import kolmo_helpers as kh
from kolmo_helpers import _plots as plots
from kolmo_helpers._machine import cores

from . import peer_qmcpy
from .cases import CUBIC, DYADIC, Case
from .peer_diffrax import Shark
from .schemes import SHARK, TRAPEZOID
from .settings import best, found
from .timing import Effort, timed

SEEDS, LOOSEST = 8, 32  # the first tolerance, in the case's own
LAST_SECONDS = 0.3  # from its third point on, a curve ends with the first that takes longer
CLEARANCE = 2.5  # or before its tolerance is within this factor of the reference's error

Run = Callable[[int], float]  # u(T) from a seed


def _estimate(case: Case, atol: float) -> Run:
    return lambda seed: kh.estimate(case.sde, case.phi, atol=atol, seed=seed, progress=False).u[-1]


def _simulate(case: Case, atol: float) -> Run:
    setting = best(case, TRAPEZOID, atol)
    run = partial(kh.simulate, case.sde, case.phi, method=TRAPEZOID, dt=case.sde.T, progress=False)
    return lambda seed: run(n_samples=setting.paths, substeps=setting.steps, seed=seed).u[-1]


def _solve(shift: str, case: Case, atol: float) -> Run:
    setting = best(case, shift, atol)
    run = partial(kh.solve, case.sde, case.phi, shift=shift, progress=False)
    return lambda seed: run(n_samples=setting.paths, dt=case.sde.T / setting.steps, seed=seed).u[-1]


def _shark(case: Case, atol: float) -> Run:
    setting = best(case, SHARK, atol)
    shark = Shark(case, setting.paths)
    return lambda seed: shark(case.sde.T / setting.steps, setting.steps, seed).mean()


def _qmcpy(case: Case, atol: float) -> Run:
    """The stored levels, coarsened as the best single step is, less those that are too coarse."""
    factor = best(case, TRAPEZOID, atol).steps / best(case, TRAPEZOID, case.atol).steps
    stored, least = found(case, "qmcpy"), found(case, TRAPEZOID)["steps"][0]
    count = max(1, sum(factor * steps >= least for steps in stored))
    levels = [math.ceil(factor * stored[-count]) * 2**level for level in range(count)]
    for steps in levels:
        peer_qmcpy.components(case, steps)
    return lambda seed: peer_qmcpy.integrate(case, case.sde, levels, atol, seed)[0]


METHODS: dict[str, tuple[Callable[[Case, float], Run], dict[str, Any]]] = {
    "estimate": (_estimate, {"color": plots.PURPLE, "marker": "^"}),
    "simulate, trapezoid": (_simulate, {"color": plots.BLUE, "marker": "o"}),
    "solve": (partial(_solve, "ode"), {"color": plots.YELLOW, "marker": "s"}),
    'solve, shift="fitted"': (partial(_solve, "fitted"), {"color": plots.GREEN, "marker": "D"}),
    "diffrax, ShARK": (_shark, {"color": plots.BLACK, "marker": "v"}),
    "QMCPy, scaled to all cores": (_qmcpy, {"color": plots.RED, "marker": "x"}),
}
ABSENT = {
    (CUBIC, "diffrax, ShARK"): "ShARK: too stiff, see the table",
    (DYADIC, "solve"): "solve: not reliable here",
    (DYADIC, 'solve, shift="fitted"'): "fitted: not reliable here",
}


def _points(
    case: Case, prepare: Callable[[Case, float], Run], effort: Effort
) -> Iterator[tuple[float, float]]:
    """The median time and the root mean square error, as the tolerance halves."""
    reference, atol = found(case, "reference"), LOOSEST * case.atol
    for point in range(2) if effort.small else itertools.count():
        run = prepare(case, atol)
        if not point:
            run(0)  # compiles
        seeds = [SEEDS * point + seed for seed in effort.repeats(SEEDS)]
        seconds, u = np.transpose([timed(run, seed) for seed in seeds])
        yield np.median(seconds), np.sqrt(np.mean((u - reference["u"]) ** 2))
        atol /= 2
        slow = point >= 2 and np.median(seconds) > LAST_SECONDS
        if slow or atol < CLEARANCE * reference["error"]:
            return


def measure(effort: Effort) -> dict[str, str]:
    figure = plots.Figure(1, 2)
    for panel, case in zip(figure, (CUBIC, DYADIC), strict=True):
        for name, (prepare, style) in METHODS.items():
            if (case, name) in ABSENT:
                panel.note(ABSENT[case, name])
                continue
            seconds, error = np.transpose(list(_points(case, prepare, effort)))
            seconds /= cores() if prepare is _qmcpy else 1
            plots.band(panel, name, seconds, error, None, ms=5, **style)
        floor = found(case, "reference")["error"] / 2
        panel.ax.axhline(floor, color="grey", ls=":", label="the reference's own error")
        panel.label(case.title, "seconds", "root mean square error of $u(1)$", "xy")
        panel.ax.set_xticks(ticks := [0.02, 0.05, 0.1, 0.2, 0.5, 1], map(str, ticks))
        panel.ax.set_xticks([], minor=True)
    figure.save(effort.folder, "error_against_time")
    print(f"\nWrote error_against_time.png, .pdf and .csv in {effort.folder}", flush=True)
    return {}
