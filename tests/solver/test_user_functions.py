"""The user's drift, phi and sigma: the forms that must work, and the advice on any other."""

import functools
import math
import re
import sys

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from truth import assert_estimates, assert_within, first, no_drift, refusal, square

import kolmo_solver as ks
from kolmo_solver.observables import stopped

GOOD = {"A": [-1, -2, -3], "drift": lambda t, x: -np.tanh(x), "x0": [1, 0, -1], "T": 0.2}


SDE = ks.SDE(**GOOD)


both = pytest.mark.parametrize("run", [ks.solve, ks.simulate])


SLIPS = {
    "norm": (lambda t, x: -x / (1 + np.linalg.norm(x)), lambda t, x: -x / (1 + norms(x))),
    "index": (lambda t, x: np.sin(x - x[0]), lambda t, x: np.sin(x - x[:, :1])),
    "roll": (lambda t, x: np.roll(x, 1), lambda t, x: np.roll(x, 1, axis=1)),
    "late": (lambda t, x: t * x[::-1], lambda t, x: t * x[:, ::-1]),
    "matmul": (lambda t, x: np.eye(len(x))[::-1] @ x, lambda t, x: x[:, ::-1]),
    "branch": (lambda t, x: -x if x[0] > 0 else x, lambda t, x: np.where(x[:, :1] > 0, -x, x)),
}


def norms(x):
    return np.linalg.norm(x, axis=1, keepdims=True)


@both
@pytest.mark.parametrize("slip", SLIPS)
def test_a_drift_for_one_state_is_caught_and_can_be_used_as_it_is(run, slip):
    single, batched = SLIPS[slip]
    with pytest.raises(ValueError, match=r"drift.*per_state\(drift\)"):
        run(SDE.replace(drift=single), first)
    wrapped, proper = (
        run(SDE.replace(drift=f), first, n_samples=300) for f in (ks.per_state(single), batched)
    )
    np.testing.assert_allclose(wrapped.u, proper.u)


@pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")  # phi is nearly constant
@pytest.mark.parametrize("d", [1, 2, 16, 17])
@pytest.mark.parametrize(
    "phi, batched",
    [
        (lambda x: x[0], first),
        (lambda x: np.linalg.norm(x) > 1, lambda x: norms(x)[:, 0] > 1),
        (lambda x: x / np.linalg.norm(x), lambda x: x / norms(x)),
    ],
)
def test_an_observable_for_one_state_is_caught_in_any_dimension(d, phi, batched):
    sde = ks.models.cubic_bounded(d, T=0.02)
    with pytest.raises(ValueError, match=r"phi.*per_state\(phi\)"):
        ks.solve(sde, phi)
    wrapped, proper = (ks.solve(sde, f, n_samples=200) for f in (ks.per_state(phi), batched))
    np.testing.assert_allclose(wrapped.u, proper.u, atol=1e-12)
    assert wrapped.reliable == proper.reliable


@pytest.mark.parametrize(
    "single, batched",
    [
        (lambda t, x: math.sin(x), lambda t, x: np.sin(x)),
        (lambda t, x: -x if x > 1 else 0.5, lambda t, x: np.where(x > 1, -x, 0.5)),
    ],
)
def test_a_drift_for_one_number(single, batched):
    sde = ks.SDE(-1, single, 1, T=0.05)
    with pytest.raises(ValueError, match=r"per_state\(drift\)"):
        ks.simulate(sde, first)
    wrapped, proper = (
        ks.simulate(sde.replace(drift=f), first, n_samples=200)
        for f in (ks.per_state(single), batched)
    )
    np.testing.assert_allclose(wrapped.u, proper.u)


@pytest.mark.parametrize(
    "drift, phi, advice",
    [
        (lambda t, x: [x[:, 1], x[:, 2], x[:, 0]], first, r"np.stack\(\[...\], axis=1\)"),
        (lambda t, x: (x[:, 1], x[:, 2], -9.8), first, "for a constant c"),
        (ks.per_state(lambda t, x: x[:2]), first, "returned shape"),
        (SDE.drift, lambda x: np.median(x[:, 0]), "median.*states_at"),
        (SDE.drift, lambda x: np.argmax(x[:, 0] > 1), "first passage.*states_at"),
    ],
)
def test_per_state_is_not_advised_where_it_would_fail(drift, phi, advice):
    with pytest.raises(ValueError, match=advice) as error:
        ks.simulate(SDE.replace(drift=drift), phi)
    assert "per_state" not in str(error.value)


@pytest.mark.parametrize("wrap", [lambda f: f, ks.per_state])
@pytest.mark.parametrize("f", [lambda y, t: -y, lambda y, t=0, k=1: -k * y])
def test_the_argument_order_of_odeint_is_refused(f, wrap):
    with pytest.raises(TypeError, match=r"takes \(y, t\).*lambda t, x: f\(x, t\)"):
        ks.simulate(SDE.replace(drift=wrap(f)), first)


def test_other_names_for_the_arguments_are_fine():
    swapped = functools.wraps(lambda y, t: -y)(lambda t, y: -y)
    for drift in (swapped, lambda x, y: -y):  # in y' = f(x, y), x is the time
        assert ks.simulate(SDE.replace(drift=drift), first, n_samples=200).reliable


def test_an_error_in_the_drift_names_the_time():
    with pytest.raises(IndexError, match="drift at t=0.2 on a trial batch"):
        ks.simulate(SDE.replace(drift=lambda t, x: [1, 2][int(10 * t)]), first)


@pytest.mark.parametrize(
    "drift, message",
    [
        (lambda x: x, r"callable as drift\(t, x\)"),
        (lambda t, x: None, "drift returned None"),
        (lambda t, x: x.T, "drift returned shape"),
        (lambda t, x: 1j * x, "real numbers"),
        (lambda t, x, args: x, "Wrap it: lambda t, x"),
        (lambda t, x: x.mean(axis=0) - x, "mixes different paths.*particles"),
        (lambda t, x: 1 / x, "infinity at t=0, x=x0"),
    ],
)
def test_bad_drifts(drift, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ks.solve(SDE.replace(drift=drift), first)


@pytest.mark.parametrize("options", [None, {}, {"shift": "fitted"}, {"restart": 0.05}])
@pytest.mark.parametrize("A", [GOOD["A"], -np.eye(3) - 0.2], ids=["diagonal", "dense"])
def test_functions_that_write_into_their_argument_corrupt_nothing(A, options):
    def drift(t, x):
        x *= -0.5
        return x

    def phi(x):
        x += 1
        return x

    def run(drift, phi):
        method = ks.simulate if options is None else ks.solve
        return method(
            SDE.replace(A=A, drift=drift), phi, n_samples=1000, states_at=0.1, **options or {}
        )

    rude, polite = run(drift, phi), run(lambda t, x: -0.5 * x, lambda x: x + 1)
    np.testing.assert_allclose(rude.u, polite.u, rtol=1e-12)
    np.testing.assert_allclose(rude.states, polite.states, rtol=1e-12)


@pytest.mark.parametrize("name", ["exposure_time", "exposure", "time_of_price_cut", "interstate"])
def test_a_time_may_have_a_long_name(name):
    assert ks.SDE(-1, lambda t, x: 0, 0, eval(f"lambda {name}: 1 + {name}")).sigma(1) == 2


@pytest.mark.parametrize("name", ["x", "X_t", "state"])
def test_a_state_too(name):
    with pytest.raises(TypeError, match="must be additive"):
        ks.SDE(-1, lambda t, x: 0, 0, eval(f"lambda {name}: 1 + {name}"))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="Annotations are lazy from Python 3.14 on.")
def test_an_annotation_need_not_be_defined():
    def drift(t: float, x: OnlyForTypeCheckers):  # noqa: F821
        return -x

    assert ks.simulate(ks.SDE(-1, drift, 0), lambda x: x[:, 0], n_samples=500).reliable


OU = ks.SDE(-1, lambda t, x: 0, 1.0)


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


def test_a_bare_numpy_function_may_be_sigma():
    assert_within(ks.simulate(ks.SDE(0, OU.drift, 0, np.sqrt), np.square), 1 / 2, at=-1)


def test_a_singular_sigma_is_named():
    def sigma(t):
        return np.sqrt((1 - t) / t)

    with pytest.raises(ValueError, match=r"sigma\(0\) raises ZeroDivisionError") as error:
        OU.replace(sigma=sigma)
    remedy = re.search(r"lambda t: .*\)", str(error.value))[0]
    clipped = eval(remedy, {"np": np, "sigma": sigma, "a": 0.1, "b": 1})
    found = ks.estimate(ks.SDE(0, OU.drift, 0, clipped), np.square, atol=0.05)
    assert found.reliable and abs(found.u[-1] - math.log(10)) < 2 * found.error[-1]


OU_FROM_ZERO = ks.SDE([-1], no_drift, 0)


OU_VARIANCE = -np.expm1(-2) / 2


@pytest.mark.parametrize("phi", [np.var, lambda x: x[:, 0].var(), lambda x: x.std(axis=0)])
def test_advice_on_a_variance(phi):
    message = refusal(lambda: ks.estimate(OU_FROM_ZERO, phi))
    assert "per_state" not in message
    moments, variance = re.search(r"return (np.stack.*?\)) and take (.*?2)\.", message).groups()
    found = ks.estimate(OU_FROM_ZERO, eval(f"lambda x: {moments}"), atol=0.005)
    assert eval(variance, {"u": found.u})[-1] == pytest.approx(OU_VARIANCE, abs=0.01)


def test_advice_on_a_running_maximum():
    walk = ks.SDE(0, no_drift, 0)
    message = refusal(lambda: ks.simulate(walk, np.maximum.accumulate))
    assert "per_state" not in message and re.search(r"states_at=times.*axis 0", message)
    paths = ks.simulate(walk, first, states_at=np.linspace(0, 1, 101)).states
    highest = np.maximum.accumulate(paths, axis=0)[-1]
    # Spitzer's formula for a random walk. It is 0.58 sqrt(dt) short of the Brownian sqrt(2 / pi).
    truth = (0.01 / (2 * np.pi * np.arange(1, 101))) ** 0.5
    assert highest.mean() == pytest.approx(truth.sum(), abs=4.5 * highest.std() / 100)


@pytest.mark.parametrize("wrap", [lambda f: f, ks.per_state])
def test_advice_on_a_drift_that_draws_random_numbers(wrap):
    rng = np.random.default_rng(0)
    noisy = OU_FROM_ZERO.replace(drift=wrap(lambda t, x: rng.normal(size=x.shape)))
    message = refusal(lambda: ks.estimate(noisy, square))
    assert "per_state" not in message and re.search("sigma and Q.*add a coordinate", message)
    assert_estimates(OU_FROM_ZERO.replace(sigma=2), square, 4 * OU_VARIANCE, 0.03)
    with_parameter = ks.SDE(
        [-1, 0], lambda t, x: x[:, ::-1] * [1, 0], [0, scipy.stats.norm()], sigma=[1, 0]
    )
    assert_estimates(with_parameter, square, OU_VARIANCE + np.expm1(-1) ** 2, 0.02)


def test_advice_on_noise_that_depends_on_the_state():
    message = refusal(lambda: ks.SDE(0, lambda t, x: 0.05 * x, 1, sigma=lambda t, x: 0.2 * x))
    assert "additive" in message and "exp(Y)" in message
    formula = re.search(r"Y = log X, dY = \((.*)\) dt \+ s dW", message)[1]

    def drift(t, y):
        return eval(formula, {"b": 0.05 * np.exp(y), "X": np.exp(y), "s": 0.2})

    assert_estimates(ks.SDE(0, drift, 0, sigma=0.2), np.exp, np.exp(0.05), 0.002)


def test_advice_on_a_masked_observable():
    message = refusal(lambda: ks.estimate(OU_FROM_ZERO, np.ma.log))
    assert re.search(r"masked.*filled\(0\).*indicator.*divide", message)

    def phi(x):
        return np.hstack([np.ma.log(x).filled(0), x > 0])

    total, share = ks.estimate(OU_FROM_ZERO, phi, atol=0.005).u[-1]
    # E log|N(0, v)|. Each mean may be off by 0.01, and the ratio by (1 + 1.06) times twice that.
    truth = (np.log(OU_VARIANCE / 2) - np.euler_gamma) / 2
    assert total / share == pytest.approx(truth, abs=0.042)


SINE = ks.SDE(-1, lambda t, x: np.sin(x), 0.5)


def test_a_value_written_for_one_path():
    one = ks.per_state(lambda time, x, hit: time if hit else x[0])
    batch = stopped(first, 1, lambda time, x, hit: np.where(hit, time, x[:, 0]))
    assert ks.estimate(SINE, stopped(first, 1, one), 0.05).u == ks.estimate(SINE, batch, 0.05).u
