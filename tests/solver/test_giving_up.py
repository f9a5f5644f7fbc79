"""Giving up names the measured cause and the time, and each remedy that it offers works.

The clock is a mock. It charges for each call of the drift, and for each state.
"""

import re
import warnings

import numpy as np
import pytest
from scipy import stats
from truth import assert_right, counting, first

import kolmo_solver as ks
from kolmo_solver._multilevel import driver, reasons
from kolmo_solver._multilevel.reasons import duration, forecast
from kolmo_solver.observables import reaches

OU = ks.SDE(0, lambda t, x: -x, 1.0)
ABOVE = stats.norm.sf(0, 1 / np.e, np.sqrt(-np.expm1(-2) / 2))


def positive(x):
    return x[:, 0] > 0


@pytest.fixture
def run(clock):
    """Returns the result, its message, and the seconds that it took."""

    def run(sde, phi, **options):
        def drift(t, x):
            clock.now += 1e-4 + 1e-6 * len(x)
            return sde.drift(t, x)

        began = clock.now
        with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
            found = ks.estimate(sde.replace(drift=drift), phi, workers=1, **options)
        return found, " ".join(found.problems), clock.now - began

    return run


def test_a_request_that_would_finish_is_not_refused_and_one_that_would_not_is_forecast(run):
    _, _, seconds = run(OU, positive, atol=5e-4, max_seconds=np.inf)
    assert_right(run(OU, positive, atol=5e-4, max_seconds=1.1 * seconds)[0], ABOVE)
    _, message, spent = run(OU, positive, atol=5e-4, max_seconds=seconds / 5)
    number, unit = re.search(r"would take about ([\d.]+) (\w+)", message).groups()
    assert seconds / 3 < float(number) * reasons.UNITS[unit] < 3 * seconds
    assert "raise max_seconds" in message.lower() and spent < seconds / 4.9


def test_what_comes_back_is_worth_the_time_and_its_atol_can_be_had(run):
    found, message, spent = run(OU, positive, atol=1e-6, max_seconds=100)
    assert spent < 20 and abs(found.u[-1] - ABOVE) < 2 * found.error[-1] < 0.01
    assert "paths" in message and not re.search("into A|fewer times|shorten", message)
    atol = float(re.search(r"settle for atol=([\d.e-]+\d)", message)[1])
    assert_right(run(OU, positive, atol=atol, max_seconds=100)[0], ABOVE)


def test_a_stiff_linear_drift_belongs_in_a(run):
    sde = ks.SDE(0, lambda t, x: -1e5 * x, 0)
    assert re.search(r"at least .* rate of 1e\+05. Move", run(sde, np.square, max_seconds=5)[1])
    moved = sde.replace(A=-1e5, drift=lambda t, x: 0)
    assert_right(run(moved, np.square, max_seconds=5)[0], 5e-6)


@pytest.mark.parametrize(
    "sde",
    [
        ks.SDE(0, lambda t, x: x - x * x * x, -1, 0.5, T=200),
        ks.SDE(-1000, lambda t, x: np.sin(x), 0),
    ],
    ids=["a well", "in A already"],
)
def test_any_other_does_not(run, sde):
    message = run(sde, first, atol=1e-8, max_seconds=10)[1]
    assert "would take" in message and not re.search("into A|fewer times", message)


@pytest.mark.parametrize(
    "sde, cause",
    [
        (ks.SDE(0, lambda t, x: x - x * x * x, -1, 0.5, T=20_000), "relaxation times"),
        (ks.SDE([[0, 1], [-1, 0]], lambda t, x: -np.tanh(x), 0, T=1e6), "A rotates"),
    ],
)
def test_a_long_run_can_be_shortened(run, sde, cause):
    assert re.search(f"{cause}.*[Ss]horten T", run(sde, first, atol=0.05, max_seconds=5)[1])
    assert run(sde.replace(T=5), first, atol=0.05, max_seconds=5)[0].reliable


def test_many_times_can_be_fewer(run):
    times = np.linspace(0, 1, 50_001)
    assert "Ask for fewer times" in run(OU, first, times=times, max_seconds=5)[1]
    assert run(OU, first, times=times[::5000], max_seconds=5)[0].reliable


def test_a_mean_of_zero_needs_an_atol(run):
    sde = OU.replace(x0=0)
    atol = float(
        re.search(r"atol as well, such as (.*\d)", run(sde, first, rtol=0.1, max_seconds=5)[1])[1]
    )
    assert_right(run(sde, first, rtol=0.1, atol=atol, max_seconds=10)[0], 0)


@pytest.mark.parametrize("x0, when", [(0, "on the first step"), (1, "at t = 0.")])
@pytest.mark.parametrize("place", ["drift", "f"])
def test_a_nan_that_no_step_cures_is_named_soon(x0, when, place):
    def call(root):
        sde, sizes = counting(ks.SDE(0, lambda t, x: root(x) if place == "drift" else 0, x0))
        phi = first if place == "drift" else reaches(lambda x: root(x[:, 0]), 1.5)
        return ks.estimate(sde, phi, atol=0.03), len(sizes)

    with pytest.warns(ks.ReliabilityWarning, match=f"is NaN or infinite {when}.*np.maximum"):
        found, calls = call(np.sqrt)
    assert calls < 5000 and np.isinf(found.error).all()
    assert call(lambda x: np.sqrt(np.maximum(x, 0)))[0].reliable


def test_a_nan_that_a_finer_step_cures_is_no_fault():
    sde = ks.SDE(0, lambda t, x: -4000 * np.log(x), 1, T=0.5)
    assert_right(ks.estimate(sde, first, atol=0.005), 1, known_to=1e-4)


def test_refinement_has_a_limit(monkeypatch):
    for module in driver, reasons:
        monkeypatch.setattr(module, "MOST_STEPS", 1000)
    with pytest.warns(ks.ReliabilityWarning, match="within the limit of 1,000 steps") as caught:
        ks.estimate(ks.SDE(0, lambda t, x: -1e5 * x, 0), first, max_seconds=np.inf)
    assert "max_seconds" not in str(caught[0].message)


@pytest.mark.parametrize("seconds, cause", [(2, "had not yet reached it"), (6, "paths")])
def test_a_rare_event_is_given_up_with_a_cause_and_a_time(run, seconds, cause):
    sde, event = OU.replace(x0=0, drift=lambda t, x: 0), reaches(first, stats.norm.isf(5e-7))
    message = run(sde, event, rtol=0.2, max_seconds=seconds)[1]
    forecast = float(re.search(r"takes? (?:about|at least) ([\d.]+) s", message)[1])
    found, _, needed = run(sde, event, rtol=0.2, max_seconds=3 * forecast)
    assert_right(found, 1e-6)
    assert cause in message and needed > forecast / 3


def test_a_neural_mass_is_mostly_linear(run):
    """Jansen and Rit's model: three damped oscillators, coupled through sigmoids."""
    rates = np.array([100, 100, 50])
    M = np.block([[np.zeros((3, 3)), np.eye(3)], [-np.diag(rates**2), -2 * np.diag(rates)]])

    def coupling(t, y):
        potentials = np.stack([y[:, 1] - y[:, 2], 135 * y[:, 0], 33.75 * y[:, 0]], axis=1)
        firing = 5 / (1 + np.exp(0.56 * (6 - potentials)))
        return np.hstack([0 * firing, (firing * [1, 108, 33.75] + [0, 220, 0]) * [325, 325, 1100]])

    sde = ks.SDE(0, lambda t, y: y @ M.T + coupling(t, y), np.zeros(6), [0, 0, 0, 0, 300, 0], T=2)
    assert "into A" in run(sde, first, atol=1e-4, max_seconds=30)[1]
    short = sde.replace(T=0.3)
    plain, moved = (
        run(one, first, atol=2e-3, max_seconds=1e4)[2]
        for one in (short, short.replace(A=M, drift=coupling))
    )
    assert moved < plain


def test_a_rotation_in_nearly_empty_modes_can_be_dropped(run):
    def kdv(modes):
        torus = ks.Torus(modes, length=1)
        D, s = torus.derivative(np.eye(torus.d)).T, torus.points[0]
        return ks.SDE(
            0.001 * D @ D - 0.1 * D @ D @ D,
            lambda t, x: 3 * torus.derivative(torus.from_grid(torus.to_grid(x) ** 2)),
            torus.from_grid(s * (1 - s)),
            Q=(1 - torus.laplacian / (2 * np.pi) ** 2) ** -2.5,
            T=0.1,
        )

    def energy(x):
        return (x * x).sum(axis=1)

    assert "Drop its fastest modes" in run(kdv(63), energy, atol=0.05, max_seconds=5)[1]
    assert run(kdv(3), energy, atol=0.05, max_seconds=50)[0].reliable


def test_a_chance_beyond_any_rtol_can_have_an_atol(run):
    sde, event = ks.SDE(-1, lambda t, x: 0, 0, 0.02, T=5), reaches(first, 1.1)  # about e^-3000
    message = run(sde, event, rtol=0.1, max_seconds=3)[1]
    assert "had not yet reached it" in message
    atol = float(re.search(r"pass atol=([\d.e-]+\d)", message)[1])
    assert_right(run(sde, event, rtol=0.1, atol=atol, max_seconds=100)[0], 0)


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
