"""The plain module chooses its step, and its `error` holds: on equations that fool a fixed step."""

import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.interpolate import interpn
from scipy.stats import norm
from truth import assert_right, first, no_drift, square

from kolmo_helpers import paper, plots
from kolmo_helpers.paper import Equation, simulate, solve
from kolmo_helpers.paper.results import with_error

TAU = np.array([0.006, 0.015])
OU = Equation(-1, lambda t, x: -x, 1)


def firing(t, x):
    u = x @ np.array([[1.5, 3.5], [-3.25, -2.5]]) + [6, 0]
    return u / (1 - np.exp(-u)) / TAU


def feeding(t, x):
    return np.stack([0 * x[:, 0], 10 * x[:, 0] ** 2], axis=1)


def above(level, mode=0):
    return lambda x: x[:, mode] > level


FAST = {
    "an unstable step": (Equation(0, lambda t, x: -110 * x, 1), first, 0),
    "a short T": (Equation(0, lambda t, x: x - x**3, 5, 0.1, 0.1), above(2.1786), 0.159),
    "milliseconds": (Equation(-1 / TAU, firing, 5, 0.3 / np.sqrt(TAU)), above(2.5), 0.172),
    "small noise": (Equation(-1, lambda t, x: 1.0 * (t > 0.5), 0, 0.01), first, 0.39347),
    "a variance that both twins miss": (Equation(-1000, lambda t, x: -500 * x, 0), square, 1 / 3e3),
    "a pulse between the steps": (
        Equation(-1, lambda t, x: 250 * (0.503 < t < 0.507), 0),
        first,
        np.exp(-0.495),
    ),
    "a force with the step's period": (
        Equation(0, lambda t, x: np.cos(200 * np.pi * t), 0, 0.3),
        first,
        0,
    ),
    "wells that a long step hops over": (
        Equation(0, lambda t, x: -30 * np.sin(2 * np.pi * x), 0),
        above(0.5),
        0,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAST)
def test_simulate_finds_its_step(name):
    eq, phi, truth = FAST[name]
    found = simulate(eq, phi, n_samples=1000)
    assert_right(found, truth)
    assert found.error[-1] < 8 * found.stderr[-1] + 0.005
    assert len(found.t) == round(eq.T / 0.01) + 1 < found.steps


@pytest.mark.parametrize("name", FAST)
def test_a_step_that_is_passed_is_kept_and_judged(name):
    eq, phi, _ = FAST[name]
    try:
        with pytest.warns(paper.SeriesWarning, match="steps are too few.*Try substeps=4"):
            found = simulate(eq, phi, n_samples=2000, dt=0.01)
    except FloatingPointError as error:
        assert name == "milliseconds" and "raise substeps" in str(error)
    else:
        assert found.steps == len(found.t) - 1 and np.isinf(found.error[-1])


def test_one_step_has_no_twin():
    with pytest.warns(paper.SeriesWarning, match="too few"):
        simulate(Equation(0, lambda t, x: t**2, 0, T=0.1), first, n_samples=100, dt=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_mean_that_a_few_paths_carry_is_flagged_or_right(seed):
    with warnings.catch_warnings(action="ignore"):
        found = simulate(Equation(0, lambda t, x: 1 / x, 0.2), square, seed=seed)
    assert abs(found.u[-1] - 3.04) < found.error[-1]
    assert found.error[-1] < 0.5 or "One path carries" in found.problems[0]


@pytest.mark.parametrize("slope", [0, 1])
def test_a_prize_that_no_path_won_is_in_the_error(slope):
    brownian = Equation(0, no_drift, 0)
    found = simulate(brownian, lambda x: slope * x[:, 0] + 1e4 * (x[:, 0] > 4), n_samples=1000)
    assert found.states.max() < 4 and found.error[-1] > 1e4 * norm.sf(4)


BEYOND_THE_SERIES = {
    "a stiff mode": (Equation([-1, -400], feeding, 0), above(0, mode=1), 0.605),
    "its variance": (Equation(-100, lambda t, x: -50 * x, 0), square, 1 / 300),
    "another well": (
        Equation(-30, lambda t, x: 30 * np.tanh(3 * x), 1, 1.7),
        lambda x: x[:, 0] < 0,
        0.0205,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BEYOND_THE_SERIES)
def test_where_the_series_fails_it_is_flagged_and_its_error_holds(name):
    eq, phi, truth = BEYOND_THE_SERIES[name]
    with pytest.warns(paper.SeriesWarning, match="A direct simulation gives") as seen:
        sol = solve(eq, phi, n_samples=5000, dt=0.01)
    assert abs(sol.u[-1] - truth) < sol.error[-1] < np.inf
    value, error = map(float, str(seen[0].message).rpartition("= ")[2][:-1].split(" ± "))
    assert abs(value - truth) < 2 * error


@pytest.mark.slow
def test_solve_halves_a_step_that_was_left_out():
    eq = Equation(-100, lambda t, x: -50 * x, 0, T=0.2)
    sol = solve(eq, square, n_samples=4000)
    assert_right(sol, 1 / 300)
    assert len(sol.t) == len(sol.ess) == 21 < sol.steps


@pytest.mark.parametrize("T, times", [(np.pi / 10, 33), (0.005, 2), (0.07, 8)])
@pytest.mark.parametrize("verb", [solve, simulate])
def test_any_T_and_several_observables(verb, T, times):
    eq = Equation(-1, lambda t, x: -x, 1, T=T)
    found = verb(eq, lambda x: np.hstack([x, x**2, x > 1]), n_samples=2000)
    m, variance = np.exp(-2 * T), -np.expm1(-4 * T) / 4
    assert found.u.shape == found.error.shape == found.stderr.shape == (times, 3)
    assert_right(found, [m, m**2 + variance, norm.sf(1, m, variance**0.5)])
    np.testing.assert_allclose(verb(eq, square, n_samples=2000).u, found.u[:, 1])
    for ax in found.plot(), (panel := next(iter(plots.Figure(1, 1)))).ax:
        if not ax.lines:
            plots.result(panel, "u", found)
        assert len(ax.lines) == len(ax.collections) == 3
        plt.close(ax.figure)


def test_a_bad_observable_leaves_the_others_their_error():
    with pytest.warns(paper.SeriesWarning, match=r"phi\[1\] is NaN"):
        found = simulate(OU, lambda x: np.hstack([x, np.log(x)]), n_samples=500)
    assert abs(found.u[-1, 0] - np.exp(-2)) < 2 * found.error[-1, 0] < 0.2
    assert np.isinf(found.error[-1, 1]) and not found.plot().collections
    plt.close("all")


def test_the_check_can_be_given_or_left_out():
    direct = simulate(OU, first, n_samples=4000)
    sol, unchecked = (solve(OU, first, n_samples=500, check=check) for check in (direct, False))
    np.testing.assert_allclose(sol.error, np.abs(sol.u - direct.u) + direct.error)
    assert np.array_equal(sol.u, unchecked.u) and sol.reliable
    assert not unchecked.reliable and np.isinf(unchecked.error).all()


def test_the_stated_error_is_what_prints():
    found = simulate(Equation(0, no_drift, 1234.5, sigma=0.1), first)
    value, error = repr(found).partition("= ")[2].partition(" (")[0].split(" ± ")
    assert value == f"{found.u[-1]:.4f}" and error == f"{found.error[-1]:.4f}"
    assert with_error(2.5e-12, 3.1e-13) == "(2.50 ± 0.31)e-12"
    assert with_error(61234, 512) == "61234 ± 512"


@pytest.mark.slow
def test_an_escape_that_a_long_step_and_its_twin_both_miss():
    """The truth is from the Fokker-Planck equation on a grid."""
    well = Equation(-86.03, lambda t, x: 86.03 * np.tanh(4.023 * x), 1, 2.6485)
    assert_right(simulate(well, lambda x: x[:, 0] < 0), 0.00685)


def test_a_pole_that_no_path_nears_is_no_alarm():
    assert_right(found := simulate(Equation(0, lambda t, x: 3 / x, 2), square, n_samples=2000), 11)
    assert found.steps <= 200


def test_a_table_need_cover_only_the_paths():
    table = partial(interpn, [np.linspace(-2, 3, 6)], np.linspace(-2, 3, 6))
    found = simulate(Equation(-1, lambda t, x: -table(x)[:, None], 1, 0.5), table, n_samples=500)
    assert_right(found, np.exp(-2))
