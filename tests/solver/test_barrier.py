"""Escapes from a well, which steps that are too long all miss alike."""

import numpy as np
import pytest
from truth import assert_right, first

import kolmo_solver as ks
from benchmarks.equations import GRID, law_on_grid
from kolmo_solver._accuracy import barrier
from kolmo_solver._equation.problem import Problem

pytestmark = pytest.mark.slow

RATE, NOISE = 60, 0.3
MEAN = law_on_grid(lambda y: np.tanh(3 * y) - y, NOISE, np.ones(1), RATE) @ GRID


def well(normal, noise=NOISE):
    """The barrier is a plane with this normal, and the cloud of states is round."""
    v = np.array(normal) / np.linalg.norm(normal)
    return ks.SDE(-RATE, lambda t, x: RATE * np.outer(np.tanh(3 * x @ v), v), v, noise * RATE**0.5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("normal", [[1], [1, -1, 1, 1, -1, 1]])
def test_estimate_resolves_a_barrier_that_its_first_paths_never_reach(normal, seed):
    sde = well(normal)
    assert_right(ks.estimate(sde, lambda x: x @ sde.x0, atol=0.008, seed=seed), MEAN)


def test_a_step_that_is_passed_is_told_of_it():
    with pytest.warns(ks.ReliabilityWarning, match="barrier.*substeps=10"):
        ks.simulate(well([1]), first, dt=0.02)
    assert_right(ks.simulate(well([1]), first), MEAN)


@pytest.mark.parametrize(
    ("sde", "spread", "rate"),
    [
        (well([1]), 0.2, 3 * RATE),
        (well([1], noise=0.1), 0.07, 0),  # too high to be crossed
        (well([1], noise=1), 1, 0),  # among the paths
        (ks.SDE(-1, lambda t, x: 0.1 / x, 1), 0.25, 0),  # a pole
    ],
)
def test_which_barriers_count(sde, spread, rate):
    states = 1 + spread * np.array([[-1.0, 1.0]])
    assert barrier.rate(Problem.of(sde, first), 1, states) == pytest.approx(rate, rel=0.05)
