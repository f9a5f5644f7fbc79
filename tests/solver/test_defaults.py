"""What is left out is chosen, and what is passed is kept: on equations that need it."""

import itertools
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats
from truth import assert_right, first, no_drift, square

import kolmo_solver as ks
from kolmo_solver.observables import exceeds, reaches, stopped

pytestmark = pytest.mark.slow

BROWNIAN = ks.SDE(0, no_drift, 0)
WELL = ks.SDE(-30, lambda t, x: 30 * np.tanh(3 * x), 1, 1.7)
FAST = ks.SDE(0, lambda t, x: -110 * x, 1)
DYADIC = ks.models.dyadic()


def assert_covers(found, truth):
    assert abs(found.u[-1] - truth) < 2 * found.error[-1]


def quietly(call, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        return call(*arguments, **options)


@pytest.mark.parametrize("method", ["exponential-trapezoid", "euler-maruyama"])
def test_simulate_takes_the_substeps_that_it_needs(method):
    found = ks.simulate(FAST.replace(A=-300, T=0.2), square, n_samples=1000, method=method)
    assert_right(found, 1 / 820)
    assert len(found.t) == 21 and "it chose substeps=" in repr(found)


@pytest.mark.parametrize("passed", [{"dt": 0.01}, {"substeps": 1}])
def test_a_step_that_is_passed_is_kept(passed):
    with pytest.warns(ks.ReliabilityWarning, match="substeps="):
        assert "at step 0.01;" in repr(ks.simulate(FAST, first, n_samples=500, **passed))


def test_solve_restarts_unless_it_is_told_not_to():
    run = partial(ks.solve, DYADIC, ks.observables.mean_coordinate, n_samples=2000)
    assert_right(sol := run(states_at=1), 0.2966, known_to=0.001)
    assert "it chose a restart" in repr(sol) and len(sol.t) == 101
    for options in {"restart": None}, {"tol": 1e-9}, {"shift": "none"}:
        with pytest.warns(ks.ReliabilityWarning, match="degenerate.*so that solve can restart"):
            assert "restart" not in run(**options).method


def test_solve_refines_its_step_inside_the_answers_times():
    sde = ks.SDE(-100, lambda t, x: -50 * x, 0, T=0.2)
    assert_right(sol := ks.solve(sde, square, restart=None, states_at=0.1), 1 / 300)
    assert len(sol.t) == len(sol.ess) == 21 and sol.dt == 0.01 and "chose steps" in repr(sol)
    assert sol.weights @ square(sol.states) / 10_000 == pytest.approx(sol.u[10])
    with pytest.warns(ks.ReliabilityWarning, match="time step"):
        assert_covers(ks.solve(sde, square, dt=0.01), 1 / 300)


def test_another_well():
    assert_covers(quietly(ks.solve, WELL, first, n_samples=4000), 0.9473)
    with pytest.warns(ks.ReliabilityWarning, match="paths of the equation itself give"):
        assert_covers(ks.solve(WELL, first, dt=0.01), 0.9473)


@pytest.mark.parametrize("seed", range(4))
def test_weights_of_infinite_variance(seed):
    assert_covers(quietly(ks.solve, ks.SDE(-1, lambda t, x: x, 0), square, seed=seed), 1)


def test_the_search_stops_at_a_trouble_that_it_cannot_cure():
    with pytest.warns(ks.ReliabilityWarning, match="non-zero on only"):
        assert not ks.solve(BROWNIAN, lambda x: x[:, 0] > 5, n_samples=1000).notes


@pytest.mark.whole_scan
def test_all_three_calls_find_a_pulse_of_a_twenty_thousandth():
    start = 0.33777
    sde = ks.SDE(-1, lambda t, x: 20_000 * (start <= t < start + 5e-5), 0, 0.1)
    truth = np.exp(start + 2.5e-5 - 1)
    assert_right(ks.estimate(sde, first), truth)
    assert_right(ks.simulate(sde, first, n_samples=2000), truth)
    with pytest.warns(ks.ReliabilityWarning, match="call estimate"):
        assert_covers(ks.solve(sde, first, n_samples=2000), truth)


@pytest.mark.whole_scan
def test_an_hours_dose_in_a_year():
    sde = ks.SDE(-0.005, lambda t, x: 24 * (100 <= t < 100 + 1 / 24), 0, 0.01, T=365)
    assert_right(ks.estimate(sde, first), np.exp(-0.005 * (265 - 1 / 48)))


def test_a_pulse_on_few_paths():
    def drift(t, x):
        return np.stack([0 * x[:, 0], 1000 * (0.503 < t < 0.513) * (x[:, 0] > 1.8)], axis=1)

    found = ks.estimate(ks.SDE(0, drift, 0, [1, 0.1]), lambda x: x[:, 1], atol=0.01)
    assert_right(found, 10 * stats.norm.sf(1.8 / 0.508**0.5))


@pytest.mark.parametrize("dates", [np.arange(1, 13) / 12, [np.pi / 4]], ids=["monthly", "odd"])
def test_dates_must_be_named(dates):
    event = reaches(first, lambda t: 1 if np.isclose(t, dates, rtol=1e-9).any() else np.inf)
    with pytest.raises(ValueError, match="breaks=dates"):
        ks.estimate(BROWNIAN, event, atol=0.01)
    truth = 0.2475 if len(dates) > 1 else stats.norm.sf(dates[0] ** -0.5)
    assert_right(ks.estimate(BROWNIAN.replace(breaks=dates), event, atol=0.01), truth)


@pytest.mark.parametrize("call", [ks.estimate, partial(ks.simulate, n_samples=1000)])
def test_a_large_rare_jump(call):
    assert_covers(quietly(call, BROWNIAN, lambda x: x[:, 0] + 1e4 * (x[:, 0] > 3.7)), 1.078)


def test_the_fifth_argument_needs_its_name():
    with pytest.raises(TypeError, match="positional"):
        ks.SDE(-1, no_drift, 1, 1, 3)


# In each form, the first coordinate is a Brownian motion with the variance 7 / 3 at T.
S = (7 / 3) ** 0.5
FORMS = {
    "sigma(t)": ks.SDE(0, no_drift, 0, lambda t: 1 + t),
    "sigma(t) for two": ks.SDE(0, no_drift, [0, 0], lambda t: 1 + t),
    "a vector sigma(t)": ks.SDE(0, no_drift, [0, 0], lambda t: np.array([1 + t, 0])),
    "a vector sigma": ks.SDE(0, no_drift, 0, [S, 0], breaks=[0.3]),
    "a matrix Q": ks.SDE(0, no_drift, 0, S, Q=[[1, 0.5], [0.5, 2]]),
    "a matrix A": ks.SDE([[0, 0], [1, -1]], no_drift, 0, lambda t: 1 + t),
    "a random start": ks.SDE(0, no_drift, [0, stats.norm()], S),
}
BEYOND = stats.norm.sf(1 / S)
QUESTIONS = {
    "a mean": (lambda x: x[:, 0] > 1, BEYOND),
    "exceeds": (exceeds(first, 1), BEYOND),
    "reaches": (reaches(first, 1), 2 * BEYOND),
    "a boolean f": (reaches(lambda x: x[:, 0] >= 1, True), 2 * BEYOND),
    "stopped": (stopped(first, 1, lambda time, x, hit: hit), 2 * BEYOND),
}


@pytest.mark.parametrize("form, question", list(itertools.product(FORMS, QUESTIONS)))
def test_every_form_of_equation_takes_every_kind_of_question(form, question):
    phi, truth = QUESTIONS[question]
    assert_right(ks.estimate(FORMS[form], phi, atol=0.04), truth)
