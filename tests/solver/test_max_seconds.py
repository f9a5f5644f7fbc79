"""Limits hold from the first moment, and whatever goes wrong, the result can be read.

Time is counted, not measured: the clock here moves only when the drift is called.
"""

import itertools
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from truth import first

import kolmo_solver as ks
from kolmo_solver import _machine
from kolmo_solver._multilevel.reasons import duration, forecast
from kolmo_solver._stepping import steps

pytestmark = pytest.mark.slow

OU = ks.SDE(-1, lambda t, x: np.sin(x), 1.0)


@pytest.mark.parametrize(
    "sde, times, seconds",
    [
        (OU, None, 0.25),  # time runs out in the trial of the drift
        (OU, None, 0.01),  # in the scan for pulses
        (OU.replace(drift=lambda t, x: np.sin(1e4 * t) - x), None, 5e-4),  # in the mesh
        (ks.SDE([[0, 1e7], [-1e7, 0]], OU.drift, [1, 0]), None, 5e-4),  # in the first paths
        (OU, np.linspace(0, 1, 100_000), 5e-4),
    ],
)
def test_max_seconds_bounds_the_whole_call(clock, sde, times, seconds):
    slow = sde.replace(drift=clock.slowed(sde.drift, seconds))
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds=2"):
        found = ks.estimate(slow, first, times=times, max_seconds=2, workers=1)
    assert clock.now <= 2 + 5 * seconds and np.isinf(found.error[-1]) and repr(found)


def test_a_slow_start_is_not_taken_for_the_pace(clock):
    """Such is compiling, on a machine's first call."""

    def drift(t, x):
        if len(x) > 100:
            clock.now = max(clock.now, 5) + 1e-7 * len(x)
        return np.sin(x)

    assert ks.estimate(OU.replace(drift=drift), first, atol=2e-4, max_seconds=20).reliable


def test_step_matrices_are_built_as_paths_reach_them(clock, monkeypatch):
    monkeypatch.setattr(steps.Step, "of", clock.slowed(steps.Step.of, 0.1))
    sde = ks.SDE([[-1, 1], [0, -1]], OU.drift, 1.0)
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds=2"):
        ks.estimate(sde, first, times=np.geomspace(1e-3, 1, 200), max_seconds=2, workers=1)
    assert clock.now <= 2.35


def test_only_the_step_matrices_that_fit_are_kept(monkeypatch):
    sde, times = ks.SDE([[-1, 1], [0, -1]], OU.drift, 1.0), np.geomspace(0.1, 1, 12)
    roomy = ks.estimate(sde, first, 0.1, times=times)
    monkeypatch.setattr(steps, "MOST_KEPT", 20_000)
    assert np.array_equal(ks.estimate(sde, first, 0.1, times=times).u, roomy.u)
    cache = steps.Steps(sde)
    for h in np.geomspace(0.1, 1, 50):
        cache(h, steps.TRAPEZOID)
    assert len(cache._kept) <= 10


@pytest.mark.parametrize("run", [ks.solve, ks.simulate, ks.estimate])
def test_memory_is_refused_before_the_drift_is_tried(run, monkeypatch):
    monkeypatch.setattr(_machine, "memory_limit", lambda: 1e8)
    sde = ks.SDE(-np.ones(100_000), lambda t, x: pytest.fail("it was tried"), 1)
    with pytest.raises(MemoryError, match="dimension 100,000"):
        run(sde, first)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system has no such cap")
def test_a_cap_on_the_process_counts(monkeypatch):
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (2000, 4000))
    assert _machine.memory_limit() == 1000


def test_too_many_times():
    with pytest.raises(ValueError, match="times has 1,000,001 entries.*limit is 1,000,000"):
        ks.estimate(OU, first, times=np.linspace(0, 1, 1_000_001))


def test_stiffness_is_not_called_a_blow_up(clock):
    sde = ks.SDE(0, clock.slowed(lambda t, x: -1.7e6 * x, 1e-4), 0, T=0.05)
    with pytest.warns(ks.ReliabilityWarning, match=r"stiff, with a rate of 1.7e\+06.*into A"):
        ks.estimate(sde, np.square, max_seconds=4, workers=1)
    moved = ks.estimate(sde.replace(A=-1.7e6, drift=lambda t, x: 0), np.square, rtol=0.05)
    assert moved.reliable and abs(moved.u[-1] - 1 / 3.4e6) < 2 * moved.error[-1]


def test_a_forecast_can_be_read():
    seconds = [0.123, 100, 1000, 3e4, 1e6, 6e146]
    words = ["0.12 s", "100 s", "17 minutes", "8.3 hours", "12 days"]
    assert [duration(s) for s in seconds] == [*(f"about {w}" for w in words), "over a year"]
    assert all("would take" not in forecast(s, 12) for s in (12.3, np.nan))


DRIFTS = {
    "fine": lambda t, x: -x,
    "NaN at once": lambda t, x: np.nan if t > 0 else 0,
    "NaN later": lambda t, x: np.nan if t > 0.05 else 0,
    "huge": lambda t, x: 1e200 * t,
}
PHIS = {
    "fine": first,
    "several": lambda x: np.repeat(x, 12, axis=1),
    "constant": lambda x: 0 * x[:, 0],
    "NaN": lambda x: np.nan * x[:, 0],
    "infinite": lambda x: np.where(x[:, 0] > 1, np.inf, 0),
}
CALLS = {
    "solve": lambda *a: ks.solve(*a, n_samples=2),
    "tol": lambda *a: ks.solve(*a, n_samples=50, tol=0.1, shift="none"),
    "restart": lambda *a: ks.solve(*a, n_samples=50, restart=0.05),
    "fitted": lambda *a: ks.solve(*a, n_samples=50, shift="fitted"),
    "simulate": lambda *a: ks.simulate(*a, n_samples=2),
    "time 0": lambda *a: ks.estimate(*a, times=0, max_seconds=0.3),
    "random start": lambda sde, phi: ks.estimate(
        sde.replace(x0=stats.norm()), phi, 1, times=0, max_seconds=0.3
    ),
    "no time": lambda *a: ks.estimate(*a, times=[0, 0.1], max_seconds=1e-9),
    "little time": lambda *a: ks.estimate(*a, rtol=1e-9, times=[0.1, 0.02], max_seconds=0.2),
}


@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=8)
@given(st.sampled_from(list(itertools.product(DRIFTS, PHIS))))
def test_every_result_prints_and_plots(call, choice):
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        try:
            result = CALLS[call](OU.replace(drift=DRIFTS[choice[0]], T=0.1), PHIS[choice[1]])
        except FloatingPointError:  # solve's flow blows up, so there is no result
            assert choice[0] != "fine"
            return
    text, figure = repr(result), result.plot().figure
    figure.canvas.draw()
    plt.close(figure)
    assert ("NOT RELIABLE" in text) != result.reliable
    assert np.isfinite(result.u).all() or not result.reliable
    assert bool(re.search(r"paths, dt = ", text)) == (result.dt is not None)
