"""First passage: the chance of a crossing between steps, and the ways in which stopping can lie."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm, toeplitz
from truth import assert_right, counting, first, linear_law

import kolmo_solver as ks
from benchmarks.events import on_a_grid
from benchmarks.passages import PASSAGES
from kolmo_solver._equation.problem import Problem
from kolmo_solver._multilevel import driver, meshing
from kolmo_solver._multilevel.events import crossing, passage, resolution
from kolmo_solver._multilevel.events.question import Question
from kolmo_solver._multilevel.source import Hierarchy
from kolmo_solver._multilevel.table import CORRECTION, Term
from kolmo_solver._stepping.schedule import Schedule
from kolmo_solver._stepping.steps import Steps
from kolmo_solver.observables import exceeds, reaches, stopped

pytestmark = pytest.mark.slow

BROWNIAN = ks.SDE(0, lambda t, x: 0, 0)
PLANE = ks.SDE(0, lambda t, x: 0, [0, 0])
BY_ONE = 2 * stats.norm.sf(1)


def when(time, x, hit):
    return time


def size(x):
    return np.abs(x[:, 0])


def answer(name, **tolerance):
    case = PASSAGES[name]
    return ks.estimate(case.sde, case.event, **tolerance), case.truth, case.known_to


@pytest.mark.parametrize(
    "name, tolerance",
    [
        ("Time in a turning disc", {"atol": 0.01}),
        ("A pendulum that stays low", {"atol": 0.01}),
        ("A decision with no deadline", {"atol": 0.01}),
        ("A race of three", {"atol": 0.01}),
        ("A neuron with filtered noise", {"rtol": 0.05}),
        ("A level on whole numbers", {"atol": 0.005}),
        ("A rare maximum", {"rtol": 0.3}),
        ("A rare escape", {"rtol": 0.3}),
    ],
)
def test_the_textbook_cases(name, tolerance):
    """The others take up to a minute each, and the benchmark asserts them. Two are shrunk below."""
    assert_right(*answer(name, **tolerance))


def chance_of_a_peak(sde, level, dt=0.01, n=4000):
    """That |x[0]| reaches the level at a multiple of dt, for a linear equation that starts at 0.

    A path is drawn given that it is beyond the level at one time, and weighted by one over the
    number of such times (Owen, Maximov and Chertkov 2019). Returns the mean and its standard error.
    """
    steps, rng = round(sde.T / dt), np.random.default_rng(0)
    root = np.linalg.cholesky(linear_law(sde.A, [0, 0], np.diag(sde.sigma**2), dt)[1])
    response = np.array([(expm(k * dt * sde.A) @ root)[0] for k in range(steps)])
    rows = np.hstack([toeplitz(column, np.zeros(steps)) for column in response.T])
    spread = np.linalg.norm(rows, axis=1)
    alone = 2 * stats.norm.sf(level / spread)
    time = rng.choice(steps, n, p=alone / alone.sum())
    way, z = rows[time] / spread[time, None], rng.standard_normal((n, 2 * steps))
    z += way * (stats.norm.isf(rng.random(n) * alone[time] / 2) - (way * z).sum(axis=1))[:, None]
    weights = alone.sum() / (np.abs(z @ rows.T) >= level).sum(axis=1)
    return weights.mean(), weights.std() / n**0.5


def test_a_rare_passage_of_the_lightly_damped_oscillator():
    """Over five periods. 80 exact steps to a period miss about 0.5 % of the probability."""
    sde = PASSAGES["A lightly damped oscillator"].sde.replace(T=4)
    truth, stderr = chance_of_a_peak(sde, 1.35)
    found = ks.estimate(sde, reaches(size, 1.35), rtol=0.3)
    assert_right(found, truth, known_to=4 * stderr + 0.01 * truth)
    assert "splitting" in found.method


def test_the_mean_of_a_few_banks():
    banks = PASSAGES["The mean of 50 banks"]
    found = ks.estimate(
        ks.SDE(0, banks.sde.drift, np.zeros(5)), reaches(banks.event.f, 2), rtol=0.3
    )
    assert_right(found, 2 * stats.norm.sf(2 * 5**0.5))


def test_for_brownian_motion_the_first_steps_leave_no_bias():
    """The mean of min(time, 1) is the integral of the chance of not having reached 1."""
    mean_time = 2 * stats.norm.pdf(1) + 1 - 2 * BY_ONE
    event = stopped(first, 1, lambda time, x, hit: np.stack([hit, time, x[:, 0]], axis=1))
    found = ks.estimate(BROWNIAN, event, atol=[0.002, 0.001, 0.005])
    assert_right(found, [BY_ONE, mean_time, 0])
    assert found.levels[-1].steps <= 80


def test_the_shift_for_an_f_without_a_slope_leaves_the_level_in_place():
    """Far inside, a harmonic function of the stopped walk is the distance plus this offset."""
    y, dy = np.linspace(0.005, 15.995, 1600, retstep=True)

    def offset(shift):
        kernel = stats.norm.pdf(y[:, None] - y) * dy * (2 * stats.norm.cdf(y / shift) - 1)
        further = stats.norm.sf(16 - y)
        matrix = np.eye(len(y)) - kernel - np.outer(further, np.arange(len(y)) == 1000)
        return np.linalg.solve(matrix, kernel @ y + y * further + stats.norm.pdf(16 - y) - y)[1000]

    assert offset(1e-9) == pytest.approx(0.5826, abs=1e-3)  # Siegmund's constant, for no shift
    assert offset(crossing.CONTINUITY_CORRECTION) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    "f, level",
    [
        (lambda x: x[:, 0] >= 1, 0.5),
        (lambda x: np.round(x[:, 0] - 0.005, 2), 1),
        (lambda x: np.where(x[:, 0] >= 1, 5, x[:, 0] / 10), 4),
        (lambda x: x[:, 0] + 3 * (x[:, 0] > 0.2), 4),
        (lambda x: np.exp(x[:, 0]).astype("f4"), np.e),
    ],
    ids=["boolean", "rounded", "a jump at the level", "a jump below it", "curved"],
)
def test_any_f_with_the_same_event(f, level):
    found = ks.estimate(BROWNIAN, reaches(f, level), atol=0.006)
    assert_right(found, BY_ONE)
    assert found.levels[-1].steps <= 640


@pytest.mark.parametrize("level", [1.0, lambda t: 1.5 - t * t, lambda t: 0.5 + t])
@pytest.mark.parametrize("boolean", [False, True])
def test_value_gets_a_state_just_beyond_the_level(level, boolean):
    def radius(x):
        return np.hypot(*x.T)

    def value(time, x, hit):
        heights = radius(x) - (1.0 if boolean or not callable(level) else level(time))
        seen.append(heights[hit] if len(x) > 17 else [])  # not the trial states
        return time

    seen = []
    event = (
        stopped(lambda x: radius(x) >= 1, 0.5, value) if boolean else stopped(radius, level, value)
    )
    ks.estimate(PLANE, event, atol=0.03)
    heights = np.concatenate([part for part in seen if len(part) > 100])
    assert heights.min() >= 0 and np.median(heights) < 1e-3


@pytest.mark.parametrize(
    "sde, f, deviation",
    [
        (ks.SDE(0, BROWNIAN.drift, np.zeros(40)), lambda x: x.sum(axis=1), 40**0.5),
        (PLANE.replace(Q=[[1, 0.8], [0.8, 1]]), lambda x: x.sum(axis=1), 3.6**0.5),
        (
            PLANE.replace(sigma=lambda t: [9 * t, 2 * (t > 0.75)]),
            lambda x: x[:, 1],
            1,
        ),
    ],
    ids=["many noises", "correlated", "switched on"],
)
def test_the_noise_that_reaches_f(sde, f, deviation):
    found = ks.estimate(sde, reaches(f, deviation), atol=0.006)
    assert_right(found, BY_ONE)
    assert found.levels[-1].steps < 400


def test_two_events_at_once():
    both = reaches(lambda x: np.minimum(x[:, 0] - 1, 2 - x[:, 1]), 0)  # x[:, 1] is the time
    sde = ks.SDE(0, lambda t, x: [0, 1], 0, [1, 0], T=4)
    assert_right(ks.estimate(sde, both, atol=0.01), 2 * stats.norm.sf(0.5**0.5))


def test_a_generous_t_costs_little_more():
    def states(T):
        sde, sizes = counting(ks.SDE(0, lambda t, x: 3 * np.tanh(3 * x), 0.05, T=T))
        found = ks.estimate(
            sde, stopped(lambda x: abs(x[:, 0]), 0.15, lambda t, x, hit: x > 0), 0.01
        )
        assert_right(found, (1 + np.tanh(0.15) / np.tanh(0.45)) / 2)
        return sum(sizes)

    assert states(1000) < 3 * states(1)


def test_also_if_some_paths_never_stop():
    sde, sizes = counting(ks.SDE(0, lambda t, x: -1, 0, T=1e6))
    assert_right(ks.estimate(sde, reaches(first, 0.5), atol=0.02), np.exp(-1))
    assert sum(sizes) < 1e7


def test_a_start_next_to_the_level():
    found = ks.estimate(BROWNIAN, reaches(first, 1e-4), atol=0.01)
    assert_right(found, 2 * stats.norm.sf(1e-4))


def test_the_steps_must_resolve_the_time_to_stop(monkeypatch, no_second_opinion):
    no_second_opinion()
    monkeypatch.setattr(meshing.Meshing, "follow", lambda *_: False)
    found, truth, _ = answer("A decision with no deadline", atol=0.01)
    assert found.reliable and found.u - truth > 2 * found.error


def late(t, x):
    return -300 * x * (t > 0.8)


@pytest.mark.parametrize(
    "sde, event, truth",
    [
        (ks.SDE(0, lambda t, x: -1000 * t * t * x, 0, 0.1), reaches(size, 0.5), 0),
        (ks.SDE(0, lambda t, x: -300 * t**4 * x, 0, 0.1), reaches(lambda x: size(x) > 0.5, 1), 0),
        (ks.SDE(0, late, 0, 0.8**-0.5), reaches(first, 1), 2 * stats.norm.sf(1)),
    ],
    ids=["growing stiffness", "a boolean f", "after a third have stopped"],
)
def test_steps_that_all_throw_the_paths_over_the_level(
    sde, event, truth, monkeypatch, no_second_opinion
):
    no_second_opinion()
    assert_right(ks.estimate(sde, event, atol=0.03), truth)
    monkeypatch.setattr(passage, "LEAST_JOLT", np.inf)
    assert ks.estimate(sde, event, atol=0.03).u > 0.95


@pytest.mark.parametrize(
    "sde, f",
    [
        (ks.SDE(0, lambda t, x: [0, 1] * (x[:, :1] > 1), 0, [1, 0]), first),
        (ks.SDE([0, -1e6], lambda t, x: [0, 1e6] * x[:, :1], 0, [1, 0]), lambda x: x[:, 1]),
    ],
    ids=["a coordinate that moves only beyond the level", "an f that follows another at once"],
)
def test_false_signs_of_a_step_that_is_too_long(sde, f):
    found = ks.estimate(sde, reaches(f, 1), atol=0.05, max_seconds=60)
    assert_right(found, 2 * stats.norm.sf(1))
    assert found.dt > 1e-4


@np.errstate(all="ignore")  # as the runner would set it
def test_steps_that_let_an_oscillation_grow_to_the_level(monkeypatch):
    """Its amplitude stays 0.98. Steps of 1 / 8 and 1 / 16 both reach 1, but at different times."""
    sde = ks.SDE(0, lambda t, x: x[:, ::-1] * [1, -1], [0, 0.98], [0, 1e-6], T=600)
    question = Question.of(sde, reaches(size, 1), np.inf)
    schedule = Schedule.through(np.linspace(0, 600, 4801), np.array([600.0]))
    hierarchy = Hierarchy(question.problem, Steps(sde), schedule, seed=0, graded=False)
    pair = hierarchy.pair(Term(CORRECTION, 1), partial(passage.new_batch, question))
    tally = pair.sample(np.random.default_rng(0), 64, lambda _: None)
    assert tally.phi.mean == 1 and tally.term.mean == 0 and not tally.stable
    monkeypatch.setattr(resolution, "MOST_DELAY", np.inf)
    assert pair.sample(np.random.default_rng(0), 64, lambda _: None).stable


def test_the_steps_follow_a_rotation_only_if_f_sees_it():
    sde = ks.SDE([[0, 1e4], [-1e4, 0]], lambda t, x: 0, [0.3, 0], T=5)
    assert meshing.steps_to_follow(Problem.of(sde, first)) > 1e4 / 2
    found = ks.estimate(sde, stopped(lambda x: np.hypot(*x.T), 1, when), atol=0.02)
    assert_right(found, 0.455)
    assert found.dt > 1e-3


def test_a_turn_that_every_coarse_step_completes():
    sde = ks.SDE(80 * np.pi * np.array([[0, 1], [-1, 0]]), lambda t, x: 0, [-1, 0], 0.01)
    assert_right(ks.estimate(sde, reaches(first, 0.5), atol=0.01), 1)


def test_also_if_too_few_paths_turn_for_the_second_opinion(monkeypatch):
    def start(rng, n):
        return np.outer(rng.random(n) < 0.003, [0, 1])

    sde = ks.SDE(80 * np.pi * np.array([[0, 1], [-1, 0]]), lambda t, x: 0, start, [0, 0])
    assert_right(ks.estimate(sde, reaches(size, 0.5), atol=0.001), 0.003)
    monkeypatch.setattr(meshing, "steps_to_follow", lambda _: 0)
    assert ks.estimate(sde, reaches(size, 0.5), atol=0.001).u == 0


@pytest.mark.parametrize(
    "sde, f, level",
    [
        (ks.SDE(0, lambda t, x: 1, 0, 1e-4), lambda x: -abs(x[:, 0] - 0.5123), -1e-3),
        (ks.SDE(0, lambda t, x: 1, 0, 1e-6), lambda x: -((x[:, 0] - 0.5123) ** 2), -1e-6),
    ],
    ids=["a thin target", "a smooth peak"],
)
def test_a_peak_that_every_coarse_step_misses(sde, f, level):
    assert_right(ks.estimate(sde, reaches(f, level), atol=0.01), 1)


def test_a_missed_peak_on_few_paths_may_be_the_whole_probability(monkeypatch):
    """The thin target again, which only one start in 300 can hit."""
    sde = ks.SDE(0, lambda t, x: [1, 0], lambda rng, n: rng.normal(0, [0, 1], (n, 2)), 1e-5)
    event = reaches(lambda x: -abs(x[:, 0] - 0.5123) - (x[:, 1] < 2.7), -1e-3)
    assert_right(ks.estimate(sde, event, atol=0.001), stats.norm.sf(2.7))
    monkeypatch.setattr(resolution, "SMOOTH", np.inf)
    assert ks.estimate(sde, event, atol=0.001).u < 0.001


def wall(at):
    return lambda t, x: -1e5 * (x - x.clip(-at, at))


def kick(t, x):
    return 3e3 * np.exp(-100 * (x - 1) ** 2) - 20 * np.maximum(x - 1, 0)


@pytest.mark.parametrize(
    "sde, event",
    [
        (ks.SDE(0, wall(3), 0), reaches(size, 3.5)),
        (ks.SDE(0, wall(4), 0), reaches(size, 4.5)),
        (ks.SDE(0, wall(4), 0), exceeds(size, 4.5)),
        (ks.SDE(0, kick, 0), reaches(first, 3)),
    ],
    ids=["plain sampling", "splitting", "at the end", "a short kick"],
)
def test_an_event_that_is_all_thrown_paths(sde, event, monkeypatch):
    """No true path gets to the level, but every step within reach throws some far beyond."""
    monkeypatch.setattr(driver, "MOST_STEPS", 160)
    with pytest.warns(ks.ReliabilityWarning):
        assert not ks.estimate(sde, event, rtol=0.3).reliable


def test_a_true_blow_up_is_no_throw():
    """From 20 on the noise no longer matters, and the rest takes log(0.99 / 0.95)."""
    found = ks.estimate(ks.SDE(-1, lambda t, x: x * x, 0, T=3), reaches(first, 100), atol=0.03)
    assert_right(found, on_a_grid(lambda y: y * y - y, 1, 0, 20, 3 - np.log(0.99 / 0.95))[-1])
    assert found.dt > 2e-3


def test_an_event_too_common_for_splitting_still_has_its_paths():
    found = ks.estimate(BROWNIAN, reaches(first, 2.8), rtol=0.2)
    assert_right(found, 2 * stats.norm.sf(2.8))
    assert "splitting" not in found.method and (found.event_paths.max(axis=1) >= 2.8).all()


def test_a_rare_value_is_not_offered():
    event = stopped(lambda x: abs(x[:, 0]), 1, lambda time, x, hit: x[:, 0] > 0)
    with pytest.warns(ks.ReliabilityWarning, match="B before A, is not offered"):
        ks.estimate(ks.SDE(0, lambda t, x: -10, 0), event, rtol=0.1, max_seconds=2)


@pytest.mark.parametrize("f, level", [(first, 3.2), (lambda x: x[:, 0] >= 3.2, 1)])
def test_a_step_in_which_f_relaxes_is_no_bridge(f, level, monkeypatch):
    sde = ks.SDE(-1, lambda t, x: 0, 0, 2**0.5, T=220)
    truth = on_a_grid(lambda y: -y, 2**0.5, 0, 3.2, 220)[-1]
    assert_right(ks.estimate(sde, reaches(f, level), atol=0.04), truth)
    monkeypatch.setattr(resolution, "LEAST_LANDED", 0)
    assert ks.estimate(sde, reaches(f, level), atol=0.04).u > 0.95 > truth
