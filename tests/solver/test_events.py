"""First passage and small probabilities, against closed forms and grids."""

import itertools
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from truth import counting

import kolmo_solver as ks
from benchmarks import events
from kolmo_solver._accuracy import space
from kolmo_solver._multilevel import driver
from kolmo_solver._multilevel.events import groups, importance
from kolmo_solver.observables import exceeds, reaches, stopped

pytestmark = pytest.mark.slow

tail = stats.norm.sf


def still(t, x):
    return 0


def first(x):
    return x[:, 0]


def norm(x):
    return np.sqrt((x * x).sum(axis=1))


def when(time, x, hit):
    return time


BROWNIAN = ks.SDE(0, still, 0)
STOMMEL = ks.SDE(0, lambda t, x: 0.2 - abs(1 - x) * x, 1.1708, 0.3, T=5)


def assert_right(found, truth, known_to=0):
    """`error` is for 95 %, so twice it is about four standard errors."""
    assert found.reliable
    assert (np.abs(found.u - truth) <= 2 * found.error + known_to).all()


def test_the_grid_gives_the_closed_forms():
    for absorbing, truth in (True, 2 * tail(6)), (False, tail(6)):
        found = events.on_a_grid(np.zeros_like, 1, 0, 6, 1, absorbing)[-1]
        assert found == pytest.approx(truth, rel=1e-3)


def call_unless_knocked_out(time, x, hit):
    return ~hit * np.exp(-0.05) * np.maximum(np.exp(x[:, 0]) - 100, 0)


@pytest.mark.parametrize(
    "sde, event, atol, truth",
    [
        (STOMMEL, reaches(lambda x: -x[:, 0], -0.7236), 0.015, 0.4921),
        (
            ks.SDE(-10, lambda t, x: 1.2, 0, T=4),
            stopped(lambda x: abs(x[:, 0]), lambda t: 0.8 * np.exp(-0.8 * t), when),
            0.04,
            0.680,
        ),
        (ks.SDE(0, still, [0, 0, 0]), stopped(lambda x: abs(x).max(1), 1, when), 0.015, 0.43593),
        (
            ks.SDE(0, lambda t, x: 0.03, np.log(100), 0.2),
            stopped(lambda x: -x[:, 0], -np.log(85), call_unless_knocked_out),
            0.1,
            9.94927,
        ),
    ],
    ids=["Stommel", "decision time", "cube", "barrier option"],
)
def test_first_passage(sde, event, atol, truth):
    assert_right(ks.estimate(sde, event, atol=atol), truth)


def test_several_times_in_any_order():
    times = np.array([0.25, 1, 0, 0.5])
    found = ks.estimate(BROWNIAN, reaches(first, 1), atol=0.01, times=times)
    assert_right(found, 2 * tail(1 / np.sqrt(times + 1e-300)))


def test_the_side_reached_first_and_the_time_together():
    """Between -1 and 2, Brownian motion leaves upwards a third of the time, after 2 on average."""

    def value(time, x, hit):
        return np.stack([hit & (x[:, 0] > 0), time], axis=1)

    event = stopped(lambda x: abs(x[:, 0] - 0.5), 1.5, value)
    assert_right(ks.estimate(BROWNIAN.replace(T=16), event, atol=[0.02, 0.1]), [1 / 3, 2])


WINDOW = 1 - np.arcsin((0.503 / 0.513) ** 0.5) / np.pi  # by the arcsine law


@pytest.mark.parametrize(
    "level, truth",
    [
        (lambda t: 1 + t, tail(2) + np.exp(-2) / 2),
        (lambda t: 0 if 0.503 < t < 0.513 else np.inf, WINDOW),
        (lambda t: 0 if 0.503 < t < 0.513 else 7 + 1e4 * t * (t > 0.6), WINDOW),
        (lambda t: -np.inf if t > 0.9 else 9, 1),
    ],
)
def test_a_level_that_moves(level, truth):
    assert_right(ks.estimate(BROWNIAN, reaches(first, level), atol=0.01), truth)


def test_a_start_past_the_level():
    event = stopped(first, -1, lambda time, x, hit: np.stack([time, x[:, 0] + 2, hit], axis=1))
    found = ks.estimate(BROWNIAN, event, times=[0, 1])
    assert found.reliable and found.u.tolist() == [[0, 2, 1]] * 2 and not found.error.any()
    spread = ks.estimate(BROWNIAN.replace(x0=stats.norm()), reaches(first, 0), 0.01, times=[0, 1])
    assert_right(spread, [1 / 2, 3 / 4])


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_score_with_little_noise_or_none(noise):
    sde = ks.SDE(0, lambda t, x: 1, [0, 0], [1, noise])
    assert_right(ks.estimate(sde, stopped(lambda x: x[:, 1], 0.48, when), atol=0.004), 0.48)


def test_a_score_that_relaxes_within_a_coarse_step():
    sde, event = ks.SDE(-100, still, 0, 14.1), reaches(first, 3.5)
    truth = events.on_a_grid(lambda y: -100 * y, 14.1, 0, 3.5, 1)[-1]
    assert_right(ks.estimate(sde, event, atol=0.07), truth)


def test_the_drift_need_not_exist_beyond_the_level():
    sde = ks.SDE(0, lambda t, x: np.sqrt(-x), -1, 0.5)
    truth = events.on_a_grid(lambda y: np.sqrt(np.maximum(-y, 0)), 0.5, -1, 0, 1)[-1]
    assert_right(ks.estimate(sde, reaches(first, 0), atol=0.015), truth)
    explosive = ks.SDE(0, lambda t, x: x * x, 1, 0.05, T=2)  # near t = 1
    assert_right(ks.estimate(explosive, reaches(first, 50), atol=0.02, times=[0.5, 2]), [0, 1])


def test_a_path_that_has_stopped_calls_no_drift(no_second_opinion, monkeypatch):
    monkeypatch.setattr("kolmo_solver._accuracy.inputs.MOST_PATHS", 4)  # of the search for pulses
    no_second_opinion()  # its paths are not among the levels
    sde, sizes = counting(ks.SDE(0, lambda t, x: 20, 0))
    found = ks.estimate(sde, stopped(first, 1, when), atol=0.002)
    assert_right(found, 1 / 20)
    assert sum(sizes) < 0.3 * sum(level.paths * level.cost for level in found.levels)


def test_the_two_variable_model_is_shifted():
    def drift(t, x):
        return np.stack([-x[:, 0] * x[:, 1], x[:, 0] ** 2], axis=1)

    sde, sizes = counting(ks.SDE([-1, -4], drift, 0, 0.5**0.5 * np.array([1, 0.5])))
    found = ks.estimate(sde, exceeds(lambda x: x[:, 0] + 2 * x[:, 1], 3), rtol=0.1)
    assert_right(found, 8.7e-6, known_to=0.3e-6)
    assert "shifted" in repr(found) and sum(sizes) < 3e6
    paths, times = found.event_paths, found.event_times
    assert paths.shape == (100, len(times), 2) and times[[0, -1]].tolist() == [0, 1]
    assert not paths[:, 0].any() and (paths[:, -1] @ [1, 2] >= 3).all()
    assert len(np.unique(paths[:, 1, 0])) == 100
    assert np.array_equal(pickle.loads(pickle.dumps(found)).event_paths, paths)


def test_two_ways_are_not_shifted_to_one(monkeypatch):
    event, truth = exceeds(lambda x: np.maximum(x[:, 0], -x[:, 0] - 0.1), 4), tail(4) + tail(4.1)
    found = ks.estimate(BROWNIAN, event, rtol=0.1)
    assert_right(found, truth)
    assert "splitting" in found.method
    monkeypatch.setattr(importance, "MOST_SQUARE", np.inf)
    with pytest.warns(ks.ReliabilityWarning):
        ks.estimate(BROWNIAN, event, rtol=0.01, max_seconds=2)


def test_splitting_goes_finer_if_finer_steps_meet_the_event_on_other_noise(monkeypatch):
    """At 20 steps, most of this event is crossings between the steps, far below the level."""
    sde, event = ks.SDE(-1, still, 0, T=25), reaches(first, 4)
    with monkeypatch.context() as patch:
        patch.setattr(groups, "MOST_AT_EDGE", np.inf)
        without = ks.estimate(sde, event, rtol=0.3)
    assert events.on_a_grid(np.negative, 1, 0, 4, 25)[-1] - without.u > 2 * without.error
    found = ks.estimate(sde.replace(T=15), reaches(first, 3.5), rtol=0.3)  # a cheaper one
    assert_right(found, events.on_a_grid(np.negative, 1, 0, 3.5, 15)[-1])
    assert found.levels[0].steps > without.levels[0].steps


def test_a_rare_event_that_needs_too_many_steps_blames_no_rotation(monkeypatch):
    monkeypatch.setattr(driver, "MOST_STEPS", 160)
    with pytest.warns(ks.ReliabilityWarning) as caught:
        ks.estimate(ks.SDE(-1, still, 0, T=25), reaches(first, 4), rtol=0.3)
    assert "rotates" not in str(caught[0].message)


def test_fine_structure_biases_a_rare_event_by_a_share_of_its_probability(monkeypatch):
    """The groups of splitting vary far less than that, so their deviation would understate it."""
    monkeypatch.setattr(space.Roughness, "bound", lambda _: 0.3)
    monkeypatch.setattr(driver, "MOST_STEPS", 160)
    with pytest.warns(ks.ReliabilityWarning):
        found = ks.estimate(BROWNIAN, reaches(first, 4), rtol=0.3)
    assert "splitting" in found.method and not found.error < 0.3 * found.u


def test_a_sphere_of_ways():
    event = exceeds(norm, stats.chi.isf(1e-6, 4))
    assert_right(ks.estimate(ks.SDE(0, still, np.zeros(4)), event, rtol=0.1), 1e-6)


def test_a_rare_passage_and_its_paths():
    found = ks.estimate(BROWNIAN, reaches(first, 4), rtol=0.2)
    assert_right(found, 2 * tail(4))
    assert (found.event_paths.max(axis=1) >= 4).all()


def test_times_of_which_only_some_are_rare():
    times = np.array([0, 0.1, 0.3, 1])
    found = ks.estimate(BROWNIAN, exceeds(first, lambda t: 2 - t), rtol=0.1, times=times)
    assert_right(found, tail((2 - times) / np.sqrt(times + 1e-300)))
    assert (found.error <= 0.1 * found.u).all()


def test_the_paths_of_a_result_keep_to_their_memory(monkeypatch):
    monkeypatch.setattr(groups, "MOST_RETURNED_NUMBERS", 200)
    assert 0 < ks.estimate(BROWNIAN, exceeds(first, 5), rtol=0.1).event_paths.size <= 200


@pytest.mark.parametrize(
    "sde, event, reason",
    [
        (BROWNIAN.replace(x0=stats.norm()), exceeds(first, 9), "needs a fixed start"),
        (BROWNIAN, exceeds(lambda x: x[:, 0] > 6, 0.5), "f is flat"),
        (BROWNIAN, lambda x: x[:, 0] > 6, r"observables.exceeds\(f, level\)"),
    ],
)
def test_where_splitting_cannot_help(sde, event, reason):
    with pytest.warns(ks.ReliabilityWarning, match=reason) as caught:
        ks.estimate(sde, event, rtol=0.1, max_seconds=3)
    assert "would take" not in str(caught[0].message), "no hit, so no forecast"


def test_noise_too_large_to_hold_is_sampled_plainly(monkeypatch):
    monkeypatch.setattr("kolmo_solver._multilevel.events.groups.MOST_GROUP_NORMALS", 1e4)
    found = ks.estimate(BROWNIAN, exceeds(first, 2.7), rtol=0.2)
    assert_right(found, tail(2.7))
    assert "too large" in repr(found)


def test_an_impossible_event_and_its_remedy():
    event = exceeds(lambda x: np.tanh(x[:, 0]), 2)
    with pytest.warns(ks.ReliabilityWarning, match="below 1e-40.*atol, of 1e-40"):
        ks.estimate(BROWNIAN, event, rtol=0.1)
    assert_right(ks.estimate(BROWNIAN, event, rtol=0.1, atol=1e-40), 0)


def test_one_seed_gives_one_result_anywhere():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for event in reaches(first, 1), exceeds(first, 5), exceeds(norm, 4):
            here = ks.estimate(BROWNIAN, event, rtol=0.2, workers=1)
            for where in {"workers": 3}, {"executor": pool}:
                there = ks.estimate(BROWNIAN, event, rtol=0.2, **where)
                assert there.u == here.u and np.array_equal(there.event_paths, here.event_paths)


def test_ctrl_c_ends_splitting(ctrl_c):
    calls = itertools.count()

    def drift(t, x):
        if len(x) == 800:  # four groups are refilling
            count = next(calls)
            assert count < 2000, "the run goes on"
            if count == 5:
                ctrl_c()
            threading.Event().wait(0.01)
        return 0

    with pytest.raises(KeyboardInterrupt):
        ks.estimate(ks.SDE(0, drift, 0), reaches(first, 6), rtol=0.01, workers=1)


@pytest.mark.parametrize("seconds", [0.01, 0.5, 2])
def test_max_seconds_ends_it_with_a_result_that_prints(seconds):
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds"):
        found = ks.estimate(
            BROWNIAN, reaches(first, 6), rtol=1e-3, times=[0.9, 1], max_seconds=seconds
        )
    assert repr(found).startswith("NOT RELIABLE") and found.plot()


@pytest.mark.parametrize("verb", [ks.solve, ks.simulate])
def test_the_other_verbs(verb):
    sde = ks.SDE(-1, still, 0)
    plain = verb(sde, lambda x: x[:, 0] >= 1, n_samples=1000)
    assert np.array_equal(verb(sde, exceeds(first, 1), n_samples=1000).u, plain.u)
    for event in reaches(first, 1), stopped(first, 1, when), exceeds(first, np.exp):
        with pytest.raises(TypeError, match="Pass it to estimate"):
            verb(sde, event)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: reaches(3, 1), "f must be a function"),
        (lambda: reaches(first, "high"), "level must be a single real number"),
        (lambda: reaches(first, lambda t: np.nan), r"level\(0\) is nan"),
        (lambda: reaches(lambda x: x, 1), r"f returned 2 numbers.*max\(axis=1\)"),
        (lambda: reaches(np.linalg.norm, 1), r"per_state\(f\)"),
        (lambda: stopped(first, 1, first), r"value\(time, x, hit\)"),
        (lambda: stopped(first, 1, lambda time, x, hit: time[hit]), "value returned shape"),
        (lambda: stopped(first, 1, lambda t, x, hit: np.where(hit, t, np.nan)), "value is NaN"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ks.estimate(ks.SDE(0, still, [0, 0]), make())


def test_an_infinite_level_decides_the_event():
    event = exceeds(first, lambda t: np.inf if t > 0.7 else -np.inf if t < 0.2 else 3)
    found = ks.estimate(ks.SDE(0, lambda t, x: 0, 0), event, rtol=0.1, times=[0.1, 0.5, 1])
    assert found.reliable and found.u[[0, 2]].tolist() == [1, 0] and not found.error[[0, 2]].any()
    assert abs(found.u[1] - stats.norm.sf(3 / 0.5**0.5)) < 2 * found.error[1]
