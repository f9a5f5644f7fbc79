"""What people type: the forms that must work, and the errors for those that cannot."""

import functools
import math
import sys

import numpy as np
import pytest
import scipy.sparse
from truth import first

import kolmo_solver as ks

GOOD = {"A": [-1, -2, -3], "drift": lambda t, x: -np.tanh(x), "x0": [1, 0, -1], "T": 0.2}
SDE = ks.SDE(**GOOD)
RANDOM = np.random.default_rng(0)
both = pytest.mark.parametrize("run", [ks.solve, ks.simulate])


@both
@pytest.mark.parametrize(
    "A",
    [
        (-1, -2, -3),
        np.diag([-1, -2, -3]),
        scipy.sparse.diags([-1.0, -2, -3]),
        np.float32([-1, -2, -3]),
    ],
)
def test_forms_of_the_same_A(run, A):
    np.testing.assert_array_equal(run(SDE.replace(A=A), first, n_samples=1e4).u, run(SDE, first).u)


@both
@pytest.mark.parametrize(
    "T, options, steps", [(0.3, {"dt": 0.1}, 3), (0.333, {}, 34), (1e-3, {}, 1)]
)
def test_any_final_time_in_one_dimension(run, T, options, steps):
    sol = run(ks.SDE(-1, lambda t, x: np.sin(x[:, 0]), 1, T=T), first, **options)
    assert len(sol.t) == steps + 1 and sol.t[-1] == T and sol.reliable


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"A": None}, "A must be a constant.*A=0"),
        ({"A": lambda t: -t}, "A must be a constant.*in the drift"),
        ({"A": np.ones((3, 2))}, r"A has shape \(3, 2\)"),
        ({"A": []}, "A has shape"),
        ({"A": [-1, np.nan, -3]}, r"A has NaN.*\[1\]"),
        ({"A": [-1j, -1, -1]}, "A must be.*real"),
        ({"A": [[-1, 0], [0]]}, "A must be a rectangular"),
        ({"x0": [1, 2]}, "x0 has shape.*length 3"),
        ({"x0": [1, 2, np.inf]}, "x0 has NaN or infinity"),
        ({"x0": np.ones((5, 2))}, r"x0 has shape \(5, 2\).*\(k, 3\)"),
        ({"x0": lambda n: np.ones((n, 3))}, r"callable as x0\(rng, n\)"),
        ({"x0": lambda n, rng: rng.random((n, 3))}, r"Swap.*lambda rng, n"),
        ({"x0": lambda rng, n: rng.random((3, n))}, "one start a row"),
        ({"x0": lambda rng, n: rng.random(n)}, r"must give \(17, 3\)"),
        ({"x0": lambda rng, n: RANDOM.random((n, 3))}, "Draw from its argument"),
        ({"Q": [1, -1, 1]}, "Q has a negative eigenvalue"),
        ({"Q": 1 - np.eye(3)}, "Q has a negative eigenvalue"),
        ({"Q": lambda t: t}, r"Q must be a constant.*sigma\(t\)"),
        ({"Q": np.tri(3)}, "Q is not symmetric"),
        ({"Q": [1, 1]}, "Q has dimension 2"),
        ({"sigma": 0}, "sigma must be greater than 0"),
        ({"sigma": [1, 2]}, "sigma has dimension 2"),
        ({"sigma": [1, -2, 3]}, "sigma has a negative entry"),
        ({"sigma": np.ones((3, 2))}, "Q = G @ G.T"),
        ({"sigma": lambda t: [1, t]}, "sigma has dimension 2"),
        ({"sigma": lambda t: np.nan}, "has NaN"),
        ({"sigma": lambda: 1}, r"callable as sigma\(t\)"),
        ({"sigma": lambda t: RANDOM.random()}, "must not be random"),
        ({"sigma": lambda y: 0.2 * y}, "must be additive"),
        ({"sigma": lambda S_t: 0.2 * S_t}, "must be additive"),
        ({"sigma": lambda y, t: 0.2 * y}, "must be additive"),
        ({"x0": [1j, 0, 0]}, "real and imaginary parts"),
        ({"T": np.nan}, "T is nan"),
        ({"drift": None}, "drift must be a function"),
    ],
)
def test_bad_equations(changes, message):
    for build in (lambda: ks.SDE(**GOOD | changes), lambda: SDE.replace(**changes)):
        with pytest.raises((ValueError, TypeError), match=message):
            build()


def test_a_positive_eigenvalue_warns():
    with pytest.warns(UserWarning, match="positive eigenvalue.*sign"):
        ks.SDE(**GOOD | {"A": [1, 4, 9]})


@both
@pytest.mark.parametrize(
    "options, message",
    [
        ({"dt": 0.03}, "dt=0.03 does not divide T=0.2.*dt=0.2/7"),
        ({"dt": 1}, "does not divide"),
        ({"dt": -0.1}, "dt must be greater"),
        ({"n_samples": 10.5}, "n_samples must be a whole"),
        ({"n_samples": "1e4"}, "n_samples must be a single real"),
        ({"seed": 0.5}, "seed must be"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"states_at": 0.104}, "states_at=0.104.*nearest is 0.1"),
        ({"states_at": 1}, "states_at=1.*nearest is 0.2"),
        ({"executor": "dask"}, "get_executor"),
    ],
)
def test_bad_options(run, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(SDE, first, **options)


def test_unknown_options_list_the_valid_ones():
    with pytest.raises(ValueError, match="shift='ODE'.*'ode', 'none', 'fitted'"):
        ks.solve(SDE, first, shift="ODE")
    with pytest.raises(ValueError, match="method='euler'.*'euler-maruyama'"):
        ks.simulate(SDE, first, method="euler")
    with pytest.raises(ValueError, match="restart=0.015 must be a multiple of dt"):
        ks.solve(SDE, first, restart=0.015)


def test_euler_maruyama_refuses_an_unstable_step():
    with pytest.raises(ValueError, match="below 0.0002.*substeps=51"):
        ks.simulate(ks.models.cubic_bounded(100), first, method="euler-maruyama", substeps=50)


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


def test_an_sde_keeps_its_own_copy():
    x0 = np.ones(3)
    sde = SDE.replace(x0=x0)
    x0[:] = 5
    np.testing.assert_array_equal(sde.x0, 1)
    with pytest.raises(AttributeError):
        sde.sigma = -1


@pytest.mark.parametrize(
    "request_, remedy",
    [
        (lambda: ks.solve(SDE, first, dt=1e-10), "square of T/dt.*restart"),
        (lambda: ks.solve(SDE, first, n_samples=1e13, states_at=0.2), "states_at"),
        (lambda: ks.simulate(SDE, first, n_samples=1e13, states_at=0.2), "states_at"),
        (lambda: ks.NoiseBank(SDE, n_samples=1e12), "same seed"),
        (lambda: SDE.replace(A=scipy.sparse.eye(10**6, k=1)), "eigenbasis"),
    ],
)
def test_requests_too_large_for_memory(request_, remedy):
    with pytest.raises(MemoryError, match=f"needs about .* GB.*{remedy}"):
        request_()


def test_a_kernel_that_would_never_finish():
    with pytest.raises(ValueError, match="limit is 20,000 steps.*restart"):
        ks.solve(SDE, first, n_samples=10, dt=4e-6)


@pytest.mark.parametrize("name", ["exposure_time", "exposure", "time_of_price_cut", "interstate"])
def test_a_time_may_have_a_long_name(name):
    assert ks.SDE(-1, lambda t, x: 0, 0, eval(f"lambda {name}: 1 + {name}")).sigma(1) == 2


@pytest.mark.parametrize("name", ["pos", "position", "stock_price", "state_1"])
def test_a_state_too(name):
    with pytest.raises(TypeError, match="must be additive"):
        ks.SDE(-1, lambda t, x: 0, 0, eval(f"lambda {name}: 1 + {name}"))


@pytest.mark.skipif(sys.version_info < (3, 14), reason="Annotations are lazy from Python 3.14 on.")
def test_an_annotation_need_not_be_defined():
    def drift(t: float, x: OnlyForTypeCheckers):  # noqa: F821
        return -x

    assert ks.simulate(ks.SDE(-1, drift, 0), lambda x: x[:, 0], n_samples=500).reliable


def test_the_part_of_a_that_is_not_symmetric_can_go_into_the_drift():
    A, phi = np.array([[-1, 1], [0, -2]]), lambda x: x[:, 0]
    with pytest.raises(ValueError, match=r"keep S = \(A \+ A.T\) / 2 as A"):
        ks.solve(ks.SDE(A, lambda t, x: 0, 1), phi)
    S = (A + A.T) / 2
    sol = ks.solve(ks.SDE(S, lambda t, x: x @ (A - S).T, 1), phi)
    assert sol.reliable and abs(sol.u[-1] - (2 / np.e - np.e**-2)) < 2 * sol.error[-1]


def test_a_bank_takes_its_arguments_in_order():
    assert ks.NoiseBank(ks.SDE(-1, lambda t, x: 0, 0), 2000).n_samples == 2000
