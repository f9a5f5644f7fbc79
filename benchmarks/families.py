"""Seeded random equations that break an assumption of the error bar, with exact answers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import kolmo_solver as ks

from .equations import GRID, TOLERANCE, Array, Case, gaussian_observable, law_on_grid

Signal = Callable[[Any], Any]  # of a time, or of an array of times


def case(family: str, index: int) -> Case:
    rng = np.random.default_rng([2009, list(FAMILIES).index(family), index])
    sde, phi, truth, tolerance = FAMILIES[family](rng)
    return Case(sde, phi, truth, tolerance, family)


def _signal(rng: Generator, T: float) -> tuple[Signal, Array]:
    """An input that is never negative and has an area of the order of T; and where it breaks."""
    start, width = rng.uniform(0.05, 0.9) * T, 10 ** rng.uniform(-3, -1.3) * T
    knots = np.sort(rng.uniform(0, T, int(10 ** rng.uniform(0.5, 2))))
    table = rng.exponential(size=len(knots) + 1)
    period, duty = 10 ** rng.uniform(-1.8, -0.5) * T, rng.uniform(0.1, 0.6)
    rises = np.arange(0, T, period)
    bump = stats.norm(start, width)
    options: list[tuple[Signal, Any]] = [
        (lambda t: T / width * ((start < t) & (t < start + width)), [start, start + width]),
        (lambda t: 3.0 * (t > start), [start]),
        (lambda t: (t % period < duty * period) / duty, [rises, rises + duty * period]),
        (lambda t: table[np.searchsorted(knots, t)], knots),
        (lambda t: np.interp(t, knots, table[1:]), knots),
        (lambda t: T * bump.pdf(start) * np.exp(-(((t - start) / width) ** 2) / 2), []),
    ]
    signal, breaks = options[rng.choice(6, p=[0.3, 0.1, 0.15, 0.15, 0.15, 0.15])]
    return signal, np.ravel(breaks)


def _time(rng: Generator) -> tuple[Any, ...]:
    """A linear equation with such an input as a force, as a rate of decay, or in sigma^2."""
    T, rate, x0 = 10 ** rng.uniform(-0.3, 0.3), rng.uniform(0.3, 3), rng.normal()
    noise = 10 ** rng.uniform(-1, 0)
    signal, breaks = _signal(rng, T)
    force, decay, heat = np.eye(3)[rng.choice(3, p=[0.5, 0.25, 0.25])] * rng.uniform(0.3, 1.5)
    edges = np.union1d(np.linspace(0, T, 200_001), breaks[breaks < T])
    h, value = np.diff(edges), signal((edges[1:] + edges[:-1]) / 2)
    exponent = (rate + decay * value) * h
    left = np.exp(exponent / 2 - np.cumsum(exponent[::-1])[::-1])  # at T, of a push in each cell
    mean = x0 * np.exp(-exponent.sum()) + (left * force * value) @ h
    variance = noise**2 * (left**2 * (1 + 3 * heat * value)) @ h
    sde = ks.SDE(
        -rate,
        lambda t, x: signal(t) * (force - decay * x),
        x0,
        (lambda t: noise * np.sqrt(1 + 3 * heat * signal(t))) if heat else noise,
        T=T,
    )
    phi, truth, deviation = gaussian_observable(rng, np.ones(1), mean, np.sqrt(variance))
    return sde, phi, truth, TOLERANCE * deviation


def _space(rng: Generator) -> tuple[Any, ...]:
    """A tilted washboard, for a third of the equations beside a stiff coordinate."""
    T, tilt, noise = rng.uniform(0.3, 1), rng.uniform(-2, 2), rng.uniform(0.6, 1.2)
    k, phase = 10 ** rng.uniform(1, 2.1), rng.uniform(0, 2 * np.pi)
    height = k * noise**2 * 10 ** rng.uniform(-1.3, -0.3)

    def characteristic(frequency: float) -> complex:
        """E exp(i frequency X_T). The Kolmogorov equation couples it to its shifts by k alone."""
        waves = frequency + k * np.arange(-15, 16)
        ripple = height * waves * np.exp(1j * phase) / 2
        generator = np.diag(1j * tilt * waves - noise**2 * waves**2 / 2)
        generator += np.diag(ripple[:-1], -1) - np.diag(ripple[1:].conj(), 1)
        return complex(expm(T * generator)[:, 15].sum())

    small = 1e-2
    mean = characteristic(small).imag / small
    square = 2 * (1 - characteristic(small).real) / small**2
    deviation = np.sqrt(square - mean**2)
    d = 2 if rng.random() < 1 / 3 else 1

    def drift(t: float, x: Array) -> Array:
        result = -x
        result[:, 0] = tilt + height * np.sin(k * x[:, 0] + phase)
        return result

    sde = ks.SDE([0, -1000][:d], drift, 0, noise, T=T)
    if rng.random() < 0.5:
        return sde, lambda x: x[:, 0], mean, TOLERANCE * deviation
    truth, double = (characteristic(n / deviation).real for n in (1, 2))
    spread = np.sqrt((1 + double) / 2 - truth**2)
    return sde, lambda x: np.cos(x[:, 0] / deviation), truth, TOLERANCE * spread


def _order(rng: Generator) -> tuple[Any, ...]:
    """Brownian motion with a drift, and a clock in a second coordinate that runs above a level.

    Whether the clock ran at all converges at order one half, and how long it ran at order one.
    """
    T, speed, noise = rng.uniform(0.5, 2), rng.uniform(-1, 1), rng.uniform(0.5, 1.5)
    spread = noise * T**0.5
    level = max(speed * T, 0) + spread * rng.uniform(0.3, 1.5)

    how_long = rng.random() < 0.25
    power = 0 if how_long else rng.integers(2)  # the clock starts with a jump, or gently

    def drift(t: float, x: Array) -> Array:
        height = x[:, 0] - level
        return np.stack([np.full(len(x), speed), (height > 0) * height**power]).T

    sde = ks.SDE(0, drift, 0, [noise, 0], T=T)
    if how_long:
        time, _ = quad(lambda t: stats.norm.sf(level, speed * t, noise * t**0.5), 0, T)
        return sde, lambda x: x[:, 1], time, time / 30
    mirrored = np.exp(2 * speed * level / noise**2) * stats.norm.sf(level, -speed * T, spread)
    p = stats.norm.sf(level, speed * T, spread) + mirrored
    return sde, lambda x: x[:, 1] > 0, p, rng.uniform(0.03, 0.1) * np.sqrt(p * (1 - p))


def _log_price(rng: Generator, deviation: float) -> ks.SDE:
    """X_T is normal with this deviation, and exp(X_T) has the mean 1."""
    T, rate = rng.uniform(0.3, 1.5), rng.uniform(0.01, 1)
    memory = -np.expm1(-rate * T) / rate
    noise = deviation * np.sqrt(2 * rate / -np.expm1(-2 * rate * T))
    inside = float(rng.random() < 0.5)  # of A, or of the drift
    pull, push = (1 - inside) * rate, -(deviation**2) / 2 / memory
    return ks.SDE(-inside * rate, lambda t, x: push - pull * x, 0, noise, T=T)


def _lognormal(rng: Generator, low: float, high: float) -> tuple[Any, ...]:
    """A loose tolerance is the dangerous one, since a few paths seem enough for it."""
    sde = _log_price(rng, rng.uniform(low, high))
    return sde, lambda x: np.exp(x[:, 0]), 1.0, 10 ** rng.uniform(-1.5, -0.5)


def _far_payoff(rng: Generator) -> tuple[Any, ...]:
    """A call that one path in 100 to 30,000 exercises, by the formula of Black and Scholes."""
    deviation, p = rng.uniform(0.1, 0.6), 10 ** rng.uniform(-4.5, -2)
    z = stats.norm.isf(p)
    strike = np.exp(deviation * z - deviation**2 / 2)
    truth = stats.norm.sf(z - deviation) - strike * p
    tolerance = truth * 10 ** rng.uniform(-0.7, 0.5)
    sde = _log_price(rng, deviation)
    return sde, lambda x: np.maximum(np.exp(x[:, 0]) - strike, 0), truth, tolerance


def _singular(rng: Generator) -> tuple[Any, ...]:
    """A Bessel process of dimension 2 to 5. A step that lands near 0 throws the path far out."""
    T, dimension, x0 = rng.uniform(0.3, 1.5), rng.uniform(2, 5), rng.uniform(0.5, 2)
    sde = ks.SDE(0, lambda t, x: (dimension - 1) / (2 * x), x0, T=T)
    deviation = np.sqrt(2 * dimension * T**2 + 4 * x0**2 * T)
    return sde, lambda x: x[:, 0] ** 2, x0**2 + dimension * T, 3 * TOLERANCE * deviation


def _well(rng: Generator) -> tuple[Any, ...]:
    """Some paths escape to a well that the Gaussian about this one never visits."""
    rate, steep, noise = 10 ** rng.uniform(1, 1.8), rng.uniform(2, 4), rng.uniform(0.28, 0.4)
    law = law_on_grid(lambda y: np.tanh(steep * y) - y, noise, np.ones(1), rate)
    sde = ks.SDE(-rate, lambda t, x: rate * np.tanh(steep * x), 1, noise * rate**0.5)
    mean = law @ GRID
    return sde, lambda x: x[:, 0], mean, TOLERANCE * np.sqrt(law @ (GRID - mean) ** 2)


def _wider(rng: Generator) -> tuple[Any, ...]:
    """The drift undoes most of A. The law is over twice as wide as the Gaussian's, in variance."""
    rate, T = rng.uniform(1, 2), rng.uniform(1, 1.5)
    left = rate * rng.uniform(0.001, 0.1)
    deviation = np.sqrt(-np.expm1(-2 * left * T) / (2 * left))
    phi, truth, spread = gaussian_observable(rng, np.ones(1), 0, deviation)
    return ks.SDE(-rate, lambda t, x: (rate - left) * x, 0, T=T), phi, truth, TOLERANCE * spread


OUT_OF_REACH = "Lognormal, 2.3 to 6"
FAMILIES: dict[str, Callable[[Generator], tuple[Any, ...]]] = {
    "Pulses, switches and tables": _time,
    "Washboards": _space,
    "A level watched continuously": _order,
    "Lognormal, log-deviation to 2.3": lambda rng: _lognormal(rng, 0.5, 2.3),
    OUT_OF_REACH: lambda rng: _lognormal(rng, 2.3, 6),
    "Far payoffs": _far_payoff,
    "Singular drifts": _singular,
    "Escape from a well": _well,
    "Weights of infinite variance": _wider,
}
