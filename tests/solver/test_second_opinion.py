"""First passages on which coarse steps agree on a wrong value. Each rule is switched off once."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from truth import assert_right, counting, first

import kolmo_solver as ks
from benchmarks import events, rewordings
from kolmo_solver._direct.batch import Miscount
from kolmo_solver._multilevel import abandon
from kolmo_solver._multilevel.events import crossing, opinion, resolution
from kolmo_solver._multilevel.events.passage import new_batch
from kolmo_solver._multilevel.events.question import Question
from kolmo_solver._multilevel.source import Hierarchy
from kolmo_solver._multilevel.table import CORRECTION, Term
from kolmo_solver._stepping.schedule import Schedule
from kolmo_solver._stepping.steps import Steps
from kolmo_solver.observables import reaches, stopped

pytestmark = pytest.mark.slow


def none(t, x):
    return 0


def hit(time, x, hit):
    return hit


def when(time, x, hit):
    return time


def second(x):
    return x[:, 1]


def drug(T, noise=0.01, dose=1):
    """The second compartment holds 4/3 (e^(-t/2) - e^(-2t)) of the dose, at most 0.63."""
    return ks.SDE([[-2, 0], [2, -0.5]], none, [dose, 0], [0, noise], T=T)


PEAK = 4 ** (-1 / 3)
BROWNIAN = ks.SDE(0, none, 0)
BY_ONE = 2 * stats.norm.sf(1)
BALL = ks.SDE([[0, 1], [0, 0]], lambda t, x: [0, -9.81], [0, 10], [0, 0.1], T=100)
SHOT = ks.SDE(0, lambda t, x: [10, 0], [-3.1, 0], 0.01)
MISSED = {
    "a drug's peak": (drug(120), reaches(second, 0.55), 1),
    "a ball": (BALL, reaches(first, 4), 1),
    "a long T": (ks.SDE(0, lambda t, x: -1, 0, T=1000), reaches(lambda x: x > 1, True), np.exp(-2)),
    "a fast pass": (SHOT, reaches(lambda x: 1 / (x * x).sum(1), 400), 1),
    "as a boolean": (SHOT, reaches(lambda x: (x * x).sum(1) < 0.05**2, 1), 1),
}


@pytest.mark.parametrize("name", MISSED)
def test_a_crossing_that_every_coarse_step_misses(name, no_second_opinion):
    sde, event, truth = MISSED[name]
    assert_right(ks.estimate(sde, event, atol=0.02), truth)
    no_second_opinion()
    assert ks.estimate(sde, event, atol=0.02).u < truth / 2


def test_the_time_of_an_early_crossing_though_the_path_crosses_again_later(no_second_opinion):
    """The dose reaches 0.55 at t = 0.505, and an infusion does so again from t = 100 on."""
    sde = drug(168, 1e-3).replace(drift=lambda t, x: [0, t > 100], breaks=[100])
    assert_right(ks.estimate(sde, stopped(second, 0.55, when), atol=0.01), 0.505, 1e-3)
    no_second_opinion()
    assert ks.estimate(sde, stopped(second, 0.55, when), atol=0.5).u > 100


def test_a_rare_early_peak_shows_in_how_near_the_paths_come(monkeypatch):
    sde = drug(1200, 0, stats.norm(1, 0.05))
    assert_right(ks.estimate(sde, reaches(second, 1.15 * PEAK), atol=5e-4), stats.norm.sf(3))
    far = reaches(second, 1.3 * PEAK)  # none of the check's paths gets there
    assert ks.estimate(sde, far, atol=0.01).levels[-1].steps > 200
    monkeypatch.setattr(opinion, "NEARER", np.inf)
    assert ks.estimate(sde, far, atol=0.01).levels[-1].steps < 100


@pytest.mark.parametrize("family, index", [("Early peaks", 2), ("Fast passes", 3)])
def test_a_miss_of_a_few_percent_needs_the_hints(family, index, monkeypatch):
    case = rewordings.REWORDINGS["f as a boolean"](events.case(family, index), None)
    options = {"seed": 2_000_000 + index, **case.tolerance}
    assert_right(ks.estimate(case.sde, case.event, **options), case.truth)
    monkeypatch.setattr(opinion.SecondOpinion, "has_objected", True)
    wrong = ks.estimate(case.sde, case.event, **options)
    assert case.truth - wrong.u > 2 * wrong.error


def test_an_ordinary_passage_keeps_its_steps():
    for seed in range(5):
        found = ks.estimate(BROWNIAN, stopped(first, 1, when), atol=0.01, seed=seed)
        assert found.levels[-1].steps <= 80


def test_the_check_counts_towards_max_seconds(clock):
    slow = BROWNIAN.replace(drift=clock.slowed(none, 0.001))
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds=6.*checked by far shorter steps"):
        ks.estimate(slow, reaches(first, 1), atol=0.3, max_seconds=6, workers=1)
    assert clock.now < 6.1


def test_a_small_target():
    sde = ks.SDE(0, none, [2e-8, 0, 0], 2e-10**0.5)
    event = stopped(lambda x: -np.linalg.norm(x, axis=1), -1e-8, hit)
    assert_right(ks.estimate(sde, event, atol=0.03), stats.norm.sf(1e-8 / 2e-10**0.5))


def test_a_thin_target_has_order_one_half(monkeypatch):
    """Two particles meet: their distance is a Brownian motion of variance 2."""
    event, a = stopped(lambda x: -abs(x[:, 0] - x[:, 1]), -1e-3, when), 0.999 / 2**0.5
    truth = 1 - 2 * (1 + a * a) * stats.norm.sf(a) + 2 * a * stats.norm.pdf(a)
    found = ks.estimate(ks.SDE(0, none, [0, 1]), event, rtol=0.04)
    assert_right(found, truth)
    monkeypatch.setattr(resolution, "MOST_PASSED", np.inf)
    assert ks.estimate(ks.SDE(0, none, [0, 1]), event, rtol=0.04).dt > 1.5 * found.dt


@pytest.mark.parametrize(
    "sde, event, truth",
    [
        (BROWNIAN, stopped(lambda x: np.tanh(4 * x[:, 0]), np.tanh(4), hit), BY_ONE),
        (
            ks.SDE(0, lambda t, x: 0.08, np.log(100), 0.2, T=1000),
            reaches(lambda x: -np.exp(x[:, 0]), -70),
            0.7**4,
        ),
    ],
    ids=["tanh", "a price"],
)
def test_a_bent_f(sde, event, truth):
    assert_right(ks.estimate(sde, event, atol=0.01), truth)


@np.errstate(all="ignore")
@pytest.mark.parametrize("bend", [-3, -0.3, 0.3, 3])
def test_an_exponential_f_has_the_chance_of_the_straight_one(bend):
    def f(x):
        return np.expm1(bend * x[:, 0]) / bend

    a, b, s = np.array([0.01, 0.1, 0.2]), np.array([0.3, 0.1, 0.3]), 0.2
    crossings = Question.of(BROWNIAN.replace(x0=-1), reaches(f, 0), np.inf).crossings
    found = crossings.bridge(-a[None], -f(-a[:, None]), -f(-b[:, None]), np.array([s]))
    np.testing.assert_allclose(np.log(found.chance), -2 * a * b / s**2, rtol=0.05)


@np.errstate(all="ignore")  # as the runner would set it
@pytest.mark.parametrize("value", [None, hit])
@pytest.mark.parametrize("steepness, least, most", [(12, 0.1, 1), (0.1, 0, 1e-9)])
def test_a_crossing_that_cannot_be_placed_is_counted_and_doubted(value, steepness, least, most):
    """A steep f flattens far below the level, so a coarse step takes most paths for crossing."""
    f, level = lambda x: np.tanh(steepness * x[:, 0]), np.tanh(steepness)
    question = Question.of(
        BROWNIAN, stopped(f, level, value) if value else reaches(f, level), np.inf
    )
    schedule = Schedule.through(np.linspace(0, 1, 41), np.ones(1))
    hierarchy = Hierarchy(question.problem, Steps(BROWNIAN), schedule, seed=0, graded=False)
    pair = hierarchy.pair(Term(CORRECTION, 1), partial(new_batch, question))
    tally = pair.sample(np.random.default_rng(0), 4000, lambda _: None)
    miscount, bias = tally.event.miscounts[Miscount.UNPLACED].item(), tally.phi.mean.item() - BY_ONE
    assert least <= miscount <= most
    assert least - 0.03 < bias < miscount + 0.03  # four standard errors


@pytest.mark.parametrize("T", [1, 0.6])
@pytest.mark.parametrize("f, level", [(first, 0), (lambda x: x[:, 0] > 0, 1)])
def test_a_level_that_holds_on_dates(T, f, level):
    event = reaches(f, lambda t: level if t in (T / 2, T) else np.inf)
    assert_right(ks.estimate(BROWNIAN.replace(T=T, breaks=[T / 2]), event, atol=0.01), 5 / 8)


@pytest.mark.parametrize(
    "sde, f",
    [
        (ks.SDE(0, lambda t, x: 0.5 / x, 0.5), lambda x: -x[:, 0]),
        (ks.SDE(0, lambda t, x: 0.5 / (x - x[:, ::-1]), [0, 0.7]), lambda x: x[:, 0] - x[:, 1]),
    ],
    ids=["Bessel", "two eigenvalues"],
)
def test_a_drift_that_is_singular_at_the_level_is_named(sde, f, monkeypatch):
    monkeypatch.setattr(abandon, "LAST_TRY", 600)
    with pytest.warns(ks.ReliabilityWarning, match="singular at the level.*stops short"):
        assert not ks.estimate(sde, reaches(f, 0), atol=0.05).reliable
    monkeypatch.setattr(crossing, "MOST_REPULSION", np.inf)
    assert ks.estimate(sde, reaches(f, 0), atol=0.05).reliable


def test_a_level_short_of_the_singularity_and_a_strong_one_are_answered():
    bessel = ks.SDE(0, lambda t, x: 1 / x, 0.5)  # the radius of a Brownian motion in space
    found = ks.estimate(bessel, reaches(lambda x: -x[:, 0], -0.1), atol=0.02)
    assert_right(found, 0.1 / 0.5 * 2 * stats.norm.sf(0.4))
    found = ks.estimate(bessel, reaches(lambda x: -x[:, 0], 0), atol=0.1)
    assert_right(found, 0)


def test_a_large_coordinate_does_not_make_the_paths_share_a_probe():
    sde, sizes = counting(ks.SDE(0, none, [0, 300], [1e-9, 0]))
    assert_right(ks.estimate(sde, reaches(lambda x: x[:, 0] > 1e-9, 1), atol=0.005), BY_ONE)
    assert sum(sizes) < 1e7


def test_in_very_high_dimension_the_probes_stay_few():
    question = Question.of(ks.SDE(-1, none, np.zeros(50_000)), reaches(first, 1), np.inf)
    assert question.crossings.pool.size <= crossing.POOL_NUMBERS


@pytest.mark.parametrize(
    "drift, event, name",
    [
        (none, reaches(lambda x: np.sqrt(x[:, 0]), 2), "f"),
        (none, stopped(first, 2, lambda time, x, hit: np.log(x[:, 0])), "value"),
        (lambda t, x: np.sqrt(x), reaches(first, 5), "The drift"),
    ],
)
def test_a_nan_is_blamed_on_the_function_that_gave_it(drift, event, name):
    with pytest.warns(ks.ReliabilityWarning, match=f"- {name} is NaN"):
        ks.estimate(ks.SDE(0, drift, 1), event, atol=0.01)
