"""Lorenz, Langevin, oscillators and circuits: a right answer, or a flag whose advice works."""

import re
import warnings

import numpy as np
import pytest
import scipy.stats
from truth import (
    assert_estimates,
    assert_within,
    first,
    kolmogorov_on_a_grid,
    no_drift,
    refusal,
    square,
)

import kolmo_solver as ks

pytestmark = pytest.mark.slow

TRAPEZOID = "exponential-trapezoid"


def lorenz(t, x):
    a, b, c = x.T
    return np.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c], axis=1)


def spring(t, x):
    q, p = x.T
    return np.stack([p, -q], axis=1)


def langevin(t, x):
    q, p = x.T
    return np.stack([p, -p - 2 * q + 3 * np.sin(q + np.pi / 16)], axis=1)


def oscillator(T):
    """E[q^2], from rest and with unit noise on the velocity."""
    return T / 2 - np.sin(2 * T) / 4


# The equation, phi, its mean at T, the doubt in that mean, and a tolerance for estimate.
HARD = {
    "lorenz": (ks.SDE(0, lorenz, [1, 0, 0], 3), lambda x: x[:, 2], 27.545, 0.03, 0.1),
    "oscillator": (ks.SDE(0, spring, 0, Q=[1e-8, 1], T=100), square, oscillator(100), 0, 2.5),
    "circuit": (
        ks.SDE([0], lambda t, x: -1e6 * x, 10, 2.9e-3, T=1e-5), first, 10 * np.exp(-10), 0, 4e-6,
    ),
    "saturating pull": (
        ks.SDE([-1000], lambda t, x: 3000 * np.tanh(1 - x), -0.5, 30, T=0.002),
        first, 0.7231, 1e-4, 2e-3,
    ),
    "short double well": (
        ks.SDE([-1000], lambda t, x: 1000 * (2 * x - x * x * x), -0.5, 30, T=2e-4),
        square, 0.4760, 1e-4, 5e-4,
    ),
    "fast forcing": (
        ks.SDE([-1], lambda t, x: np.cos(2000 * np.pi * t), 0, 0.1), first, 1.6e-8, 0, 5e-3,
    ),
    "many paths": (ks.models.dyadic(10), ks.observables.mean_coordinate, 0.2968, 4e-4, 3e-4),
}  # fmt: skip


def test_the_stored_scalar_answers_against_a_grid():
    for name in ("saturating pull", "short double well"):
        sde, phi, truth, doubt, _ = HARD[name]
        on_grid = kolmogorov_on_a_grid(
            lambda x, sde=sde: sde.A * x + sde.drift(0, x), sde.sigma, phi, sde.x0[0], sde.T
        )
        assert on_grid == pytest.approx(truth, abs=2 * doubt)


@pytest.mark.parametrize("name", HARD)
def test_estimate_is_right(name):
    sde, phi, truth, doubt, atol = HARD[name]
    assert_estimates(sde, phi, truth, atol, doubt)


def quietly(run, name, **options):
    """At the step of the answer's times, unless another is given; simulate with Euler's."""
    T = HARD[name][0].T
    kept = {"method": "exponential-euler"} if run is ks.simulate else {"restart": None}
    options = {"dt": T / np.ceil(T / 0.01 - 1e-9)} | kept | options
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = run(*HARD[name][:2], **options)
    assert [w.category for w in seen] == [ks.ReliabilityWarning] * (not result.reliable)
    return result


def named_step(result, keyword):
    text = " ".join(result.problems)
    assert "estimate" in text
    return {keyword: float(re.search(rf"\b{keyword}=([\d.e-]*\d)", text)[1])}


@pytest.mark.parametrize(
    "name, run, options",
    [
        ("lorenz", ks.simulate, {}),
        ("lorenz", ks.simulate, {"n_samples": 5000, "substeps": 10}),
        ("lorenz", ks.solve, {"n_samples": 1000}),
        ("oscillator", ks.simulate, {"n_samples": 300}),
        ("circuit", ks.simulate, {}),
        ("circuit", ks.solve, {}),
        ("saturating pull", ks.solve, {}),
        ("fast forcing", ks.solve, {"n_samples": 1000}),
        ("fast forcing", ks.solve, {"n_samples": 1000, "shift": "fitted"}),
        ("many paths", ks.simulate, {"n_samples": 300_000}),
    ],
)
def test_a_wrong_answer_is_flagged(name, run, options):
    """The next test follows the advice, with fewer paths where that would take long."""
    result = quietly(run, name, **options)
    assert not result.reliable and "estimate" in " ".join(result.problems)
    assert abs(result.u[-1] - HARD[name][2]) < 2 * result.error[-1] + HARD[name][3]


@pytest.mark.parametrize(
    "name, run, options, keyword",
    [
        ("lorenz", ks.simulate, {"n_samples": 200}, "substeps"),
        ("lorenz", ks.simulate, {"n_samples": 2000, "method": TRAPEZOID, "dt": 0.05}, "dt"),
        ("oscillator", ks.simulate, {"n_samples": 500, "method": TRAPEZOID, "dt": 0.5}, "dt"),
        ("circuit", ks.simulate, {"n_samples": 200, "method": TRAPEZOID}, "substeps"),
        ("saturating pull", ks.simulate, {}, "substeps"),
        ("saturating pull", ks.simulate, {"substeps": 2}, "substeps"),
        ("saturating pull", ks.simulate, {"substeps": 4}, "substeps"),
        ("saturating pull", ks.solve, {}, "dt"),
        ("fast forcing", ks.simulate, {"n_samples": 200}, "substeps"),
        ("many paths", ks.simulate, {"dt": 0.05}, "substeps"),
    ],
)
def test_the_step_that_a_warning_names_gives_the_right_answer(name, run, options, keyword):
    flagged, (_, _, truth, doubt, _) = quietly(run, name, **options), HARD[name]
    assert not flagged.reliable
    result = quietly(run, name, **options | named_step(flagged, keyword))
    assert_within(result, truth, doubt, at=-1)
    if run is ks.solve and not result.reliable:  # from a single step, its advice is a guess
        result = quietly(run, name, **options | named_step(result, keyword))
    assert result.reliable and abs(result.u[-1] - truth) < 2 * result.error[-1] + doubt


LANGEVIN = ks.SDE(0, langevin, [0, -1], Q=[0, 2], T=2)
ROTATION = ks.SDE([[0, 1], [-1, 0]], no_drift, 0, Q=[0, 1], T=100)
UNCERTAIN = ks.SDE([-1], no_drift, scipy.stats.norm(1, 2))

# As above, with a step for simulate in place of the tolerance.
ORDINARY = {
    "langevin": (LANGEVIN, first, -0.475, 0.008, 0.01),
    "oscillator": (ROTATION, square, oscillator(100), 0, 10),
    "long oscillator": (ROTATION.replace(T=1000), square, oscillator(1000), 0, 100),
    "growing noise": (
        ks.SDE([-1], no_drift, 1, lambda t: 0.1 * (1 + t), T=2), square, 0.05077, 1e-5, 0.02,
    ),
    "uncertain start": (UNCERTAIN, first, 0.3679, 1e-4, 0.1),
    "its variance": (UNCERTAIN, lambda x: square(x - np.exp(-1)), 0.9737, 1e-4, 0.1),
    "ten years in seconds": (ks.SDE([-1e-13], no_drift, 0, T=3e8), square, 3e8, 1e4, 3e7),
}  # fmt: skip


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_equations(name):
    sde, phi, truth, doubt, dt = ORDINARY[name]
    assert_estimates(sde, phi, truth, abs(truth) / 50, doubt)
    result = ks.simulate(sde, phi, dt=dt, method=TRAPEZOID)
    assert result.reliable
    assert_within(result, truth, doubt, at=-1)


def test_ten_years_at_the_default_step_point_to_estimate():
    with pytest.raises(MemoryError, match="estimate, which needs no dt"):
        ks.simulate(*ORDINARY["ten years in seconds"][:2])


@pytest.mark.parametrize(
    "name, assumption", [("langevin", "positive definite Q"), ("oscillator", "symmetric A")]
)
def test_solve_sends_other_equations_to_estimate(name, assumption):
    sde, phi, truth, doubt, _ = ORDINARY[name]
    message = refusal(lambda: ks.solve(sde, phi))
    assert assumption in message and "estimate(sde, phi)" in message
    assert "identity" not in message and "into the drift" not in message
    found = ks.estimate(sde, phi)
    assert found.reliable and abs(found.u[-1] - truth) < 2 * found.error[-1] + doubt
