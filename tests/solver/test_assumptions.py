"""For each assumption of the error bar, equations that break it. All have exact answers."""

import re
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import integrate, special, stats
from truth import assert_right, assert_within, first, work

import kolmo_solver as ks
from benchmarks import equations, families

pytestmark = pytest.mark.slow

FIXED_STEP = {
    "simulate": partial(ks.simulate, dt=0.01, method="exponential-euler"),
    "trapezoid": partial(ks.simulate, dt=0.01),
    "solve": partial(ks.solve, dt=0.01),
    "fitted": partial(ks.solve, dt=0.01, shift="fitted"),
    "restart": partial(ks.solve, dt=0.01, restart=0.05),
}
every_fixed_step = pytest.mark.parametrize("run", FIXED_STEP.values(), ids=FIXED_STEP)


def forced(signal, **changes):
    return ks.SDE(-1, lambda t, x: signal(t), 0, 0.1).replace(**changes)


def response(signal, breaks, rate=1):
    """The integral from 0 to 1 of signal(t) exp(-rate (1 - t))."""
    edges = np.union1d([0, 1], breaks)
    pieces = zip(edges, edges[1:], strict=False)
    return sum(integrate.quad(lambda t: signal(t) * np.exp(rate * (t - 1)), *p)[0] for p in pieces)


# Time

KNOTS = np.sort(np.random.default_rng(0).random(30))
TABLE = np.random.default_rng(1).exponential(size=31)
SIGNALS = {
    "pulse": (lambda t: 100 * (0.503 < t < 0.513), [0.503, 0.513]),
    "shortest pulse": (lambda t: 1500 * (0.7 < t < 0.7005), [0.7, 0.7005]),
    "switch at a step's end": (lambda t: 3 * (t > 0.5), [0.5]),
    "switches at both ends": (lambda t: 3 * (0 < t < 1), []),
    "square wave": (lambda t: 2 * (t % 0.025 < 0.0075), np.arange(400) / 400),
    "held table": (lambda t: TABLE[np.searchsorted(KNOTS, t)], KNOTS),
    "joined table": (lambda t: np.interp(t, KNOTS, TABLE[1:]), KNOTS),
    "narrow bump": (lambda t: 200 * np.exp(-(((t - 0.537) / 0.002) ** 2)), [0.52, 0.55]),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_an_input_to_the_drift(name):
    signal, breaks = SIGNALS[name]
    found = ks.estimate(forced(signal), first, atol=0.001)
    assert_right(found, response(signal, breaks))
    assert found.dt > 1e-3


@pytest.mark.parametrize("name", ["pulse", "square wave", "narrow bump"])
def test_an_input_to_sigma(name):
    signal, breaks = SIGNALS[name]
    sde = ks.SDE(-1, lambda t, x: 0, 0, lambda t: signal(t) ** 0.5)
    found = ks.estimate(sde, np.square, rtol=0.02)
    assert_right(found, response(signal, breaks, rate=2))
    assert found.levels[-1].steps < 1000


def test_a_pulse_costs_little_more_than_a_constant():
    pulse, constant = (
        ks.estimate(forced(signal), first, atol=0.005)
        for signal in (SIGNALS["pulse"][0], lambda t: 1)
    )
    assert_right(pulse, 0.6114)
    assert work(pulse) < 2 * work(constant)


def test_a_pulse_in_one_of_many_coordinates_and_in_its_own_unit():
    push, sigma = np.zeros(100), np.ones(100)
    push[57], sigma[57] = 1e-6, 1e-7
    sde = forced(lambda t: SIGNALS["pulse"][0](t) * push, x0=np.zeros(100), sigma=sigma, A=-1, Q=1)
    assert_right(ks.estimate(sde, lambda x: x[:, 57], rtol=0.02), 0.6114e-6)


@pytest.mark.parametrize("breaks", [[0.3, 0.300001], 0.3000004])
def test_a_pulse_too_short_to_be_found_can_be_named(breaks):
    sde = forced(lambda t: 1e6 * (0.3 < t < 0.300001), breaks=breaks)
    assert_right(ks.estimate(sde, first, atol=0.005), np.exp(-0.7))
    with pytest.warns(ks.ReliabilityWarning, match="time step biases u by -0.99"):
        ks.simulate(sde.replace(A=-0.01), first, dt=0.01)


def test_bad_breaks():
    with pytest.raises(ValueError, match="breaks has NaN"):
        forced(np.sin, breaks=[np.nan])


@every_fixed_step
@pytest.mark.parametrize("name", ["between the steps", "narrow bump"])
def test_a_fixed_step_counts_a_pulse_rightly_or_is_flagged(run, name):
    signal = SIGNALS[name][0] if name in SIGNALS else lambda t: 300 * (0.5005 < t < 0.5020)
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        found = run(forced(signal), first, n_samples=2000)
    times = np.linspace(0, 1, 200_001)
    truth = np.trapezoid([signal(t) * np.exp(t - 1) for t in times.tolist()], times)
    assert abs(found.u[-1] - truth) < 2 * found.error[-1]
    assert (
        "time step" in " ".join(found.problems) or abs(found.u[-1] - truth) < 5 * found.stderr[-1]
    )


def test_a_switch_that_a_fixed_step_counts_rightly_is_no_fault():
    assert_right(ks.simulate(forced(lambda t: 3 * (t >= 0.5)), first), 3 * -np.expm1(-0.5))


def test_an_input_that_is_too_fast_for_any_mesh(monkeypatch):
    monkeypatch.setattr("kolmo_solver._accuracy.time.MOST_INTERVALS", 100)
    with pytest.warns(ks.ReliabilityWarning, match="changes in time too fast"):
        ks.estimate(forced(lambda t: np.sin(1e5 * t)), first)


def test_a_rotation_between_the_steps_is_not_missed():
    """A turns the state once in 1 / 40, so that 10, 20 and 40 steps see no turn at all."""
    A, B = 80 * np.pi * np.array([[0, 1], [-1, 0]]), np.diag([-2.0, 0])
    sde = ks.SDE(A, lambda t, x: x @ B, [1, 0], 0.01)
    assert_right(ks.estimate(sde, first, atol=0.01), np.exp(-1))


# Space

WASHBOARD = ks.SDE(0, lambda t, x: 1 + 50 * np.sin(100 * x), 0)


def test_a_washboard_is_resolved():
    assert_right(ks.estimate(WASHBOARD, first, atol=0.04), special.i0(1) ** -2)


def test_a_washboard_that_is_too_fine_is_named():
    sde = WASHBOARD.replace(drift=lambda t, x: 1 + 5e3 * np.sin(1e4 * x))
    with pytest.warns(ks.ReliabilityWarning, match="structure finer than one step's move"):
        ks.estimate(sde, first, atol=0.02, max_seconds=0.7)


@every_fixed_step
def test_a_fixed_step_flags_a_ripple_that_it_averages_away(run):
    """It slows the paths by 3 %, which over this distance is 7 standard errors."""
    sde = ks.SDE(0, lambda t, x: 10 + 5 * np.sin(40 * x), 0, T=0.1)
    with pytest.warns(ks.ReliabilityWarning, match="finer than one step's move|itself give|biases"):
        run(sde, first)


def test_an_unstable_step_behind_a_bounded_phi():
    """Up to 40 steps, the paths spiral out to 1e20 and more, and phi is 1 on them all."""
    B = np.array([[-2.0, 150], [-150, -2]])
    sde = ks.SDE(0, lambda t, x: x @ B.T, [0, 0])
    found = ks.estimate(sde, lambda x: (x * x).sum(axis=1) > 0.5, atol=0.05)
    assert_right(found, np.exp(1 / np.expm1(-4)))
    with pytest.warns(ks.ReliabilityWarning):
        ks.simulate(sde, lambda x: (x * x).sum(axis=1) > 0.5, dt=0.05)


# Order


def watching(level, power=0):
    """Brownian motion, and a clock that runs while it is above the level."""

    def drift(t, x):
        height = x[:, :1] - level
        return (height > 0) * height**power * [0, 1]

    return ks.SDE(0, drift, 0, [1, 0])


def has_run(x):
    return x[:, 1] > 0


@pytest.mark.parametrize("power", [0, 1])
def test_a_bias_of_order_one_half_is_within_the_error(power):
    runs = [ks.estimate(watching(1, power), has_run, atol=0.04, seed=seed) for seed in range(20)]
    off = np.array([abs(run.u[-1] - 2 * stats.norm.sf(1)) / run.error[-1] for run in runs])
    assert all(run.reliable for run in runs) and off.max() < 2
    assert (off > 1).sum() <= stats.binom.isf(1e-3, len(runs), 0.05)


@pytest.mark.parametrize(
    "sde, level, truth",
    [
        # Brownian motion, which coarse steps hold near 0: they cannot cancel A by the drift.
        (ks.SDE(-500, lambda t, x: 500 * x, 0), 1, stats.norm.sf(1)),
        # With so little noise, a small error of the step puts every path on one side.
        (ks.SDE(0, lambda t, x: 5 * x, 1, 1e-3), np.exp(5), 0.5),
    ],
)
def test_an_event_that_coarse_steps_never_meet(sde, level, truth):
    assert_right(ks.estimate(sde, lambda x: x[:, 0] > level, atol=0.05), truth)
    with pytest.warns(ks.ReliabilityWarning, match="one value on nearly all paths"):
        ks.simulate(sde, lambda x: x[:, 0] < level, dt=0.025, n_samples=1000)


def test_a_level_on_which_a_rare_path_explodes_is_left_out():
    case = equations.case(20_119)  # a cubic force, and a random start
    assert_right(ks.estimate(case.sde, case.phi, case.tolerance, seed=20_119), case.truth)


def test_stommels_escape_by_a_second_coordinate():
    def drift(t, x):
        q = x[:, 0]
        return np.stack([0.2 - abs(1 - q) * q, q < 0.7236], axis=1)

    sde = ks.SDE(0, drift, [1.1708, 0], [0.3, 0], T=5)
    assert_right(ks.estimate(sde, has_run, atol=0.04), 0.4921)


def test_simulate_reports_all_of_a_bias_of_order_one_half():
    with pytest.warns(ks.ReliabilityWarning, match="time step"):
        found = ks.simulate(watching(1), has_run, n_samples=100_000, dt=0.04)
    # The gap alone is 0.3 to 0.45 of it. The 6,250 pairs know that to a tenth.
    assert 0.7 < found.step_bias[-1] / (found.u[-1] - 2 * stats.norm.sf(1)) < 2


# Tails


def log_price(deviation):
    return ks.SDE(0, lambda t, x: -(deviation**2) / 2, 0, deviation)


def call(strike):
    return lambda x: np.maximum(100 * np.exp(x[:, 0]) - strike, 0)


def test_a_lognormal_mean_is_within_the_error():
    runs = [ks.estimate(log_price(2), np.exp, atol=0.3, seed=seed) for seed in range(40)]
    off = np.array([abs(run.u[-1, 0] - 1) / run.error[-1, 0] for run in runs])
    assert all(run.reliable for run in runs) and off.max() < 2
    assert (off > 1).sum() <= stats.binom.isf(1e-3, len(runs), 0.05)


def test_a_record_that_is_low_by_chance_does_not_clear_a_heavy_tail():
    """Of this seed's first 600,000 paths none has 1 %, yet they give 0.74 for 1."""
    case = families.case(families.OUT_OF_REACH, 50_020)
    with warnings.catch_warnings(action="ignore"):
        found = ks.estimate(case.sde, case.phi, case.tolerance, seed=50_020, max_seconds=5)
    assert abs(found.u[-1] - 1) < found.error[-1]


def test_a_price_out_of_reach_is_flagged_and_its_remedy_works():
    sde = ks.SDE(0, lambda t, x: -0.045, np.log(100), 0.3, T=300)
    with pytest.warns(ks.ReliabilityWarning, match=r"A few paths.*not helped.*np.minimum"):
        assert np.isinf(ks.estimate(sde, np.exp, atol=10).error).all()
    capped = ks.estimate(sde, lambda x: np.minimum(np.exp(x), 100), atol=0.1)
    assert_right(capped, 200 * stats.norm.sf(0.15 * 300**0.5))


def test_a_far_payoff_is_drawn_until_it_is_seen_also_at_early_times():
    z = np.log(1.9) / 0.2 + 0.1
    found = ks.estimate(log_price(0.2), call(190), atol=0.01, times=[0.01, 0.5, 1])
    assert_right(found, 100 * stats.norm.sf(z - 0.2) - 190 * stats.norm.sf(z))
    assert found.u[-1] > 0 and found.u[0] == 0 < found.error[0]


def test_nothing_seen_is_not_zero():
    with pytest.warns(ks.ReliabilityWarning, match="phi is 0 on all .* no bound further out"):
        ks.estimate(log_price(0.2), call(1000), atol=0.01, max_seconds=1)
    with pytest.warns(ks.ReliabilityWarning, match="0 on every path.* pass it as atol"):
        ks.estimate(log_price(0.2), lambda x: x[:, 0] > 50)


@pytest.mark.parametrize("side", [1, -1])
def test_a_payoff_has_no_bound_whichever_path_comes_first(side):
    """Only the start is random in x[:, 0], and its two values are the edges of the cloud."""
    sde = ks.SDE(0, lambda t, x: 0, lambda rng, n: rng.choice([-1.0, 1.0], (n, 2)), sigma=[0, 1])
    with pytest.warns(ks.ReliabilityWarning, match="phi is 0 on all .* no bound further out"):
        ks.estimate(sde, lambda x: np.maximum(side * x[:, 0] - 5, 0), atol=1, max_seconds=1)


@pytest.mark.parametrize(
    "phi, size",
    [
        (lambda x: x[:, 0] > 50, 1),
        (lambda x: 1.0 * (x[:, 0] > 50), 1),
        (lambda x: 30 * (x[:, 0] > 50), 30),
        (lambda x: special.expit(20 * (x[:, 0] - 10)), 1),
    ],
)
def test_unless_the_range_is_known(phi, size):
    found = ks.estimate(log_price(1), phi, atol=0.01 * size)
    assert found.reliable and 3 * size / found.n_samples <= found.error[-1]


def test_an_observable_without_noise_has_no_tail():
    sde = ks.SDE([-1, -1], lambda t, x: 0, [0, 2], [1, 0])
    found = ks.estimate(sde, lambda x: x[:, 1], atol=1e-6)
    assert found.reliable and found.u[-1] == pytest.approx(2 / np.e, abs=1e-12)
    assert ks.simulate(sde, lambda x: x[:, 1]).reliable


@every_fixed_step
def test_a_fixed_step_flags_a_heavy_tail(run):
    with pytest.warns(ks.ReliabilityWarning, match="A few paths carry the mean of phi"):
        assert np.isinf(run(log_price(3).replace(T=0.99), np.exp).error[-1]).all()


def test_more_paths_cure_a_mild_one_and_few_paths_are_no_heavy_tail():
    with pytest.warns(ks.ReliabilityWarning, match="Raise n_samples"):
        ks.simulate(log_price(1.5), np.exp, n_samples=2000, dt=1)
    assert_within(ks.simulate(log_price(1.5), np.exp, n_samples=500_000, dt=1), 1, at=-1)
    assert ks.simulate(log_price(1), first, n_samples=50, dt=1).reliable


@pytest.mark.parametrize("seed", range(5))
def test_a_square_root_process_that_reaches_zero_is_flagged(seed):
    sde = ks.SDE(-0.05, lambda t, y: -0.4067 / y, 0.9428, T=5)
    with warnings.catch_warnings(action="ignore"):
        found = ks.simulate(sde, lambda y: (0.15 * y[:, 0]) ** 2, n_samples=2000, seed=seed)
    assert re.search("A few paths carry", " ".join(found.problems))
