"""A check believes the paths, weighs what it finds, is cheap, and judges each observable apart."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import interp1d
from scipy.linalg import expm
from truth import assert_right, first, kolmogorov_on_a_grid, work

import kolmo_solver as ks

pytestmark = pytest.mark.slow

SINE = ks.SDE(-1, lambda t, x: np.sin(x), 0.5)
TIMES = np.linspace(0, 1, 1001)
TABLE = np.sin(6 * TIMES)
SOFT = interp1d(np.linspace(-8, 8, 161), np.tanh(np.linspace(-8, 8, 161)))
VERBS = {"solve": ks.solve, "simulate": ks.simulate, "estimate": partial(ks.estimate, atol=0.01)}
every_verb = pytest.mark.parametrize("run", VERBS.values(), ids=VERBS)


def sine_mean(phi):
    """Of each column, for SINE."""
    return np.ravel(kolmogorov_on_a_grid(lambda x: np.sin(x) - x, 1, phi, 0.5, 1))


def strict_logistic(x):
    with np.errstate(all="raise"):
        return np.hstack([1 / (1 + np.exp(-x)), x > 5])


# It believes the paths


@every_verb
def test_a_histogram_by_integer_index(run):
    found = run(
        SINE.replace(drift=lambda t, x: 0), lambda x: np.eye(40)[(2 * x[:, 0] + 20).astype(int)]
    )
    law = stats.norm(0.5 / np.e, np.sqrt(-np.expm1(-2) / 2))
    assert_right(found, np.diff(law.cdf(np.linspace(-10, 10, 41))))


@every_verb
@pytest.mark.parametrize(
    "phi",
    [
        lambda x: SOFT(x[:, 0]) < np.tanh(6),
        lambda x: np.hstack([SOFT(x), 0 * x + 3]),
        strict_logistic,
    ],
)
def test_a_phi_that_raises_far_from_the_paths(run, phi):
    assert_right(run(SINE, phi), sine_mean(phi), known_to=1e-4)


@every_verb
def test_a_phi_that_is_nan_far_from_the_paths(run):
    sde = ks.SDE(0, lambda t, x: 0, 5, 0.3)
    assert_right(run(sde, lambda x: np.minimum(np.sqrt(x), 1.5)), 1.5)


def test_a_payoff_that_raises_on_overflow_has_no_bound():
    def payoff(x):
        with np.errstate(over="raise"):
            return np.maximum(np.exp(x) - 1e6, 0)

    with pytest.warns(ks.ReliabilityWarning, match="no bound further out"):
        ks.estimate(SINE, payoff, atol=0.01, max_seconds=1)


@every_verb
def test_a_pole_that_the_paths_outrun(run):
    sde = ks.SDE(0, lambda t, x: 5 + 0.1 * np.log(x + 1 - 4 * t), 0, 0.1)
    assert_right(run(sde, first), 5.0393, known_to=1e-4)  # the flow's 5.0394, less 1e-4 for noise


@every_verb
def test_a_table_that_moves_with_the_paths(run):
    assert_right(run(ks.SDE(0, lambda t, x: 20 - SOFT(x - 20 * t) / 10, 0, 0.3), first), 20)


@pytest.mark.parametrize("run", [ks.simulate, VERBS["estimate"]])
def test_a_table_beside_a_rotation(run):
    A, table = np.array([[-0.1, 1], [-1, -0.1]]), interp1d([-8, 8], [1.6, -1.6])
    found = run(ks.SDE(A, lambda t, x: table(x), [1, 0], 0.5), first)
    assert_right(found, expm(A)[0, 0] * np.exp(-0.2))


def test_a_pulse_that_acts_only_where_the_paths_have_gone():
    sde = ks.SDE(0, lambda t, x: 10 + 500 * (0.803 < t < 0.805) * (x > 5), 0, 0.1)
    assert_right(ks.estimate(sde, first, atol=0.01), 11)


# It weighs what it finds


@every_verb
@pytest.mark.parametrize(
    "signal",
    [
        lambda t: TABLE[int(t * 1000)],
        pd.Series(TABLE, TIMES).asof,
        lambda t: round(math.sin(6 * t), 2),
    ],
    ids=["table", "series", "rounded"],
)
def test_many_small_jumps_are_a_smooth_curve(run, signal):
    found = run(SINE.replace(drift=lambda t, x: signal(t)), first)
    assert_right(found, 0.0802)
    assert (
        found.stderr[-1] < 0.007
        and found.error[-1] < 4 * 0.007
        and found.dt >= 0.01
        and not found.notes
    )


def test_what_they_miss_is_in_the_error():
    """Every step of the first levels lands on the start of a cell, so all levels lag alike."""
    sde = ks.SDE(0, lambda t, x: int(t * 640 + 1e-9) / 640, 0, 0.5)
    found = ks.estimate(sde, first, atol=0.02)
    assert found.dt > 1 / 640 and found.error[-1] > 1 / 1280 + 2 * found.stderr[-1]
    assert_right(ks.estimate(sde.replace(sigma=0.01), first, atol=3e-4), 1 / 2 - 1 / 1280)


def test_stiff_modes_forget_a_table():
    def run(signal):
        sde = ks.SDE(-(np.arange(1, 101) ** 2), lambda t, x: np.sin(x) + signal(t), 0.5)
        return ks.estimate(sde, first, atol=0.01)

    held, smooth = run(lambda t: TABLE[int(t * 1000)]), run(lambda t: math.sin(6 * t))
    assert_right(held, smooth.u[-1], known_to=smooth.error[-1])
    assert work(held) <= 2 * work(smooth)


@pytest.mark.parametrize("period, most_steps", [(365, 640), (1, 15_000)])
def test_a_year_of_hourly_values(period, most_steps):
    starts = np.arange(24 * 365 + 1) / 24
    hours = np.sin(2 * np.pi * starts / period)
    found = ks.estimate(ks.SDE(-0.2, lambda t, x: hours[int(24 * t)], 0, T=365), first, atol=0.05)
    assert_right(found, hours[:-1] @ np.diff(np.exp(0.2 * (starts - 365))) / 0.2)
    assert found.levels[-1].steps <= most_steps


def test_a_pulse_is_not_forgotten_if_the_drift_undoes_the_damping():
    sde = ks.SDE(-2, lambda t, x: 2 * x + 20 * (0.503 < t < 0.513), 0, T=5)
    assert_right(ks.estimate(sde, first, atol=0.05), 0.2)


def test_a_small_pulse_matters_to_a_small_tolerance():
    sde = ks.SDE(0, lambda t, x: 0.5 * (0.503 < t < 0.505), 0)
    assert ks.estimate(sde, first, atol=0.05).levels[0].steps == 10
    assert_right(ks.estimate(sde, first, atol=2e-4), 0.001)


@pytest.mark.parametrize("atol", [0.02, 1e-4])
def test_a_table_that_a_coordinate_without_noise_adds_up(atol):
    sde = ks.SDE(0, lambda t, x: [0, 1 + TABLE[int(t * 1000)]], 0, [1, 0])
    phi = (lambda x: x.sum(axis=1)) if atol > 0.01 else (lambda x: x[:, 1])
    assert_right(ks.estimate(sde, phi, atol), 1 + TABLE[:-1].mean())


@every_verb
def test_payoffs_that_few_paths_reach_or_none(run):
    def payoffs(x):
        return np.maximum(x - [0, 1, 2, 3, 4, 6], 0)

    found = run(SINE, payoffs)
    assert_right(found, sine_mean(payoffs), known_to=1e-4)
    assert found.n_samples < 50_000 and found.error[-1, -1] > 0


# It treats all drifts alike


@every_verb
def test_the_search_for_pulses_does_not_depend_on_how_the_drift_is_written(run):
    named, unnamed = [], []
    run(SINE.replace(drift=lambda t, x: named.append(t) or np.sin(x)), first)
    run(SINE.replace(drift=lambda t, x: unnamed.append(0) or np.sin(x)), first)
    assert len(unnamed) == len(named) and np.diff(sorted(named)).max() < 1 / 1000


# Its verdict is for one observable


@every_verb
@pytest.mark.parametrize(
    "failing, reason",
    [(np.log, r"phi\[1\] is NaN"), (lambda x: np.exp(7 * x), r"carry the mean of phi\[1\]")],
)
def test_a_column_that_fails_does_not_spoil_the_other(run, failing, reason):
    with pytest.warns(ks.ReliabilityWarning, match=reason):
        found = run(SINE, lambda x: np.hstack([x, failing(x)]))
    assert found.error[-1, 1] == np.inf
    assert abs(found.u[-1, 0] - sine_mean(first)[0]) < 2 * found.error[-1, 0] < 0.08


# It works at any scale


@pytest.mark.parametrize("run", [ks.solve, ks.simulate, partial(ks.estimate, rtol=0.01)])
def test_a_phi_so_small_that_its_variance_underflows(run):
    found = run(SINE, lambda x: 1e-170 * (1 + x))
    assert_right(found, 1e-170 * (1 + sine_mean(first)))
    assert found.error[-1] < 0.04 * found.u[-1]
