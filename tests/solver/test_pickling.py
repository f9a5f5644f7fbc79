"""What reaches a worker is what was sent, or else an error says so."""

import copy
import math
import pickle
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from truth import assert_within, first

import kolmo_solver as ks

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
