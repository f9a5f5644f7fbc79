"""Seeded equations for the paper's module, whose A is diagonal, with exact answers."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

from kolmo_helpers import paper

from .equations import (
    GRID,
    Array,
    Function,
    a_force,
    gaussian_observable,
    grid_observable,
    law_on_grid,
)

Case = tuple[paper.Equation, Function, float]  # with the true u(T)


def case(family: str, index: int) -> Case:
    return FAMILIES[family](np.random.default_rng([10497, list(FAMILIES).index(family), index]))


def _scalar(rng: Generator, rates: tuple[float, float], times: tuple[float, float]) -> Case:
    """A nonlinear equation in one variable. The ranges are powers of ten."""
    T = 10 ** rng.uniform(*times)
    rate = 10 ** rng.uniform(*rates) / T
    a, force, inside = rng.uniform(0.5, 2), a_force(rng), float(rng.random() < 0.6)
    noise, x0 = rng.uniform(0.4, 1.4), GRID[rng.integers(850, 1151, 1)]

    def drift(t: float, x: Array) -> Array:
        return np.asarray(rate * (force(x) - (1 - inside) * a * x))

    law = law_on_grid(lambda y: force(y) - a * y, noise, x0, rate * T)
    eq = paper.Equation(-rate * a * inside, drift, x0, noise * rate**0.5, T)
    return eq, *grid_observable(rng, lambda x: x[:, 0], law)[:2]


def _linear(rng: Generator, noise: tuple[float, float], fastest: tuple[float, float]) -> Case:
    """Two coupled modes under a periodic force. The observable is in the faster one."""
    rates = np.array([rng.uniform(0.5, 3), 10 ** rng.uniform(*fastest)])
    M = rates[:, None] * rng.uniform(-0.45, 0.45, (2, 2))
    c, w, x0 = rates * rng.normal(size=2), rng.uniform(0, 20), rng.normal(size=2)
    sigma = 10 ** rng.uniform(*noise) * np.sqrt(rates)
    L = M - np.diag(rates)
    forced = np.block([[L, np.outer(c, [1, 0])], [np.zeros((2, 2)), np.array([[0, -w], [w, 0]])]])
    mean = (expm(forced) @ [*x0, 1, 0])[1]
    lyapunov = np.zeros((5, 5))
    lyapunov[:4, :4] = np.kron(L, np.eye(2)) + np.kron(np.eye(2), L)
    lyapunov[:4, 4] = np.diag(sigma**2).ravel()
    eq = paper.Equation(-rates, lambda t, x: x @ M.T + c * np.cos(w * t), x0, sigma)
    return eq, *gaussian_observable(rng, np.eye(2)[1], mean, expm(lyapunov)[3, 4] ** 0.5)[:2]


def _well(rng: Generator) -> Case:
    """The chance of being in the other well, which the Gaussian about this one never visits."""
    rate, steep, noise = 10 ** rng.uniform(1, 2.3), rng.uniform(2, 5), rng.uniform(0.27, 0.42)
    law = law_on_grid(lambda y: np.tanh(steep * y) - y, noise, np.ones(1), rate)
    eq = paper.Equation(-rate, lambda t, x: rate * np.tanh(steep * x), 1, noise * rate**0.5)
    return eq, lambda x: x[:, 0] < 0, law[GRID < -1e-9].sum() + law[len(GRID) // 2] / 2


FAMILIES: dict[str, Callable[[Generator], Case]] = {
    "Mild": partial(_scalar, rates=(-0.7, 0.3), times=(-0.5, 0.2)),
    "Fast": partial(_scalar, rates=(0.7, 2), times=(-0.5, 0)),
    "A short T": partial(_scalar, rates=(-0.7, 0.7), times=(-4, -1)),
    "Small noise": partial(_linear, noise=(-3, -1), fastest=(0, 1)),
    "An observable in a stiff mode": partial(_linear, noise=(-0.5, 0.3), fastest=(1.5, 3.3)),
    "Escape from a well in A": _well,
}
