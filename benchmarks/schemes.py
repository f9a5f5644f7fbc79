"""Time steps in plain NumPy on noise that is given, so that two step sizes can share it.

Noise has shape (steps, d, n). For the exponential steps it is each step's exact Gaussian
increment; for ShARK it is two such arrays, the Brownian increments and space-time Levy areas.
"""

import numpy as np
from scipy.special import exprel

import kolmo_solver as ks
from kolmo_solver._checks import Array

EULER, TRAPEZOID, SHARK = "exponential-euler", "exponential-trapezoid", "shark"
NOISE = 8_000_000  # numbers held at once


def batch(d: int, steps: int) -> int:
    """Paths to take at once: a step's arrays fit the cache, and its noise fits in NOISE."""
    return min(30_000, NOISE // steps) // d


def spread(sde: ks.SDE, steps: int) -> Array:
    """The standard deviation of each mode's exact increment, of shape (d, 1)."""
    h = sde.T / steps
    return np.asarray(sde.sigma * np.sqrt(h * exprel(2 * h * sde.A))[:, None])


def noise(sde: ks.SDE, method: str, steps: int, n: int, rng: np.random.Generator) -> Array:
    if method != SHARK:
        return spread(sde, steps) * rng.standard_normal((steps, sde.d, n))
    scales = sde.sigma * np.sqrt(sde.T / steps / np.array([1, 12]))
    return np.asarray(scales[:, None, None, None] * rng.standard_normal((2, steps, sde.d, n)))


def coarsened(sde: ks.SDE, method: str, noise: Array) -> Array:
    """The same noise, for half as many steps."""
    if method != SHARK:
        return np.asarray(np.exp(sde.T / len(noise) * sde.A)[:, None] * noise[::2] + noise[1::2])
    (w1, area1), (w2, area2) = noise[:, ::2], noise[:, 1::2]
    return np.array([w1 + w2, (area1 + area2) / 2 + (w1 - w2) / 4])


def final_states(sde: ks.SDE, method: str, noise: Array) -> Array:
    """Of shape (n, d)."""
    x = np.repeat(sde.x0[:, None], noise.shape[-1], axis=1)
    return (_shark(sde, x, *noise) if method == SHARK else _exponential(sde, method, x, noise)).T


def _drift(sde: ks.SDE, t: float, x: Array) -> Array:
    return np.asarray(sde.drift(t, x.T)).T


def _exponential(sde: ks.SDE, method: str, x: Array, noise: Array) -> Array:
    h = sde.T / len(noise)
    z = h * sde.A[:, None]
    decay, gain = np.exp(z), h * exprel(z)
    ramp = np.divide(gain - h, z, out=np.full_like(z, h / 2), where=z != 0)
    b = _drift(sde, 0.0, x)
    for j, increment in enumerate(noise, start=1):
        x *= decay
        x += gain * b
        x += increment
        before, b = b, _drift(sde, j * h, x)
        if method == TRAPEZOID:
            x += ramp * (b - before)
    return x


def _shark(sde: ks.SDE, x: Array, increments: Array, areas: Array) -> Array:
    h, a = sde.T / len(increments), sde.A[:, None]
    for j, (w, area) in enumerate(zip(increments, areas, strict=True)):
        y = x + area
        first = h * (a * y + _drift(sde, j * h, y))
        y += 5 / 6 * (first + w)
        x += 0.4 * first + 0.6 * h * (a * y + _drift(sde, (j + 5 / 6) * h, y)) + w
    return x
