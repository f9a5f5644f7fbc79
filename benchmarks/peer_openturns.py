"""Small probabilities: estimate, beside OpenTURNS' subset sampling given our step."""

from collections.abc import Callable
from functools import partial

import numpy as np
import openturns as ot

import kolmo_solver as ks
from kolmo_solver._accuracy.bias import Z95
from kolmo_solver._checks import Array
from kolmo_solver._equation.matrices import step_factors
from kolmo_solver.observables import Event

from .pages import table
from .passages import PASSAGES
from .timing import Counted, Effort, rounded, timed

RTOL, LEVEL, STEPS = 0.1, 3, 40  # estimate ends with so many steps
STAGE, BLOCK = 40_000, 10_000  # paths in a stage of subset sampling, and in a call of the model
SEEDS = 3
ESCAPE = PASSAGES["A rare escape"]
ESCAPE_STEPS, ESCAPE_STAGE = 320, 40_000  # as above
CONTINUITY = 0.5826  # -zeta(1/2) / sqrt(2 pi), the mean overshoot of a Gaussian walk


def _drift(t: float, x: Array) -> Array:
    return np.stack([-x[:, 0] * x[:, 1], x[:, 0] ** 2], axis=1)


def _score(x: Array) -> Array:
    return np.asarray(x[:, 0] + 2 * x[:, 1])


# From Schorlepp, Tong, Grafke and Stadler, arXiv:2303.11919.
RATES, NOISE = np.array([-1.0, -4.0]), 0.5**0.5 * np.array([1, 0.5])
MODEL = ks.SDE(RATES, _drift, 0, NOISE)


def _ours(sde: ks.SDE, event: Event, seed: int) -> tuple[float, float]:
    found = ks.estimate(sde, event, rtol=RTOL, seed=seed, workers=1, progress=False)
    return found.u[-1], found.error[-1]


def _final_heights(sde: ks.SDE, normals: Array) -> Array:
    """Above the level at time T, by the exponential trapezoid."""
    h = sde.T / STEPS
    decay, span, ramp = step_factors(RATES, h)
    spread = NOISE * np.sqrt(np.expm1(2 * RATES * h) / (2 * RATES))
    normals = normals.reshape(-1, STEPS, sde.d)
    x = np.zeros((len(normals), sde.d))
    b = _drift(0, x)
    for k in range(STEPS):
        x = decay * x + span * b + spread * normals[:, k]
        b, before = np.asarray(sde.drift((k + 1) * h, x)), b
        x += ramp * (b - before)
    return _score(x) - LEVEL


def _greatest_heights(sde: ks.SDE, normals: Array) -> Array:
    """Above 0 at any step, by the trapezoid.

    For the crossings between the steps, the level is lowered by CONTINUITY times a step's noise.
    """
    h = sde.T / ESCAPE_STEPS
    noise = sde.sigma * h**0.5
    x = np.tile(sde.x0, (len(normals), 1))
    b, highest = np.asarray(sde.drift(0, x)), x.copy()
    for k, z in enumerate(np.ascontiguousarray(normals.T)):
        x += h * b + noise * z[:, None]
        b, before = np.asarray(sde.drift((k + 1) * h, x)), b
        x += h / 2 * (b - before)
        np.maximum(highest, x, out=highest)
    return np.asarray(highest[:, 0] + CONTINUITY * noise)


def _theirs(
    heights: Callable[[Array], Array], normals: int, stage: int, seed: int
) -> tuple[float, float]:
    ot.RandomGenerator.SetSeed(seed)
    model = ot.PythonFunction(normals, 1, func_sample=lambda z: heights(np.asarray(z))[:, None])
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(normals)))
    sampling = ot.SubsetSampling(ot.ThresholdEvent(output, ot.GreaterOrEqual(), 0))
    sampling.setBlockSize(min(BLOCK, stage))
    sampling.setMaximumOuterSampling(max(stage // BLOCK, 1))
    sampling.run()
    result = sampling.getResult()
    return result.getProbabilityEstimate(), Z95 * result.getStandardDeviation()


def measure(effort: Effort) -> dict[str, str]:
    at_the_end = ks.observables.exceeds(_score, LEVEL)
    questions = {
        "At the final time": (MODEL, at_the_end, _final_heights, STEPS, STAGE),
        "A first passage": (
            ESCAPE.sde,
            ESCAPE.event,
            _greatest_heights,
            ESCAPE_STEPS,
            ESCAPE_STAGE,
        ),
    }
    rows = []
    for name, (sde, event, heights, steps, stage) in questions.items():
        ks.estimate(sde, event, atol=0.1, progress=False)  # compiles
        ours, theirs = [], []
        for seed in effort.repeats(SEEDS):
            counted = Counted(sde)
            ours.append(_row(counted, _ours, counted.sde, event, seed))
            counted = Counted(sde)
            model = partial(heights, counted.sde)
            theirs.append(_row(counted, _theirs, model, steps * sde.d, effort.work(stage), seed))
        rows += [[name, "`estimate`", *_medians(ours)], ["", "OpenTURNS", *_medians(theirs)]]
    header = ["Event", "Method", "Probability", "95 % error", "Million states", "Seconds"]
    return {"rare": table(header, rows)}


def _row(
    counted: Counted, method: Callable[..., tuple[float, float]], *arguments: object
) -> list[float]:
    seconds, (p, error) = timed(method, *arguments)
    return [p, error / p, counted.states / 1e6, seconds]


def _medians(runs: list[list[float]]) -> list[str]:
    p, error, states, seconds = np.median(runs, axis=0)
    return [f"{p:.2g}", f"{error:.0%}", rounded(states), rounded(seconds)]
