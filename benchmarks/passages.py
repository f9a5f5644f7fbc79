"""Textbook first passages, with what is known of each: is `estimate` right, and at what work?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import kolmo_solver as ks
from kolmo_solver.observables import reaches, stopped

from .equations import Array
from .pages import table
from .timing import Counted, Effort, rounded, timed

SEEDS, LONG = 3, 15  # a run of more seconds is not repeated


@dataclass(frozen=True)
class Passage:
    sde: ks.SDE
    event: Any
    tolerance: dict[str, float]
    truth: Any
    known_to: float = 0.0  # the uncertainty of `truth`, where that comes from a simulation


def _first(x: Array) -> Array:
    return x[:, 0]


def _size(x: Array) -> Array:
    return np.abs(x[:, 0])


def _when(time: Array, x: Array, hit: Array) -> Array:
    return time


def _upwards(time: Array, x: Array, hit: Any) -> Array:
    return hit & (x[:, 0] > 0)


def _time_and_winner(time: Array, x: Array, hit: Array) -> Array:
    return np.column_stack([time, np.eye(3)[x.argmax(axis=1)]])


def _still(t: float, x: Array) -> float:
    return 0


def _well(t: float, x: Array) -> Array:
    return x - x * x * x


def _pendulum(t: float, x: Array) -> Array:
    return np.stack([x[:, 1], -25 * np.sin(x[:, 0]) - 0.1 * x[:, 1]], axis=1)


def _neuron(t: float, x: Array) -> Array:
    return np.stack([(0.9 - x[:, 0] + x[:, 1]) / 0.02, -x[:, 1] / 0.002], axis=1)


PASSAGES = {
    "Stommel's box model": Passage(
        ks.SDE(0, lambda t, x: 0.2 - abs(1 - x) * x, 1.1708, 0.3, T=5),
        reaches(lambda x: -x[:, 0], -0.7236),
        {"atol": 0.003},
        0.4921,
    ),
    "Time in a cube": Passage(
        ks.SDE(0, _still, np.zeros(3)),
        stopped(lambda x: np.abs(x).max(axis=1), 1, _when),
        {"atol": 0.003},
        0.43593,
    ),
    "Time in a turning disc": Passage(
        ks.SDE([[0, 3], [-3, 0]], _still, [0.3, 0], T=5),
        stopped(lambda x: np.hypot(*x.T), 1, _when),
        {"atol": 0.005},
        0.455,
    ),
    "A pendulum that stays low": Passage(
        ks.SDE(0, _pendulum, 0, [0, 0.1], T=10), reaches(_size, 0.5), {"atol": 0.003}, 0
    ),
    "A decision with no deadline": Passage(
        ks.SDE(0, lambda t, x: 1, 0, T=1000),
        stopped(_size, 0.8, _upwards),
        {"atol": 0.003},
        1 / (1 + np.exp(-1.6)),
    ),
    "A race of three": Passage(
        ks.SDE(0, lambda t, x: [2.5, 1.5, 1], [stats.uniform(0, 0.5)] * 3, T=5),
        stopped(lambda x: x.max(axis=1), 1.5, _time_and_winner),
        {"atol": 0.003},
        [0.3742, 0.5759, 0.2609, 0.1632],
    ),
    "A neuron with filtered noise": Passage(
        ks.SDE(0, _neuron, 0, [0, 14.14], T=2),
        stopped(_first, 1, _when),
        {"rtol": 0.02},
        0.1027,
        6e-4,
    ),
    "A level on whole numbers": Passage(
        ks.SDE(0, _still, 0),
        reaches(lambda x: np.floor(x[:, 0]).astype(int), 1),
        {"atol": 0.003},
        2 * stats.norm.sf(1),
    ),
    "A rare maximum": Passage(
        ks.SDE(-1, _still, 0, T=5), reaches(_first, 4), {"rtol": 0.1}, 8.29e-7
    ),
    "A rare escape": Passage(
        ks.SDE(0, _well, -1, 0.2, T=20), reaches(_first, 0), {"rtol": 0.1}, 2.83e-5
    ),
    "A long escape": Passage(
        ks.SDE(0, _well, -1, 0.22, T=200), reaches(_first, 0), {"rtol": 0.1}, 2.782e-3
    ),
    "A lightly damped oscillator": Passage(
        ks.SDE([[0, 1], [-(7.85**2), -0.314]], _still, 0, [0, (2 * np.pi) ** 0.5], T=30),
        reaches(_size, 2),
        {"rtol": 0.1},
        1.25e-4,
        1.25e-6,
    ),
    "The cubic model, d = 100": Passage(
        ks.models.cubic_bounded(100), reaches(_first, 3.5), {"rtol": 0.2}, 7.3e-6, 2.2e-7
    ),
    "The mean of 50 banks": Passage(
        ks.SDE(0, lambda t, x: 10 * (x.mean(axis=1, keepdims=True) - x), np.zeros(50)),
        reaches(lambda x: -x.mean(axis=1), 0.7),
        {"rtol": 0.1},
        2 * stats.norm.sf(0.7 * 50**0.5),
    ),
}


def run(passage: Passage, seed: int, **options: Any) -> tuple[ks.Estimate, float, float, float]:
    """The result; how far off it is, in its errors; its millions of states; and its seconds."""
    counted, options = Counted(passage.sde), passage.tolerance | options
    seconds, found = timed(
        ks.estimate, counted.sde, passage.event, seed=seed, progress=False, **options
    )
    off = np.abs(found.u[-1] - passage.truth) / (found.error[-1] + passage.known_to)
    return found, float(np.max(off)), counted.states / 1e6, seconds


def measure(effort: Effort) -> dict[str, str]:
    rows = []
    for name, passage in list(PASSAGES.items())[: 3 if effort.small else None]:
        first, *others = effort.repeats(SEEDS)
        runs = [run(passage, first)]
        if runs[0][-1] < LONG:
            runs += [run(passage, seed) for seed in others]
        if flagged := [found for found, *_ in runs if not found.reliable]:
            raise RuntimeError(f"{name}: {flagged[0]}")
        off, states, seconds = np.array([numbers for _, *numbers in runs]).T
        if off.max() > 2:
            raise RuntimeError(f"{name}: off by {off.max():.1f} times its error")
        ((kind, tolerance),) = passage.tolerance.items()
        truth, worst = f"{np.ravel(passage.truth)[0]:.3g}", f"{off.max():.1f}"
        work = rounded(np.median(states)), rounded(np.median(seconds))
        rows.append([name, truth, f"`{kind}={tolerance:g}`", worst, *work])
    header = ["Question", "Answer", "Asked for", "Worst, in `error`s", "Million states", "Seconds"]
    return {"passages": table(header, rows)}
