"""A few equations of each kind that `make calibrate` draws."""

import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

from benchmarks import calibration, controls, diagonal, equations, events, families

pytestmark = pytest.mark.slow


def test_the_grid_solution_is_the_known_law():
    y = equations.GRID
    law = equations.law_on_grid(lambda y: -2 * y, 0.5, y[[1100]], T=0.3)
    exact = stats.norm(np.exp(-0.6), 0.25 * np.sqrt(1 - np.exp(-1.2)))
    np.testing.assert_allclose(law, exact.pdf(y) * (y[1] - y[0]), atol=2e-8)


def assert_calibrated(found):
    trusted = [o for o in found if not o.problems]
    assert all(o.off < 2 * o.error for o in trusted)
    assert sum(o.off > o.error for o in trusted) <= stats.binom.isf(1e-3, len(trusted), 0.05)


def answered(found):
    return sum(not o.problems for o in found if o.method == calibration.ESTIMATE)


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr("kolmo_solver._direct.search.MOST_STEPS", 3200)
    fewer = {name: partial(call, n_samples=1000) for name, call in calibration.CALLS.items()}
    monkeypatch.setattr(calibration, "CALLS", fewer)


def test_no_wrong_answer_is_called_reliable(short_runs):
    found = [o for index in range(1, 6) for o in calibration.smooth(index)]
    assert_calibrated(found)
    assert answered(found) == 5 and sum(not o.problems for o in found) > 0.8 * len(found)
    assert calibration.smooth_table(found).count("\n") == 7


@pytest.mark.parametrize("family", families.FAMILIES)
def test_nor_where_an_assumption_is_broken(family, short_runs):
    hopeless = family == families.OUT_OF_REACH
    found = calibration.hard(family, 0, 3 if hopeless else 300)
    assert_calibrated(found)
    assert hopeless or answered(found) == 1
    assert family in calibration.family_table(found)


@pytest.mark.parametrize("family", events.FAMILIES)
def test_nor_for_an_event(family):
    """Of the families whose equations may take a minute, these are quick ones."""
    found = calibration.event(family, 0 if family == "Long runs" else 2, words=[])
    assert_calibrated(found)
    assert answered(found) == 1


@pytest.mark.parametrize("family", ["Mild", "A short T"])
def test_nor_in_the_papers_module(family):
    assert family in diagonal.FAMILIES
    assert_calibrated(found := calibration.plain(family, 0))
    assert not any(o.problems for o in found) and family in calibration.plain_table(found)


def test_nor_in_other_words():
    found = calibration.event("Fast passes", 2, words=list(calibration.REWORDINGS))
    assert len(found) == 6 and all(not o.problems and o.off < 2 * o.error for o in found)
    assert len(re.findall(r"(?m)1 of 1 \(100.0%\) *\|$", calibration.rewording_table(found))) == 5


@pytest.mark.parametrize("family", controls.FAMILIES)
def test_no_check_obstructs_an_ordinary_program(family):
    indices = range(0, len(controls.FAMILIES[family]), 2)
    found = [o for index in indices for o in calibration.ordinary(family, index)]
    assert [o for o in found if o.problems or not o.off < 2 * o.error] == []
    assert all(min(o.calls) > 0 for o in found) and family in calibration.ordinary_table(found)
