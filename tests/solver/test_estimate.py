"""estimate: the tolerance, the budget, and the hard kinds of equation."""

import re
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.stats import norm
from truth import first

import kolmo_solver as ks

OU = ks.SDE(0, lambda t, x: -x, [1.0])


def law(t):
    return np.exp(-t), np.sqrt(-np.expm1(-2 * t) / 2)


def assert_met(est, truth, tolerance):
    """The error is a 95 % bound, so twice it is about four standard errors."""
    assert est.reliable and (est.error <= tolerance).all()
    assert (np.abs(est.u - truth) <= 2 * est.error + 1e-12).all()


def test_each_observable_meets_its_tolerance_at_each_time():
    times, atol = np.array([0.7, 0, 1 / 3, 1, 0.7]), np.array([0.003, 0.01])
    est = ks.estimate(OU, lambda x: np.hstack([x, x > 0.5]), atol=atol, rtol=0.005, times=times)
    mean, deviation = law(times)
    truth = np.stack([mean, norm.sf(0.5, mean, deviation + 1e-99)], axis=1)
    assert_met(est, truth, np.maximum(atol, 0.005 * np.abs(est.u)))
    assert np.array_equal(est.t, times) and not est.error[1].any()
    assert re.search(r"[\d,]+ paths at \d+ steps", repr(est))
    assert sum(level.paths for level in est.levels) == est.n_samples
    np.testing.assert_allclose(sum(level.mean for level in est.levels), est.u)
    variance = sum(level.variance / level.paths for level in est.levels)
    np.testing.assert_allclose(variance, est.stderr**2)


def test_the_default_is_one_percent_of_the_deviation():
    mean, deviation = law(1)
    assert_met(ks.estimate(OU, first), mean, 0.0103 * deviation)


def test_time_zero_alone():
    assert ks.estimate(OU, first, times=0).u == [1]
    random = OU.replace(x0=norm(1, 2))
    assert_met(ks.estimate(random, lambda x: x[:, 0] ** 2, 0.05, times=0), 5, 0.05)


@pytest.mark.parametrize("tau, size", [(2.0**-30, 2.0**20), (2.0**28, 2.0**-40)])
def test_units_change_neither_the_work_nor_the_answer(tau, size):
    def run(tau, size):
        def drift(t, x):
            return (2 * x - x**3 / size**2) / tau

        sde = ks.SDE([-1 / tau, -9 / tau], drift, size, size / tau**0.5, T=tau)
        return ks.estimate(sde, lambda x: x[:, 0] ** 2)

    plain, scaled = run(1.0, 1.0), run(tau, size)
    assert [level[:2] for level in scaled.levels] == [level[:2] for level in plain.levels]
    np.testing.assert_allclose(scaled.u, plain.u * size**2, rtol=1e-6)


def test_coarse_levels_that_explode_are_dropped():
    sde = ks.SDE(0, lambda t, x: 40 * (x - x * x * x), [2.5], sigma=40**0.5)
    y = np.linspace(-4, 4, 801)
    truth = np.average(y**2, weights=np.exp(y**2 - y**4 / 2))  # x^2 has reached equilibrium
    assert_met(ks.estimate(sde, lambda x: x[:, 0] ** 2, atol=0.01), truth, 0.01)


def test_a_mode_too_stiff_for_any_of_the_first_levels():
    sde = ks.SDE([-1000], lambda t, x: -300 * x, 0, sigma=2600**0.5)
    assert_met(ks.estimate(sde, lambda x: x[:, 0] ** 2, atol=0.06), 1, 0.06)


def test_an_event_that_no_path_hits_at_first():
    mean, deviation = law(1)
    est = ks.estimate(OU, lambda x: x[:, 0] > norm.isf(2e-4, mean, deviation), atol=5e-5)
    assert_met(est, 2e-4, 5e-5)
    never = ks.estimate(OU, lambda x: x[:, 0] > 50, atol=1e-3)
    assert never.reliable and never.u == 0 and 3 / never.n_samples <= never.error <= 1e-3


@pytest.mark.parametrize(
    "phi, request_, message",
    [
        (lambda x: x[:, 0] > 0, {"atol": 1e-6}, r"it would take (about|at least) \d"),
        (lambda x: x[:, 0] > 50, {"rtol": 0.1}, r"observables\.exceeds"),
        (lambda x: x[:, 0] - law(1)[0], {"rtol": 0.1}, "Pass a larger atol"),
    ],
)
def test_a_hopeless_request_returns_what_is_known(phi, request_, message):
    with pytest.warns(ks.ReliabilityWarning, match=message):
        est = ks.estimate(OU, phi, max_seconds=2, **request_)
    truth = norm.sf(0, *law(1)) if "atol" in request_ else 0
    assert not est.reliable and abs(est.u - truth) < 2 * est.error < 0.2


@pytest.mark.parametrize("seed", [23, 27])  # on which the first base meets such a path
def test_a_path_that_the_coarsest_step_throws_out_is_no_tail_of_phi(seed):
    est = ks.estimate(ks.models.dyadic(20), ks.observables.mean_coordinate, 0.0002, seed=seed)
    assert est.reliable and est.levels[0].steps > 10
    assert sum(level.paths * level.cost for level in est.levels) < 1e7


def test_a_blow_up_is_named():
    sde = ks.SDE(0, lambda t, x: x * x, [1.0], sigma=0.01, T=2)
    with pytest.warns(ks.ReliabilityWarning, match=r"at t = 0\.9.*may blow up"):
        assert np.isinf(ks.estimate(sde, first).error).all()
    assert ks.estimate(sde, first, times=0.5, atol=0.01).u == pytest.approx(2, abs=0.02)


def test_one_seed_gives_one_result_anywhere():
    sde, phi = ks.models.cubic_bounded(5), ks.observables.outside_unit_ball
    drawn = ks.estimate(sde, phi, seed=None, workers=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for where in ({"workers": 3}, {"executor": pool}):
            again = ks.estimate(sde, phi, seed=drawn.seed, **where)
            assert again.u == drawn.u and again.error == drawn.error
    assert ks.estimate(sde, phi, seed=drawn.seed + 1).u != drawn.u


def test_an_interrupt_leaves_no_thread():
    before, calls = threading.active_count(), iter(range(10**9))

    def drift(t, x):
        if len(x) > 100 and next(calls) == 200:
            raise KeyboardInterrupt
        return -x

    with pytest.raises(KeyboardInterrupt):
        ks.estimate(OU.replace(drift=drift), first, atol=1e-6, progress=False)
    assert threading.active_count() <= before


@pytest.mark.parametrize(
    "options, message",
    [
        ({"atol": -1}, "atol must be"),
        ({"atol": 0, "rtol": 0}, "atol or rtol must be greater than 0"),
        ({"rtol": [0.1, 0.1]}, "one for each of the 1 observables"),
        ({"times": [0.5, 2]}, r"between 0 and T=1.*replace"),
        ({"times": []}, "times has shape"),
        ({"max_seconds": 0}, "max_seconds must be greater than 0"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        ks.estimate(OU, first, **options)


def test_a_drift_that_is_infinite_at_the_end_is_named():
    bridge = ks.SDE(0, lambda t, x: -x / (1 - t), 0.0)
    with pytest.warns(ks.ReliabilityWarning, match="not finite at t = 1, .* earlier times"):
        ks.estimate(bridge, lambda x: x[:, 0] ** 2)
    assert_met(ks.estimate(bridge, lambda x: x[:, 0] ** 2, 0.005, times=0.5), 0.25, 0.005)
