"""Seeded random first passages and small probabilities, with exact answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.random import Generator
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

import kolmo_solver as ks
from kolmo_solver.observables import exceeds, reaches, stopped

from .equations import Array, Function

RTOL = 0.1  # to ask of a small probability
CELLS = 200  # of the coarser grid, between the start and the level
GRID_STEPS = 200


@dataclass(frozen=True)
class EventCase:
    sde: ks.SDE
    event: Any
    truth: float
    tolerance: dict[str, float]  # to ask of estimate
    is_over: bool = False  # by T, so that a longer one changes nothing


def case(family: str, index: int) -> EventCase:
    return FAMILIES[family](np.random.default_rng([2303, list(FAMILIES).index(family), index]))


def on_a_grid(
    velocity: Function, noise: float, x0: float, level: float, T: float, absorbing: bool = True
) -> Array:
    """For a scalar equation, P(X has reached the level) at GRID_STEPS + 1 times from 0 to T; or,
    if the level is not absorbing, P(X is above it). Extrapolated from two spacings."""
    curves, margin = [], 6 * noise * T**0.5
    for cells in (CELLS, 2 * CELLS):
        h = (level - x0) / cells
        below = int(min(margin / h, 10 * cells))
        y = x0 + h * np.arange(-below, cells + 1 + (0 if absorbing else below))
        # Rates that keep the exact ratio of Gibbs weights between neighbours.
        tilt = np.clip(velocity(y[:-1] + h / 2) * h / noise**2, -5, 5)
        up, down = (noise**2 / (2 * h * h) * np.exp(sign * tilt) for sign in (1, -1))
        if absorbing:
            down[-1] = 0
        leaving = np.append(up, 0) + np.append(0, down)
        generator = scipy.sparse.diags([up, -leaving, down], [-1, 0, 1], dtype=complex)
        counted = np.clip(np.arange(len(y)) - below - cells + (1 if absorbing else 0.5), 0, 1)
        curves.append(_evolve(generator * T / GRID_STEPS, below) @ counted)
    return np.asarray((4 * curves[1] - curves[0]) / 3)


def _evolve(generator: Any, start: int) -> Array:
    """By the (1, 2) Pade approximant of the exponential, which damps the stiffest modes."""
    pole, identity = 2 + 2**0.5 * 1j, scipy.sparse.eye(generator.shape[0])
    solve = splu((generator - pole * identity).tocsc()).solve
    masses = [np.eye(1, generator.shape[0], start)[0]]
    for _ in range(GRID_STEPS):
        masses.append(((6 + 2 * pole) / (1j * pole.imag) * solve(masses[-1] + 0j)).real)
    return np.array(masses)


def _embedded(
    rng: Generator,
    velocity: Callable[[float, Array], Array],
    noise: float,
    x0: float,
    T: float,
    d: int = 0,
) -> tuple[ks.SDE, Function]:
    """A scalar equation along a random direction, in d or up to 3 dimensions; and its variable."""
    direction = rng.normal(size=d or rng.integers(1, 4))
    direction /= np.linalg.norm(direction)
    rate = rng.uniform(0, 2)

    def drift(t: float, x: Array) -> Array:
        y = x @ direction
        return np.outer(velocity(t, y) + rate * y, direction)

    return ks.SDE(-rate, drift, x0 * direction, noise, T=T), lambda x: x @ direction


def _velocity(rng: Generator) -> Function:
    push, pull, ripple = rng.uniform([-0.5, 0, -1], [1, 2, 1])
    return lambda y: push - pull * y + ripple * np.sin(2 * y)


def _passage(rng: Generator) -> EventCase:
    """Whether a level is reached, or when. Half of the levels move, with the whole equation."""
    T, noise, velocity = rng.uniform(0.5, 3), rng.uniform(0.4, 1.5), _velocity(rng)
    speed = rng.uniform(-0.5, 0.5) * rng.integers(2)
    wanted = rng.uniform(0.05, 0.9)
    height = brentq(lambda a: on_a_grid(velocity, noise, 0, a, T)[-1] - wanted, 0.01, 15, xtol=0.01)
    law = on_a_grid(velocity, noise, 0, height, T)
    sde, f = _embedded(rng, lambda t, y: speed + velocity(y - speed * t), noise, 0, T)
    level = (lambda t: height + speed * t) if speed else height
    if rng.random() < 0.5:
        return EventCase(sde, reaches(f, level), law[-1], {"atol": rng.uniform(0.005, 0.02)})
    mean_time = float(np.trapezoid(1 - law, dx=T / GRID_STEPS))
    event = stopped(f, level, lambda time, x, hit: time)
    return EventCase(sde, event, mean_time, {"atol": T * rng.uniform(0.005, 0.02)})


def _small(rng: Generator) -> float:
    return float(10 ** rng.uniform(-9, -4))


def _where(probability: Callable[[float], float], p: float, low: float, high: float) -> float:
    return float(brentq(lambda a: np.log(max(probability(a), 1e-30) / p), low, high, xtol=1e-3))


def _one_way(rng: Generator) -> EventCase:
    T, noise, velocity = rng.uniform(0.3, 1.5), rng.uniform(0.4, 1.5), _velocity(rng)

    def tail(level: float) -> float:
        return float(on_a_grid(velocity, noise, 0, level, T, absorbing=False)[-1])

    level = _where(tail, _small(rng), 0.3, 3 + 8 * noise * T**0.5)
    sde, f = _embedded(rng, lambda t, y: velocity(y), noise, 0, T)
    return EventCase(sde, exceeds(f, level), tail(level), {"rtol": RTOL})


def _linear(rng: Generator, rates: Array, x0: Any, noise: Any) -> tuple[ks.SDE, Any]:
    """Independent coordinates, with a part of their decay in the drift; and their law at T."""
    T, inside = rng.uniform(0.3, 1.5), rng.random()
    sde = ks.SDE(-inside * rates, lambda t, x: (inside - 1) * rates * x, x0, noise, T=T)
    deviation = noise * np.sqrt(-np.expm1(-2 * rates * T) / (2 * rates))
    return sde, stats.norm(x0 * np.exp(-rates * T), deviation)


def _two_ways(rng: Generator) -> EventCase:
    """Either of two coordinates may exceed its own level, one up to 30 times as often."""
    sde, law = _linear(rng, rng.uniform(0.3, 3, 2), rng.uniform(-1, 1, 2), rng.uniform(0.5, 1.5, 2))
    shares = np.array([1, 10 ** rng.uniform(-1.5, 0)])
    each = _small(rng) * shares / shares.sum()
    levels = law.isf(each)
    event = exceeds(lambda x: np.maximum(x[:, 0] / levels[0], x[:, 1] / levels[1]), 1)
    return EventCase(sde, event, each.sum() - each.prod(), {"rtol": RTOL})


def _sphere(rng: Generator) -> EventCase:
    d, p = int(rng.integers(2, 11)), _small(rng)
    sde, law = _linear(rng, np.full(d, rng.uniform(0.3, 3)), 0, rng.uniform(0.5, 1.5))
    radius = law.std()[0] * stats.chi.isf(p, d)
    return EventCase(sde, exceeds(lambda x: np.linalg.norm(x, axis=1), radius), p, {"rtol": RTOL})


def _escape(rng: Generator) -> EventCase:
    """From one well of two, to a point near the top of the barrier: at any time, or at T."""
    T, level, at_any_time = rng.uniform(1, 4), rng.uniform(-0.3, 0.1), rng.random() < 0.7

    def probability(noise: float) -> float:
        return float(on_a_grid(lambda y: y - y**3, noise, -1, level, T, at_any_time)[-1])

    noise = _where(probability, _small(rng), 0.08, 0.6)
    sde = ks.SDE(0, lambda t, x: x - x * x * x, -1, noise, T=T)
    event = (reaches if at_any_time else exceeds)(lambda x: x[:, 0], level)
    return EventCase(sde, event, probability(noise), {"rtol": RTOL})


def _oscillator(rng: Generator) -> EventCase:
    """A plane turns many times, by A or by the drift. f turns with it, and so
    follows an equation in one dimension."""
    T, rate, noise = rng.uniform(2, 10), rng.uniform(0.1, 0.5), rng.uniform(0.5, 1.5)
    turning = rng.uniform(2, 12) * np.array([[0, 1], [-1, 0]])
    in_a = rng.integers(2)
    matrices = [in_a * turning - rate * np.eye(2), (1 - in_a) * turning]
    # The first plane has the noise. The second has none, and is the hand of a clock.
    A, B = (np.kron(np.eye(2), matrix) for matrix in matrices)
    A[2:, 2:] += rate * np.eye(2)
    sde = ks.SDE(A, lambda t, x: x @ B.T, [0, 0, 1, 0], [noise, noise, 0, 0], T=T)
    level = _level_for(rng, lambda y: -rate * y, noise, T)
    law = on_a_grid(lambda y: -rate * y, noise, 0, level, T)
    return _asked(rng, sde, lambda x: x[:, 0] * x[:, 2] + x[:, 1] * x[:, 3], level, law)


def _swing(rng: Generator) -> EventCase:
    """An oscillator whose only randomness is its first push. It peaks after a quarter of a turn."""
    frequency, damping = rng.uniform(3, 30), rng.uniform(0.01, 0.1)
    M = np.array([[0, 1], [-(frequency**2), -2 * damping * frequency]])
    in_a, root = rng.integers(2), (1 - damping**2) ** 0.5
    peak = np.exp(-damping / root * np.arccos(damping)) / frequency  # for a push of 1
    start = [0, stats.norm()]
    sde = ks.SDE(in_a * M, lambda t, x: (1 - in_a) * x @ M.T, start, [0, 0], T=rng.uniform(2, 10))
    z, event = rng.uniform(0.3, 2), lambda x: np.abs(x[:, 0])
    atol = rng.uniform(0.005, 0.02)
    return EventCase(sde, reaches(event, z * peak), 2 * stats.norm.sf(z), {"atol": atol})


def _level_for(
    rng: Generator, velocity: Function, noise: float, T: float, least: float = 0.02
) -> float:
    wanted = rng.uniform(0.05, 0.9)
    return float(
        brentq(lambda a: on_a_grid(velocity, noise, 0, a, T)[-1] - wanted, least, 15, xtol=0.01)
    )


def _asked(rng: Generator, sde: ks.SDE, f: Function, level: float, law: Array) -> EventCase:
    """Whether the level is reached, or when."""
    atol = rng.uniform(0.005, 0.02)
    if rng.random() < 0.5:
        return EventCase(sde, reaches(f, level), law[-1], {"atol": atol})
    mean_time = float(np.trapezoid(1 - law, dx=sde.T / GRID_STEPS))
    return EventCase(sde, stopped(f, level, _when), mean_time, {"atol": sde.T * atol})


def _when(time: Array, x: Array, hit: Any) -> Array:
    return time


def _fast(rng: Generator, rate: float, T: float, in_a: float) -> EventCase:
    """A well with this rate of relaxation, and a state with a deviation of about 1."""
    cubic = rng.uniform(0, 0.1) * rng.integers(2)

    def velocity(y: Array) -> Array:
        return -rate * (y + cubic * y * y * y)

    noise = (2 * rate) ** 0.5
    # The grid reaches ten levels down, which for the levels here is beyond any path.
    level = _level_for(rng, velocity, noise, T, least=0.6)
    sde = ks.SDE(-in_a * rate, lambda t, x: velocity(x) + in_a * rate * x, 0, noise, T=T)
    return _asked(rng, sde, lambda x: x[:, 0], level, on_a_grid(velocity, noise, 0, level, T))


def _generous(rng: Generator) -> EventCase:
    """Which end of an interval is reached, or when, with T far beyond any path's time."""
    push, pull, noise = rng.uniform(-1.5, 1.5), rng.uniform(-1, 1), rng.uniform(0.5, 1.5)
    x0, y = rng.uniform(-0.9, 0.9), np.linspace(-1, 1, 20_001)
    # By the scale function and the speed measure.
    density = np.exp(-(2 * push * y - pull * y**2) / noise**2)
    scale = cumulative_trapezoid(density, y, initial=0)
    upwards = np.interp(x0, y, scale) / scale[-1]
    green = np.minimum(scale * (1 - upwards), upwards * (scale[-1] - scale))
    mean_time = float(np.trapezoid(2 * green / (noise**2 * density), y))
    T = mean_time * 10 ** rng.uniform(2, 5)
    sde, f = _embedded(rng, lambda t, y: push - pull * y, noise, x0, T)
    if rng.random() < 0.5:
        event = stopped(lambda x: np.abs(f(x)), 1, _when)
        return EventCase(sde, event, mean_time, {"rtol": rng.uniform(0.01, 0.04)}, is_over=True)
    event = stopped(lambda x: np.abs(f(x)), 1, lambda time, x, hit: f(x) >= 1)
    return EventCase(sde, event, upwards, {"atol": rng.uniform(0.005, 0.02)}, is_over=True)


def _many(rng: Generator) -> EventCase:
    """In 10 to 100 dimensions: one direction reaches a level, or the first of all coordinates."""
    d, T, noise = int(10 ** rng.uniform(1, 2)), rng.uniform(0.5, 2), rng.uniform(0.4, 1.5)
    velocity = _velocity(rng)
    if rng.random() < 0.5:
        sde, f = _embedded(rng, lambda t, y: velocity(y), noise, 0, T, d)
        level = _level_for(rng, velocity, noise, T)
        return _asked(rng, sde, f, level, on_a_grid(velocity, noise, 0, level, T))
    each = rng.uniform(0.1, 2) / d
    level = _where(lambda a: on_a_grid(velocity, noise, 0, a, T)[-1], each, 0.1, 15)
    law = 1 - (1 - on_a_grid(velocity, noise, 0, level, T)) ** d
    sde = ks.SDE(0, lambda t, x: velocity(x), np.zeros(d), noise, T=T)
    return _asked(rng, sde, lambda x: x.max(axis=1), level, law)


def _yes_or_no(rng: Generator) -> EventCase:
    """f is a boolean, or counts in whole numbers."""
    T, noise, velocity = rng.uniform(0.5, 3), rng.uniform(0.4, 1.5), _velocity(rng)
    level = _level_for(rng, velocity, noise, T)
    sde, y = _embedded(rng, lambda t, y: velocity(y), noise, 0, T)
    f = (lambda x: y(x) >= level) if rng.random() < 0.5 else lambda x: np.floor(y(x) / level)
    return _asked(rng, sde, f, 1, on_a_grid(velocity, noise, 0, level, T))


def _early_peak(rng: Generator) -> EventCase:
    """A random dose passes through two compartments, and is gone long before T."""
    slow = 10 ** rng.uniform(-1, 1)
    fast, in_a = slow * rng.uniform(1.5, 8), rng.integers(2)
    M, T = np.array([[-fast, 0], [fast, -slow]]), 10 ** rng.uniform(1.3, 2 + 2 * in_a) / slow
    peak = (slow / fast) ** (slow / (fast - slow))  # for a dose of 1
    spread, z = rng.uniform(0.02, 0.2), rng.uniform(-2, 2)
    start = [stats.norm(1, spread), 0]
    sde = ks.SDE(in_a * M, lambda t, x: (1 - in_a) * x @ M.T, start, [0, 0], T=T)
    event = reaches(lambda x: x[:, 1], peak * (1 + z * spread))
    return EventCase(sde, event, stats.norm.sf(z), {"atol": rng.uniform(0.005, 0.02)}, is_over=True)


def _small_target(rng: Generator) -> EventCase:
    """Brownian motion finds a small ball in space, or a thin wall on a line."""
    noise, radius, d = 10 ** rng.uniform(-3, 1), 10 ** rng.uniform(-6, 0), rng.choice([1, 3])
    distance = radius * (rng.uniform(1.3, 5) if d == 3 else 10 ** rng.uniform(1, 4))
    T = (distance / noise) ** 2 * 10 ** rng.uniform(0, 4 if d == 3 else 1)
    chance = 2 * stats.norm.sf((distance - radius) / noise / T**0.5)
    sde = ks.SDE(0, lambda t, x: 0, distance * np.eye(d)[0], noise, T=T)
    event = reaches(lambda x: -np.linalg.norm(x, axis=1), -radius)
    truth = chance * (radius / distance if d == 3 else 1)
    return EventCase(sde, event, truth, {"atol": rng.uniform(0.015, 0.03)})


def _fast_pass(rng: Generator) -> EventCase:
    """A shot with a random aim passes a disc, within a hundredth to a thousandth of T."""
    speed, T = 10 ** rng.uniform(0, 2), 10 ** rng.uniform(-1, 1)
    radius, z = speed * T * 10 ** rng.uniform(-3.3, -2.3), rng.uniform(0.2, 2)
    start = [-speed * T * rng.uniform(0.1, 0.9), stats.norm(0, radius / z)]
    sde = ks.SDE(0, lambda t, x: [speed, 0], start, [0, 0], T=T)
    event = reaches(lambda x: -np.hypot(*x.T), -radius)
    truth = 1 - 2 * stats.norm.sf(z)
    return EventCase(sde, event, truth, {"atol": rng.uniform(0.01, 0.02)}, is_over=True)


def _dates(rng: Generator) -> EventCase:
    """The level holds on two to six dates, on which the states are jointly normal."""
    T, rate, noise = rng.uniform(0.5, 3), rng.uniform(0.2, 2), rng.uniform(0.5, 1.5)
    dates = np.sort(rng.choice(np.arange(1, 25), rng.integers(2, 7), replace=False)) * (T / 24)
    variances = noise**2 * -np.expm1(-2 * rate * dates) / (2 * rate)
    lags = np.abs(dates[:, None] - dates)
    covariance = np.minimum.outer(variances, variances) * np.exp(-rate * lags)
    height = rng.uniform(0, 2) * variances[-1] ** 0.5
    below = stats.multivariate_normal(cov=covariance, seed=0).cdf(np.full(len(dates), height))
    sde = ks.SDE(0, lambda t, x: -rate * x, 0, noise, T=max(T, dates[-1]), breaks=dates)
    event = reaches(lambda x: x[:, 0], lambda t: height if t in dates else np.inf)
    return EventCase(sde, event, 1 - below, {"atol": rng.uniform(0.005, 0.02)}, is_over=True)


FAMILIES: dict[str, Callable[[Generator], EventCase]] = {
    "First passage": _passage,
    "Rare, one way": _one_way,
    "Rare, two unequal ways": _two_ways,
    "Rare, a sphere of ways": _sphere,
    "Rare, escape from a well": _escape,
    "Oscillators": lambda rng: _oscillator(rng) if rng.random() < 0.6 else _swing(rng),
    "Stiff drifts": lambda rng: _fast(rng, 10 ** rng.uniform(1.3, 2.5), 1.0, int(rng.integers(2))),
    "Long runs": lambda rng: _fast(rng, 1.0, rng.uniform(30, 300), in_a=rng.random()),
    "A generous T": _generous,
    "10 to 100 dimensions": _many,
    "An f without a slope": _yes_or_no,
    "Early peaks": _early_peak,
    "Small targets": _small_target,
    "Fast passes": _fast_pass,
    "A level on dates": _dates,
}
