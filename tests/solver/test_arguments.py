"""A, Q, x0, T and the options: the forms that must work, and the errors for any other."""

import math
import re

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from truth import assert_estimates, assert_within, first, linear_law, no_drift, refusal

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


def test_an_sde_keeps_its_own_copy():
    x0 = np.ones(3)
    sde = SDE.replace(x0=x0)
    x0[:] = 5
    np.testing.assert_array_equal(sde.x0, 1)
    with pytest.raises(AttributeError):
        sde.sigma = -1


def test_the_part_of_a_that_is_not_symmetric_can_go_into_the_drift():
    A, phi = np.array([[-1, 1], [0, -2]]), lambda x: x[:, 0]
    with pytest.raises(ValueError, match=r"keep S = \(A \+ A.T\) / 2 as A"):
        ks.solve(ks.SDE(A, lambda t, x: 0, 1), phi)
    S = (A + A.T) / 2
    sol = ks.solve(ks.SDE(S, lambda t, x: x @ (A - S).T, 1), phi)
    assert sol.reliable and abs(sol.u[-1] - (2 / np.e - np.e**-2)) < 2 * sol.error[-1]


def test_a_bank_takes_its_arguments_in_order():
    assert ks.NoiseBank(ks.SDE(-1, lambda t, x: 0, 0), 2000).n_samples == 2000


OU = ks.SDE(-1, lambda t, x: 0, 1.0)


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


def single_precision():
    root = np.random.default_rng(0).normal(size=(3, 3)).astype("f4")
    matrix = root @ root.T / 3 + np.eye(3, dtype="f4")
    matrix[0, 1] = np.nextafter(matrix[1, 0], np.float32(9))
    return matrix


SYMMETRIC = single_precision()


@pytest.mark.parametrize("run", [ks.simulate, ks.solve])
@pytest.mark.parametrize(
    "typed, meant",
    [
        ({"sigma": [1, 2, 3]}, {"Q": np.diag([1, 4, 9])}),
        ({"A": 0}, {"M": np.zeros((3, 3))}),
        ({"A": -1}, {}),
        ({"Q": np.array(2.0)}, {"Q": 2 * np.eye(3)}),
        ({"A": -SYMMETRIC}, {"M": -SYMMETRIC.astype(float)}),
        ({"Q": SYMMETRIC}, {"Q": SYMMETRIC.astype(float)}),
        ({"drift": lambda t, x: 0.5}, {"c": 0.5}),
        ({"drift": lambda t, x: np.array([0.5, 0, -1])}, {"c": [0.5, 0, -1]}),
        ({"drift": lambda t, x: [0.5, 0, -1]}, {"c": [0.5, 0, -1]}),
    ],
)
def test_forms_that_people_type(run, typed, meant):
    common = {"x0": [1, 0, -1]}
    sde = ks.SDE(**{"A": [-1, -1, -1], "drift": no_drift, "T": 0.3} | common | typed)
    mean, covariance = linear_law(**{"M": -np.eye(3), "Q": np.eye(3), "t": 0.3} | common | meant)
    result = run(sde, lambda x: np.hstack([x, (x - mean) ** 2]), n_samples=4000)
    assert_within(result, np.append(mean, np.diag(covariance)), at=-1)


def test_advice_on_a_span_of_time():
    def drift(t, x):
        return t

    message = refusal(lambda: ks.SDE(0, drift, 0, T=(1, 3)))
    T, shifted = re.search(r"pass T = (.*) and the drift (lambda.*?x\))", message).groups()
    names = {"t0": 1, "t1": 3, "drift": drift}
    assert_estimates(ks.SDE(0, eval(shifted, names), 0, T=eval(T, names)), first, 4, 0.02)


def test_advice_on_a_masked_start():
    x0 = np.ma.array([5.0, 1], mask=[True, False])
    assert "x0.filled(...)" in refusal(lambda: ks.SDE(-1, no_drift, x0))
    assert_estimates(ks.SDE(-1, no_drift, x0.filled(2)), first, 2 / np.e, 0.01)
