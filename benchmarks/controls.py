"""Ordinary programs, with exact answers. No check should obstruct any of them.

They break no assumption of the error bar, and their steps are short enough. But they read tables,
are defined only where paths go, or are slow, as the programs that people write are.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats
from scipy.interpolate import RegularGridInterpolator, interp1d
from scipy.linalg import expm

import kolmo_solver as ks

from .equations import Array, Function

Signal = Callable[[float], float]

CELLS = 40_000  # of the midpoint rules that give the exact answers
SLOW = 1e-3  # seconds for a call of a slow function


@dataclass(frozen=True)
class Program:
    sde: ks.SDE
    phi: Function
    truth: Any  # at T, for each observable
    atol: float  # to ask of estimate
    dt: float = 0.01  # for solve and simulate
    series: bool = True  # whether the paper's weights can follow it


def program(family: str, index: int) -> tuple[str, Program]:
    """The family's kinds take turns. Returns the name of the kind, too."""
    kinds = FAMILIES[family]
    name = list(kinds)[index % len(kinds)]
    return name, kinds[name](np.random.default_rng([1907, list(FAMILIES).index(family), index]))


def _first(x: Array) -> Array:
    return x[:, 0]


def _response(signal: Signal, rate: float, T: float = 1.0) -> float:
    """The integral from 0 to T of signal(t) exp(-rate (T - t))."""
    t = (np.arange(CELLS) + 0.5) * T / CELLS
    return float(np.array(list(map(signal, t.tolist()))) @ np.exp(rate * (t - T)) * T / CELLS)


# Tables in time


def _wave(rng: Generator) -> Callable[[Any], Any]:
    frequency, phase = rng.uniform(2, 6), rng.uniform(0, 6)
    return lambda t: np.sin(frequency * t + phase) / 2


def _held(rng: Generator, noise: float = 0.0) -> Signal:
    cells = int(rng.choice([365, 500, 1000, 1440, 5000]))
    table = _wave(rng)(np.linspace(0, 1, cells + 1)) + noise * rng.normal(size=cells + 1)
    return lambda t: table[int(t * cells)]


def _forced(rng: Generator, signal: Signal, exact: Signal | None = None) -> Program:
    rate, sigma = rng.uniform(0.5, 2), rng.uniform(0.7, 1.2)
    sde = ks.SDE(-rate, lambda t, x: signal(t), 0, sigma)
    return Program(sde, _first, _response(exact or signal, rate), atol=0.01)


def _series(rng: Generator, look_up: str) -> Program:
    times = np.linspace(0, 1, 1001)
    series = pd.Series(values := _wave(rng)(times), index=times)
    signal = series.asof if look_up == "asof" else lambda t: series.iloc[int(t * 1000)]
    return _forced(rng, signal, lambda t: values[int(t * 1000)])


def _rounded(rng: Generator) -> Program:
    wave = _wave(rng)
    return _forced(rng, lambda t: round(float(wave(t)), 2))


def _joined(rng: Generator) -> Program:
    times = np.linspace(0, 1, 301)
    values = _wave(rng)(times) + 0.02 * rng.normal(size=301)
    return _forced(rng, lambda t: float(np.interp(t, times, values)))


def _months(rng: Generator) -> Program:
    by_month = dict(enumerate(_wave(rng)(np.arange(13) / 12)))
    return _forced(rng, lambda t: by_month[int(12 * t)])


def _every_mode(rng: Generator) -> Program:
    signal, rates = _held(rng), np.arange(1, 101) ** 2
    sde = ks.SDE(-rates, lambda t, x: signal(t) - x / 2, np.zeros(100))
    return Program(sde, _first, _response(signal, 1.5), atol=0.01)


def _year(rng: Generator) -> Program:
    hours = _wave(rng)(np.arange(24 * 365 + 1) / (24 * 365))
    sde = ks.SDE(-0.2, lambda t, x: hours[int(24 * t)], 0, T=365)
    truth = _response(lambda t: hours[int(24 * (t + 265))], 0.2, T=100)  # the rest is forgotten
    return Program(sde, _first, truth, atol=0.05, dt=0.5)


def _rate(rng: Generator) -> Program:
    signal = _held(rng)
    sde = ks.SDE(-1, lambda t, x: -signal(t) * x, 1.0)
    return Program(sde, _first, math.exp(-1 - _response(signal, 0)), atol=0.01)


def _volatility(rng: Generator) -> Program:
    signal = _held(rng)
    sde = ks.SDE(-1, lambda t, x: 0, 0, lambda t: 1 + signal(t))
    truth = _response(lambda t: (1 + signal(t)) ** 2, 2)
    return Program(sde, lambda x: x[:, 0] ** 2, truth, atol=0.02)


def _total(rng: Generator) -> Program:
    """A coordinate without noise adds up the table."""
    signal = _held(rng)
    sde = ks.SDE([-1, 0], lambda t, x: [0, 1 + signal(t)], 0, [1, 0])
    return Program(sde, lambda x: x.sum(axis=1), 1 + _response(signal, 0), atol=0.02)


# Drifts that are defined only where paths go


def _bounded_drift(rng: Generator) -> Program:
    rate, x0 = rng.uniform(0.2, 0.6), rng.uniform(-1, 1)
    table = interp1d([-8, 8], [8 * rate, -8 * rate])
    sde = ks.SDE(-1, lambda t, x: table(x), x0)
    return Program(sde, _first, x0 * math.exp(-1 - rate), atol=0.01)


def _rotation(rng: Generator) -> Program:
    A, rate = np.array([[-0.1, 1], [-1, -0.1]]), rng.uniform(0.05, 0.3)
    table = interp1d([-8, 8], [8 * rate, -8 * rate])
    sde = ks.SDE(A, lambda t, x: table(x), [1, 0], 0.5)
    return Program(sde, _first, expm(A)[0, 0] * math.exp(-rate), atol=0.01)


def _field(rng: Generator) -> Program:
    """A table in time and space."""
    times, places, wave = np.linspace(0, 1, 51), np.array([-8.0, 8.0]), _wave(rng)
    field = RegularGridInterpolator((times, places), wave(times)[:, None] - places / 2)
    sde = ks.SDE(-1, lambda t, x: field((t, x)), 0)
    truth = _response(lambda t: float(np.interp(t, times, wave(times))), 1.5)
    return Program(sde, _first, truth, atol=0.01)


def _moving(rng: Generator, shape: Function) -> Program:
    """The drift is singular a distance 1 behind the paths, which outrun it.

    The shape is odd, so it leaves their mean alone.
    """
    speed = rng.uniform(2, 8)
    sde = ks.SDE(0, lambda t, x: speed - 0.1 * shape(x - speed * t), 0, 0.1)
    return Program(sde, _first, speed, atol=0.005)


def _confined(rng: Generator) -> Program:
    """The noise alone would leave the table; the drift keeps the paths well inside it."""
    table = interp1d([-9, 9], [4.5, -4.5])
    sde = ks.SDE(0, lambda t, x: table(x), rng.uniform(-1, 1), T=10)
    return Program(sde, _first, sde.x0[0] * math.exp(-5), atol=0.02, dt=0.025, series=False)


# Observables


def _observed(phi: Function, rng: Generator, centre: float = 0.0) -> Program:
    rate, sigma = rng.uniform(0.5, 2), rng.uniform(0.4, 0.7)
    deviation = sigma * math.sqrt(-math.expm1(-2 * rate) / (2 * rate))
    z = np.linspace(-8, 8, 8 * CELLS)
    truth = np.average(phi(centre + deviation * z[:, None]), axis=0, weights=stats.norm.pdf(z))
    return Program(ks.SDE(-rate, lambda t, x: rate * centre, centre, sigma), phi, truth, atol=0.01)


_SOFT = interp1d(np.linspace(-8, 8, 161), np.tanh(np.linspace(-8, 8, 161)))
_LOSSES = np.maximum(np.arange(40) - 20, 0) ** 2 / 10


def _bin(x: Array) -> Any:
    return np.floor((x[:, 0] + 10) * 2).astype(int)


def _strict_logistic(x: Array) -> Array:
    with np.errstate(all="raise"):
        return np.hstack([1 / (1 + np.exp(-x)), x > 5])


def _observable(phi: Function, centre: float = 0.0) -> Callable[[Generator], Program]:
    return lambda rng: _observed(phi, rng, centre)


# Slow functions


def _slow_drift(rng: Generator) -> Program:
    def drift(t: float, x: Array) -> Array:
        time.sleep(SLOW)
        return -x / 2

    return Program(ks.SDE(-1, drift, x0 := rng.normal()), _first, x0 * math.exp(-1.5), atol=0.01)


def _slow_forcing(rng: Generator) -> Program:
    wave = _wave(rng)

    def signal(t: float) -> float:
        time.sleep(SLOW)
        return float(wave(t))

    return _forced(rng, signal, wave)


def _slow_phi(x: Array) -> Array:
    time.sleep(SLOW)
    return _SOFT(x[:, 0])


FAMILIES: dict[str, dict[str, Callable[[Generator], Program]]] = {
    "Tables in time": {
        "held": lambda rng: _forced(rng, _held(rng)),
        "measured": lambda rng: _forced(rng, _held(rng, noise=0.02)),
        "Series.asof": lambda rng: _series(rng, "asof"),
        "Series.iloc": lambda rng: _series(rng, "iloc"),
        "rounded": _rounded,
        "np.interp": _joined,
        "by month": _months,
        "in 100 modes": _every_mode,
        "a year of hours": _year,
        "as a rate": _rate,
        "as sigma": _volatility,
        "added up": _total,
    },
    "Drifts with a bounded domain": {
        "interp1d": _bounded_drift,
        "beside a rotation": _rotation,
        "a field": _field,
        "a moving logarithm": lambda rng: _moving(rng, np.arctanh),
        "a moving pole": lambda rng: _moving(rng, lambda y: y / (1 - y * y)),
        "confined": _confined,
    },
    "Binned and tabulated observables": {
        "histogram": _observable(lambda x: np.eye(40)[_bin(x)]),
        "losses by bin": _observable(lambda x: _LOSSES[_bin(x)]),
        "a threshold on a table": _observable(lambda x: _SOFT(x[:, 0]) < np.tanh(6)),
        "a kernel density": _observable(lambda x: np.exp(-8 * (x - np.arange(0, 9)) ** 2)),
        "payoffs": _observable(lambda x: np.maximum(x - np.arange(5), 0)),
        "a call out of the money": _observable(lambda x: np.maximum(np.exp(x[:, 0]) - 2, 0)),
    },
    "Constant columns": {
        "beside a table": _observable(lambda x: np.hstack([_SOFT(x), 0 * x + 3, 0 * x])),
        "beside a strict logistic": _observable(_strict_logistic),
        "a capped root": _observable(lambda x: np.minimum(np.sqrt(x), 1.5), centre=7),
        "the zeroth moment": _observable(lambda x: x ** np.arange(3)),
    },
    "Slow functions": {
        "a drift": _slow_drift,
        "a forcing": _slow_forcing,
        "phi": _observable(_slow_phi),
    },
}
