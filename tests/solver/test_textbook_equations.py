"""Small inputs, modelled on questions to other solvers, that once went wrong or were refused."""

import re
import warnings

import numpy as np
import pytest
import scipy.stats
from truth import assert_within, first, kolmogorov_on_a_grid, linear_law

import kolmo_solver as ks

pytestmark = pytest.mark.slow

TRAPEZOID = "exponential-trapezoid"


def no_drift(t, x):
    return 0


def square(x):
    return x[:, 0] ** 2


def lorenz(t, x):
    a, b, c = x.T
    return np.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c], axis=1)


def spring(t, x):
    q, p = x.T
    return np.stack([p, -q], axis=1)


def langevin(t, x):
    q, p = x.T
    return np.stack([p, -p - 2 * q + 3 * np.sin(q + np.pi / 16)], axis=1)


def oscillator(T):
    """E[q^2], from rest and with unit noise on the velocity."""
    return T / 2 - np.sin(2 * T) / 4


def assert_estimates(sde, phi, truth, atol, doubt=0.0):
    """`error` is a 95 % bound, so twice that is at least 3.9 standard errors."""
    found = ks.estimate(sde, phi, atol=atol, max_seconds=120)
    assert found.reliable and (found.error <= atol).all()
    np.testing.assert_array_less(np.abs(found.u[-1] - truth), 2 * found.error[-1] + doubt)
    return found.u[-1]


# The equation, phi, its mean at T, the doubt in that mean, and a tolerance for estimate.
HARD = {
    "lorenz": (ks.SDE(0, lorenz, [1, 0, 0], 3), lambda x: x[:, 2], 27.545, 0.03, 0.1),
    "oscillator": (ks.SDE(0, spring, 0, Q=[1e-8, 1], T=100), square, oscillator(100), 0, 2.5),
    "circuit": (
        ks.SDE([0], lambda t, x: -1e6 * x, 10, 2.9e-3, T=1e-5), first, 10 * np.exp(-10), 0, 4e-6,
    ),
    "saturating pull": (
        ks.SDE([-1000], lambda t, x: 3000 * np.tanh(1 - x), -0.5, 30, T=0.002),
        first, 0.7231, 1e-4, 2e-3,
    ),
    "short double well": (
        ks.SDE([-1000], lambda t, x: 1000 * (2 * x - x * x * x), -0.5, 30, T=2e-4),
        square, 0.4760, 1e-4, 5e-4,
    ),
    "fast forcing": (
        ks.SDE([-1], lambda t, x: np.cos(2000 * np.pi * t), 0, 0.1), first, 1.6e-8, 0, 5e-3,
    ),
    "many paths": (ks.models.dyadic(10), ks.observables.mean_coordinate, 0.2968, 4e-4, 3e-4),
}  # fmt: skip


def test_the_stored_scalar_answers_against_a_grid():
    for name in ("saturating pull", "short double well"):
        sde, phi, truth, doubt, _ = HARD[name]
        on_grid = kolmogorov_on_a_grid(
            lambda x, sde=sde: sde.A * x + sde.drift(0, x), sde.sigma, phi, sde.x0[0], sde.T
        )
        assert on_grid == pytest.approx(truth, abs=2 * doubt)


@pytest.mark.parametrize("name", HARD)
def test_estimate_is_right(name):
    sde, phi, truth, doubt, atol = HARD[name]
    assert_estimates(sde, phi, truth, atol, doubt)


def quietly(run, name, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = run(*HARD[name][:2], **options)
    assert [w.category for w in seen] == [ks.ReliabilityWarning] * (not result.reliable)
    return result


def named_step(result, keyword):
    text = " ".join(result.problems)
    assert "estimate" in text
    return {keyword: float(re.search(rf"\b{keyword}=([\d.e-]*\d)", text)[1])}


@pytest.mark.parametrize(
    "name, run, options",
    [
        ("lorenz", ks.simulate, {}),
        ("lorenz", ks.simulate, {"n_samples": 5000, "substeps": 10}),
        ("lorenz", ks.solve, {"n_samples": 1000}),
        ("oscillator", ks.simulate, {"n_samples": 300}),
        ("circuit", ks.simulate, {}),
        ("circuit", ks.solve, {}),
        ("saturating pull", ks.solve, {}),
        ("fast forcing", ks.solve, {"n_samples": 1000}),
        ("fast forcing", ks.solve, {"n_samples": 1000, "shift": "fitted"}),
        ("many paths", ks.simulate, {"n_samples": 300_000}),
    ],
)
def test_a_wrong_answer_is_flagged(name, run, options):
    """The next test follows the advice, with fewer paths where that would take long."""
    result = quietly(run, name, **options)
    assert not result.reliable and "estimate" in " ".join(result.problems)
    assert abs(result.u[-1] - HARD[name][2]) < 2 * result.error[-1] + HARD[name][3]


@pytest.mark.parametrize(
    "name, run, options, keyword",
    [
        ("lorenz", ks.simulate, {"n_samples": 200}, "substeps"),
        ("lorenz", ks.simulate, {"n_samples": 2000, "method": TRAPEZOID, "dt": 0.05}, "dt"),
        ("oscillator", ks.simulate, {"n_samples": 500, "method": TRAPEZOID, "dt": 0.5}, "dt"),
        ("circuit", ks.simulate, {"n_samples": 200, "method": TRAPEZOID}, "substeps"),
        ("saturating pull", ks.simulate, {}, "substeps"),
        ("saturating pull", ks.simulate, {"substeps": 2}, "substeps"),
        ("saturating pull", ks.simulate, {"substeps": 4}, "substeps"),
        ("short double well", ks.solve, {"shift": "fitted"}, "dt"),
        ("fast forcing", ks.simulate, {"n_samples": 200}, "substeps"),
        ("many paths", ks.simulate, {"dt": 0.05}, "substeps"),
    ],
)
def test_the_step_that_a_warning_names_gives_the_right_answer(name, run, options, keyword):
    flagged, (_, _, truth, doubt, _) = quietly(run, name, **options), HARD[name]
    assert not flagged.reliable
    result = quietly(run, name, **options | named_step(flagged, keyword))
    assert_within(result, truth, doubt, at=-1)
    if run is ks.solve and not result.reliable:  # from a single step, its advice is a guess
        result = quietly(run, name, **options | named_step(result, keyword))
    assert result.reliable and abs(result.u[-1] - truth) < 2 * result.error[-1] + doubt


LANGEVIN = ks.SDE(0, langevin, [0, -1], Q=[0, 2], T=2)
ROTATION = ks.SDE([[0, 1], [-1, 0]], no_drift, 0, Q=[0, 1], T=100)
UNCERTAIN = ks.SDE([-1], no_drift, scipy.stats.norm(1, 2))
OU = ks.SDE([-1], no_drift, 0)
OU_VARIANCE = -np.expm1(-2) / 2

# As above, with a step for simulate in place of the tolerance.
ORDINARY = {
    "langevin": (LANGEVIN, first, -0.475, 0.008, 0.01),
    "oscillator": (ROTATION, square, oscillator(100), 0, 10),
    "long oscillator": (ROTATION.replace(T=1000), square, oscillator(1000), 0, 100),
    "growing noise": (
        ks.SDE([-1], no_drift, 1, lambda t: 0.1 * (1 + t), T=2), square, 0.05077, 1e-5, 0.02,
    ),
    "uncertain start": (UNCERTAIN, first, 0.3679, 1e-4, 0.1),
    "its variance": (UNCERTAIN, lambda x: square(x - np.exp(-1)), 0.9737, 1e-4, 0.1),
    "ten years in seconds": (ks.SDE([-1e-13], no_drift, 0, T=3e8), square, 3e8, 1e4, 3e7),
}  # fmt: skip


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_equations(name):
    sde, phi, truth, doubt, dt = ORDINARY[name]
    assert_estimates(sde, phi, truth, abs(truth) / 50, doubt)
    result = ks.simulate(sde, phi, dt=dt, method=TRAPEZOID)
    assert result.reliable
    assert_within(result, truth, doubt, at=-1)


def test_ten_years_at_the_default_step_point_to_estimate():
    with pytest.raises(MemoryError, match="estimate, which needs no dt"):
        ks.simulate(*ORDINARY["ten years in seconds"][:2])


def test_whole_paths():
    early, late = ks.simulate(OU, first, dt=0.1, states_at=[0.5, 1]).states[..., 0]
    product = early * late
    assert product.mean() == pytest.approx(0.1917, abs=4.5 * product.std() / len(product) ** 0.5)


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


def refusal(attempt):
    with pytest.raises((ValueError, TypeError)) as error:
        attempt()
    return str(error.value)


@pytest.mark.parametrize(
    "name, assumption", [("langevin", "positive definite Q"), ("oscillator", "symmetric A")]
)
def test_solve_sends_other_equations_to_estimate(name, assumption):
    sde, phi, truth, doubt, _ = ORDINARY[name]
    message = refusal(lambda: ks.solve(sde, phi))
    assert assumption in message and "estimate(sde, phi)" in message
    assert "identity" not in message and "into the drift" not in message
    found = ks.estimate(sde, phi)
    assert found.reliable and abs(found.u[-1] - truth) < 2 * found.error[-1] + doubt


@pytest.mark.parametrize("phi", [np.var, lambda x: x[:, 0].var(), lambda x: x.std(axis=0)])
def test_advice_on_a_variance(phi):
    message = refusal(lambda: ks.estimate(OU, phi))
    assert "per_state" not in message
    moments, variance = re.search(r"return (np.stack.*?\)) and take (.*?2)\.", message).groups()
    found = ks.estimate(OU, eval(f"lambda x: {moments}"), atol=0.005)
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
    noisy = OU.replace(drift=wrap(lambda t, x: rng.normal(size=x.shape)))
    message = refusal(lambda: ks.estimate(noisy, square))
    assert "per_state" not in message and re.search("sigma and Q.*add a coordinate", message)
    assert_estimates(OU.replace(sigma=2), square, 4 * OU_VARIANCE, 0.03)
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


def test_advice_on_a_span_of_time():
    def drift(t, x):
        return t

    message = refusal(lambda: ks.SDE(0, drift, 0, T=(1, 3)))
    T, shifted = re.search(r"pass T = (.*) and the drift (lambda.*?x\))", message).groups()
    names = {"t0": 1, "t1": 3, "drift": drift}
    assert_estimates(ks.SDE(0, eval(shifted, names), 0, T=eval(T, names)), first, 4, 0.02)


def test_advice_on_a_masked_observable():
    message = refusal(lambda: ks.estimate(OU, np.ma.log))
    assert re.search(r"masked.*filled\(0\).*indicator.*divide", message)

    def phi(x):
        return np.hstack([np.ma.log(x).filled(0), x > 0])

    total, share = ks.estimate(OU, phi, atol=0.005).u[-1]
    # E log|N(0, v)|. Each mean may be off by 0.01, and the ratio by (1 + 1.06) times twice that.
    truth = (np.log(OU_VARIANCE / 2) - np.euler_gamma) / 2
    assert total / share == pytest.approx(truth, abs=0.042)


def test_advice_on_a_masked_start():
    x0 = np.ma.array([5.0, 1], mask=[True, False])
    assert "x0.filled(...)" in refusal(lambda: ks.SDE(-1, no_drift, x0))
    assert_estimates(ks.SDE(-1, no_drift, x0.filled(2)), first, 2 / np.e, 0.01)
