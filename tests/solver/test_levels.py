"""What a table of levels says, and what to draw next, on made-up tables with no SDE."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kolmo_solver._accuracy.order import Convergence, Difference
from kolmo_solver._multilevel.answer import Tolerance, assess, bias_factor, visible_bias
from kolmo_solver._multilevel.plan import PILOT, next_round, paths_needed
from kolmo_solver._multilevel.table import BASE, CORRECTION, STIFF_CHECK, Row, Table, Term

MANY = 10**10


def row(mean=0.0, variance=1.0, paths=MANY, outlier=0.0, event=False, phi_variance=1.0, **others):
    arrays = dict(
        mean=mean, variance=variance, outlier=outlier, event=event, phi_variance=phi_variance
    )
    arrays = {name: np.array([[value]]) for name, value in arrays.items()}
    return Row(paths=paths, phi_mean=np.ones((1, 1)), **arrays, **others)


def table(*corrections, base=None, check=None, stiff_levels=0):
    rows = {Term(CORRECTION, k): one for k, one in enumerate(corrections, 1)}
    rows |= {Term(BASE, 0): base} if base else {}
    rows |= {Term(STIFF_CHECK, len(corrections)): check} if check else {}
    return Table(rows, (1, 1), 10, stiff_levels)


def geometric(mean, ratio, variance, variance_ratio, levels=3, **others):
    return [
        row(mean * ratio**k, variance * variance_ratio**k, **others) for k in range(1, levels + 1)
    ]


def atol(value):
    return Tolerance(np.array([value]), None)


def plan(levels, tolerance):
    return paths_needed(levels, assess(levels, tolerance), tolerance)


def goes_finer(levels, tolerance):
    return Term(CORRECTION, levels.finest + 1) in plan(levels, tolerance)


def test_the_answer_is_the_sum_and_its_noise():
    levels = table(row(0.5, 0.04, 100), row(0.0, 0.01, 400), base=row(2, 9, 900))
    answer = assess(levels, atol(1))
    assert answer.met and answer.u == 2.5
    assert answer.stderr == pytest.approx((9 / 900 + 0.04 / 100 + 0.01 / 400) ** 0.5)
    assert [level[:2] + level[4:] for level in answer.levels] == [
        (10, 900, 10),
        (20, 100, 30),
        (40, 400, 60),
    ]
    assert not assess(levels, atol(0.2)).met


@pytest.mark.parametrize("order", [0.5, 1, 2])
@pytest.mark.parametrize("variance_order", [0.5, 1, 2])
def test_the_bound_holds_the_corrections_still_to_come(order, variance_order):
    ratio = 2.0**-order
    levels = table(*geometric(1, ratio, 0.01, 2.0**-variance_order), base=row())
    to_come = ratio**4 / (1 - ratio)
    assert to_come <= assess(levels, atol(9)).error
    if order == variance_order:
        assert assess(levels, atol(9)).error < 1.51 * to_come


def test_variances_show_an_order_that_the_means_hide():
    slow = table(*geometric(0, 1, 0.01, 2**-0.5, outlier=0.5))
    assert bias_factor(slow) == pytest.approx(1 / (2**0.5 - 1), rel=0.01)


def test_but_not_those_of_a_few_outliers_or_of_paths_that_chaos_has_parted():
    outliers = table(row(0, 1e-4, 512, outlier=0.05), row(0, 2e-3, 512, outlier=1))
    assert bias_factor(outliers) == bias_factor(table(*geometric(0, 1, 2, 1))) == 1


def test_crossings_of_a_level_have_order_one_half_however_few_the_last_are():
    def flips(count, **kind):
        return row(count / 512, count / 512, 512, outlier=1, event=True, **kind)

    watching = table(flips(28, misses_crossings=True), flips(3, misses_crossings=True))
    assert visible_bias(watching) == pytest.approx(28 / 512 * 2**-0.5 / (2**0.5 - 1))
    assert visible_bias(table(flips(28), flips(3))) < 5 / 512
    both_ways = replace(flips(28, misses_crossings=True), mean=np.zeros((1, 1)))
    assert bias_factor(table(both_ways, both_ways)) < 2


def test_a_thin_target_has_order_one_half_although_its_chances_change_both_ways():
    """The last correction is lost in its noise, and the bias is still read from the one before."""
    thin = dict(variance=0.02, paths=512, outlier=0.5, misses_crossings=True)
    levels = replace(table(row(0.014, **thin), row(0.002, **thin)), passage=True)
    assert visible_bias(levels) == pytest.approx(0.014 * 2**-0.5 / (2**0.5 - 1))


def test_a_correction_that_vanishes_by_accident():
    assert goes_finer(table(row(1, 0.02), row(0, 0.01), base=row()), atol(0.2))


@given(st.floats(0, 4), st.floats(0.3, 0.7))
def test_the_error_covers_a_bias_that_is_known_only_roughly(size, ratio):
    """The finest correction has most of the noise, and a true mean of `size` standard errors."""
    rng, misses = np.random.default_rng(0), 0
    for noise in rng.normal(size=300):
        last = row(size + noise, 1e4, 10_000, phi_variance=1e9)
        levels = table(row(0, 1e4 / ratio, phi_variance=1e9), last, base=row())
        answer = assess(levels, atol(99))
        misses += abs(answer.u - size / (1 - ratio)) > answer.error
    assert misses < 0.05 * 300 + 3 * (0.05 * 300) ** 0.5


def test_an_event_that_no_path_has_hit():
    nothing = row(0, 0, 1000, outlier=1, event=True, phi_variance=0)
    levels = table(nothing, nothing, base=nothing)
    assert assess(levels, atol(1)).error >= 3 / 1000
    # It takes paths in proportion to 1 / atol, and under rtol it plans for the largest u.
    assert 3e4 < max(plan(levels, atol(1e-4)).values()) < 3e5
    assert max(plan(levels, Tolerance(None, np.array([0.1]))).values()) < 1e6


def test_a_heavy_tail_leaves_the_error_unknown_and_asks_for_paths():
    heavy = row(paths=1000, shortfall=50)
    levels = with_bases(heavy, heavy)
    assert np.isinf(assess(levels, atol(9)).error)
    assert plan(levels, atol(9))[Term(BASE, 0)] == 50_000


def test_fine_structure_is_refined_although_the_corrections_vanish():
    assert goes_finer(table(*geometric(0, 1, 0.1, 0.5, hidden_bias=0.1), base=row()), atol(0.05))


def test_stiff_modes_get_their_own_check():
    corrections, tolerance = geometric(0, 1, 0.01, 0.5), atol(0.01)
    unchecked = table(*corrections, base=row(), stiff_levels=9)
    assert not assess(unchecked, tolerance).met
    assert list(next_round(unchecked, plan(unchecked, tolerance))) == [Term(STIFF_CHECK, 3)]
    weak, strong = (
        table(*corrections, base=row(), check=row(0.005, stiff_drift=drift), stiff_levels=9)
        for drift in (0.01, 0.2)
    )
    assert assess(weak, tolerance).met and goes_finer(strong, tolerance)


def test_unstable_levels_are_left_out():
    good = geometric(0, 1, 0.01, 0.25, 2, paths=PILOT)
    broken = row(np.nan, np.nan, PILOT, stable=False)
    assert goes_finer(table(broken, good[0]), atol(0.01))
    assert min(term.level for term in plan(table(broken, *good), atol(0.01))) >= 1


def test_paths_go_with_the_root_of_variance_over_cost():
    levels = table(*geometric(0, 1, 0.01, 0.25, paths=PILOT), base=row(paths=PILOT))
    needed = plan(levels, atol(1e-4))
    one, two = (needed[Term(CORRECTION, k)] for k in (1, 2))
    assert one / two == pytest.approx(8**0.5)
    drawn = {term: replace(levels.rows[term], paths=int(n)) for term, n in needed.items() if n}
    assert 0.9e-4 < assess(replace(levels, rows=drawn), atol(1e-4)).error <= 1e-4


def test_under_chaos_the_base_is_the_finest_level():
    needed = plan(table(*geometric(0, 1, 2, 1, paths=PILOT)), atol(0.01))
    assert [term for term in needed if term.kind == BASE] == [Term(BASE, 3)]


def test_a_measured_gain_from_sobol_points_is_expected_on_other_levels():
    corrections = geometric(0, 1, 2, 1, paths=PILOT)
    plain, sobol = (
        plan(table(*corrections, base=row(0, 1 / gain, PILOT)), atol(0.01)) for gain in (1, 100)
    )
    assert sobol[Term(BASE, 3)] < plain[Term(BASE, 3)] / 5


def with_bases(*bases):
    levels = table(*geometric(0, 1, 1e-4, 0.5, paths=PILOT))
    return replace(levels, rows=levels.rows | {Term(BASE, k): one for k, one in enumerate(bases)})


def planned_base(levels):
    (found,) = [(t.level, n) for t, n in plan(levels, atol(0.01)).items() if t.kind == BASE]
    return found


def test_pilots_that_have_missed_a_tail_do_not_lure_the_base_to_other_levels():
    wide = row(0, 50, 10**5, phi_variance=50)
    assert planned_base(with_bases(wide))[0] == 0
    heavy = replace(wide, shortfall=100)
    assert planned_base(with_bases(heavy, heavy))[0] == 0


def test_a_tail_on_one_level_may_be_the_steps_and_takes_as_many_paths_to_clear():
    heavy = row(0, 50, 10**6, phi_variance=50, shortfall=100)
    assert planned_base(with_bases(heavy)) == (1, 10**6)
    assert not assess(with_bases(heavy, row(paths=10**5)), atol(0.1)).met
    assert assess(with_bases(heavy, row(paths=10**6)), atol(0.1)).met


def test_a_level_is_added_when_it_is_cheaper_than_the_paths_that_it_saves():
    levels = table(*geometric(0.027, 1 / 3, 1e-4, 0.25, paths=10**5), base=row(paths=PILOT))
    assert visible_bias(levels) == pytest.approx(5e-4, rel=0.01)
    assert goes_finer(levels, atol(1e-3)) and not goes_finer(levels, atol(2e-2))


def test_a_slow_order_that_rests_on_a_pilot_is_confirmed_on_the_cheap_level():
    def paths(first_variance):
        levels = table(row(0, first_variance, PILOT, outlier=1), row(0, 0.008, 20_000, outlier=1))
        base = {Term(BASE, 2): row(0, 0.005, PILOT)}  # so good that the sum needs no correction
        planned = plan(replace(levels, rows=levels.rows | base), atol(0.002))
        return [planned.get(Term(CORRECTION, k), 0) for k in (1, 2)]

    first, last = paths(0.002)
    assert 10 * PILOT < first < last / 5
    assert paths(0.016)[0] == 0


def test_a_correction_that_may_be_noise_gets_paths_and_no_level():
    levels = table(row(0, 0.02, PILOT), row(0.006, 0.01, PILOT), base=row(paths=PILOT))
    assert not goes_finer(levels, atol(0.002))


@pytest.mark.parametrize(
    "needed, added", [(900, None), (1010, 100), (1400, 400), (4000, 1400), (1e9, 3000)]
)
def test_a_round_stops_short_of_a_far_goal(needed, added):
    levels, term = table(row(paths=1000)), Term(CORRECTION, 1)
    assert next_round(levels, {term: needed}).get(term) == pytest.approx(added, abs=1)


def test_the_corrections_of_a_passage_that_change_sign_have_not_begun_to_shrink():
    def least_difference(before, last):
        means = np.array([[before], [last]])
        gaps = [Difference(mean, np.full(1, 1e-4), np.ones(1), 10_000) for mean in means]
        return Convergence.of(gaps, np.ones(1), np.zeros(1, bool), passage=True).least_difference

    assert least_difference(0.02, -0.005) > 0.019 and least_difference(0.02, 0.005) < 0.006
    assert least_difference(0.02, -0.0001) < 0.006, "that sign is only noise"
