"""Around the numerics: what reaches a worker, and forms of input that must work."""

import copy
import functools
import math
import pickle
import re
import sys
import warnings
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from truth import assert_within, first

import kolmo_solver as ks
from kolmo_helpers import Report

NORMAL = stats.Normal(mu=5, sigma=0.1)
OU = ks.SDE(-1, lambda t, x: 0, 1.0)
LAWS = {
    "plain": (NORMAL, 5),
    "in a list": ([NORMAL], 5),
    "mixture": (stats.Mixture([NORMAL, stats.Normal(mu=1, sigma=1)]), 3),
    "exp": (stats.exp(stats.Normal(mu=1, sigma=0.2)), math.exp(1.02)),
    "shifted": (2 * NORMAL + 1, 11),
}


class Pickling(Executor):
    """It sends each task through pickle, as to another process."""

    def submit(self, *task):
        function, *arguments = pickle.loads(pickle.dumps(task))
        (future := Future()).set_result(function(*arguments))
        return future


@pytest.mark.parametrize("name", LAWS)
def test_a_normal_start_survives_any_copy(name):
    law, mean = LAWS[name]
    sde = OU.replace(x0=law)
    home = ks.simulate(sde, first, dt=0.5)
    assert_within(home, mean * np.exp(-home.t))
    assert np.array_equal(ks.simulate(sde, first, dt=0.5, executor=Pickling()).u, home.u)
    assert np.array_equal(ks.simulate(copy.deepcopy(sde), first, dt=0.5).u, home.u)


def test_a_normal_law_inside_a_function_reaches_another_process():
    sde, law = OU.replace(x0=NORMAL), stats.Normal(mu=2, sigma=3)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        remote = ks.estimate(sde, lambda x: law.cdf(x[:, 0]), atol=0.002, executor=pool)
    variance = 0.01 * math.exp(-2) - math.expm1(-2) / 2
    truth = stats.norm.cdf(5 / math.e, 2, math.sqrt(9 + variance))
    assert remote.reliable and abs(remote.u[-1] - truth) < 2 * remote.error[-1]


class Forgetful:
    """Pickling resets it to 1."""

    def __init__(self, value=1.0):
        self.value = value

    def __reduce__(self):
        return Forgetful, ()


@pytest.mark.parametrize("run", [ks.simulate, ks.estimate])
@pytest.mark.parametrize("name", ["x0", "drift", "sigma", "phi"])
def test_an_object_that_changes_on_its_way_is_an_error(run, name):
    def functions(number):
        return {
            "x0": lambda rng, n: rng.normal(number(), size=n),
            "drift": lambda t, x: number() * t,
            "sigma": lambda t: number(),
            "phi": lambda x: x[:, 0] > number(),
        }

    def attempt(number):
        changes = {name: functions(number)[name]}
        phi = changes.pop("phi", first)
        return run(OU.replace(**changes), phi, executor=Pickling())

    forgetful = Forgetful(1.1)
    with pytest.raises(ValueError, match=f"{name} gives other values on a worker.*plain numbers"):
        attempt(lambda: forgetful.value)
    assert np.isfinite(attempt(lambda: 1.1).u).all()


def decay(rate, t, x):
    return -rate * x


def supplying(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return function(2.0, *arguments)

    return wrapper


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda f: f, ks.per_state])
@pytest.mark.parametrize(
    "drift", [functools.update_wrapper(functools.partial(decay, 2.0), decay), supplying(decay)]
)
def test_a_wrapper_may_supply_a_parameter(drift, wrap):
    wrapped, plain = (
        ks.simulate(OU.replace(drift=f, T=0.05), first, n_samples=50)
        for f in (wrap(drift), lambda t, x: -2 * x)
    )
    assert np.array_equal(wrapped.u, plain.u)


def test_names_alone_only_warn():
    with pytest.warns(UserWarning, match=r"takes \(_, t\).*rename") as seen:
        odd = ks.simulate(OU.replace(drift=lambda _, t: -t), first, n_samples=200)
    assert seen[0].filename == __file__
    plain = ks.simulate(OU.replace(drift=lambda t, x: -x), first, n_samples=200)
    assert np.array_equal(odd.u, plain.u)


def test_a_nearly_symmetric_matrix_keeps_its_number_from_25342cd():
    A = [[-1e6, 0, 0], [0, -1, 0.5], [0, 0.500001, -1]]
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        found = ks.solve(ks.SDE(A, lambda t, x: np.sin(x), 1), lambda x: x[:, 1], n_samples=2000)
    assert found.u[-1] == pytest.approx(1.213114567378233, rel=1e-7)


@pytest.mark.parametrize("run, released", [(ks.simulate, 0.468015158), (ks.solve, 0.468552675)])
def test_so_does_a_drift_that_looks_t_up_in_a_dict(run, released):
    table = {round(t, 9): math.cos(t) for t in np.linspace(0, 1, 101).tolist()}
    sde = ks.SDE(-1, lambda t, x: table[round(t, 9)] - x, 1)
    with pytest.warns(ks.ReliabilityWarning, match="between the grid's times.*KeyError"):
        assert run(sde, first, n_samples=2000).u[-1] == pytest.approx(released, rel=1e-7)


def test_per_state_maps_a_vector():
    assert ks.per_state(math.erf)(np.array([0, 1.0])).tolist() == [0, math.erf(1)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sigma, variance",
    [
        (np.exp, math.expm1(2) / 2),
        (math.cos, 1 / 2 + math.sin(2) / 4),
        (lambda τ: τ, 1 / 3),
        (lambda u: u, 1 / 3),
    ],
)
def test_any_function_of_time_may_be_sigma(sigma, variance):
    assert_within(ks.simulate(ks.SDE(0, OU.drift, 0, sigma), np.square), variance, at=-1)


def test_a_square_root_for_sigma_warns():
    with pytest.warns(UserWarning, match=r"sqrt\(t\), not the sqrt\(X\)") as seen:
        sde = ks.SDE(0, OU.drift, 0, np.sqrt)
    assert seen[0].filename == __file__
    assert_within(ks.simulate(sde, np.square), 1 / 2, at=-1)


def test_a_singular_sigma_is_named():
    def sigma(t):
        return np.sqrt((1 - t) / t)

    with pytest.raises(ValueError, match=r"sigma\(0\) raises ZeroDivisionError") as error:
        OU.replace(sigma=sigma)
    remedy = re.search(r"lambda t: .*\)", str(error.value))[0]
    clipped = eval(remedy, {"np": np, "sigma": sigma, "a": 0.1, "b": 1})
    found = ks.estimate(ks.SDE(0, OU.drift, 0, clipped), np.square, atol=0.05)
    assert found.reliable and abs(found.u[-1] - math.log(10)) < 2 * found.error[-1]


class Labelled:
    """What pandas and xarray offer: an array inside, and no dtype of NumPy's."""

    def __init__(self, values):
        self.values = np.asarray(values)
        self.ndim, self.shape = self.values.ndim, self.values.shape

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, dtype)

    def to_numpy(self):
        return self.values


def test_a_labelled_number():
    sde = OU.replace(T=Labelled(2.0), sigma=Labelled(3))
    assert (sde.T, sde.sigma) == (2, 3)


@pytest.mark.parametrize("form", [np.array, Labelled, np.float64, np.ndarray.tolist])
def test_a_covariance_of_low_rank_from_single_precision(form):
    G = np.random.default_rng(0).normal(size=(6, 2)).astype("f4")
    assert np.linalg.eigvalsh(np.float64(G @ G.T)).min() < -1e-9
    sde = ks.SDE(-1, OU.drift, 0, Q=form(G @ G.T)).replace(A=-2)
    variance = (G * G).sum(axis=1) * -math.expm1(-4) / 4
    assert_within(ks.simulate(sde, np.square, dt=1), variance, at=-1)


def test_a_large_variance_excuses_no_fault_among_small_ones():
    with pytest.raises(ValueError, match="negative eigenvalue"):
        ks.SDE(-1, OU.drift, 0, Q=[[1e8, 0, 0], [0, 1, 2], [0, 2, 1]])


def test_a_covariance_that_is_symmetric_to_ten_digits_of_its_largest_entry():
    Q = ks.SDE(-1, OU.drift, 0, Q=[[1e6, 0, 0], [0, 1, 0.5], [0, 0.500002, 1]]).Q
    assert Q[1, 2] == Q[2, 1] == pytest.approx(0.500001, abs=1e-12)


def test_a_report_is_not_live_without_ipython(monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", None)
    monkeypatch.setattr("warnings.showwarning", None)  # Report replaces it
    assert Report("none", {}).live is False
