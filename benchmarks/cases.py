"""The problems that are timed. Each has a diagonal A, Q = I and a number for sigma."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

import kolmo_solver as ks
from kolmo_solver._checks import Array


@dataclass(frozen=True, eq=False)
class Case:
    key: str
    title: str
    sde: ks.SDE
    phi: Callable[[Array], Any]
    atol: float
    smooth_phi: Callable[[Array], Array]  # nearly the same bias, with less noise in measuring it


def _blurred_ball(x: Array) -> Array:
    return np.asarray(ndtr((np.einsum("ij,ij->i", x, x) - 1) / 0.1))


def _lorenz(t: float, state: Array) -> Array:
    x, y, z = state.T
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]).T


def _height(state: Array) -> Array:
    return state[:, 2]


def cubic(d: int) -> Case:
    sde, phi = ks.models.cubic_bounded(d), ks.observables.outside_unit_ball
    return Case(f"cubic{d}", f"Cubic, d = {d}", sde, phi, 0.002, _blurred_ball)


_MEAN = ks.observables.mean_coordinate
CUBIC = cubic(100)
DYADIC = Case("dyadic", "Dyadic, d = 20", ks.models.dyadic(20), _MEAN, 0.0002, _MEAN)
LORENZ = Case("lorenz", "Lorenz", ks.SDE(0, _lorenz, [1, 0, 0], sigma=3), _height, 0.03, _height)
CASES = {case.key: case for case in (CUBIC, DYADIC, LORENZ)}
