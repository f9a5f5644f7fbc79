"""What a reader sees: summaries as text and as HTML, the advice in warnings, the progress bar."""

import itertools
import pickle
import re
import warnings
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from truth import first

import kolmo_solver as ks
from kolmo_helpers import plots
from kolmo_solver._results import with_error
from kolmo_solver.observables import mean_coordinate, outside_unit_ball

OU = ks.SDE(-1, lambda t, x: -x, 1.0)


def quietly(*args, **options):
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        return ks.solve(*args, **options)


def tables(result):
    """The text of each cell. Parsing fails unless the HTML is well formed."""
    page = ElementTree.fromstring(result._repr_html_())
    return [[[cell.text for cell in row] for row in table] for table in page]


@pytest.fixture(scope="module")
def estimate():
    return ks.estimate(OU, first, atol=0.01)


def test_the_verdict_comes_first_and_then_the_whole_error(estimate):
    value, error = re.match(r"reliable: u\(1\) = (\S+) ± (\S+) \(95 %", repr(estimate)).groups()
    assert float(error) == pytest.approx(estimate.error[-1], rel=0.05)
    assert float(value) == pytest.approx(estimate.u[-1], abs=float(error) / 10)
    assert ": ".join(tables(estimate)[0][0]) == repr(estimate).splitlines()[0]


def test_html_lists_the_levels_if_there_are_any(estimate):
    _, (_, *rows) = tables(estimate)
    listed = [[float(cell.replace(",", "")) for cell in row[1:4]] for row in rows]
    levels = [(level.steps, level.paths, level.mean[-1]) for level in estimate.levels]
    np.testing.assert_allclose(listed, levels, rtol=1e-3)
    assert len(tables(replace(estimate, levels=()))) == 1
    assert "levels:" in repr(estimate) and "levels" not in dict(tables(estimate)[0])


def test_any_text_is_shown_as_it_is(estimate):
    text = "<script>alert('a & b')</script>"
    result = replace(estimate, problems=(text,), notes=(text, text), method=text)
    assert repr(result).startswith("NOT RELIABLE") and repr(result).count(text) == 4
    assert sum(text in row[1] for row in tables(result)[0]) == 4


@pytest.mark.parametrize(
    "bias, words", [(1e-19, "no time-step bias"), (-0.002, "about -0.002"), (np.nan, "unknown")]
)
def test_a_bias_is_named_only_if_it_shows_in_the_error(estimate, bias, words):
    assert words in repr(replace(estimate, step_bias=np.array([bias])))


def test_ruined_weights_get_no_error_bar():
    text = repr(quietly(ks.models.dyadic(10), mean_coordinate, n_samples=2000, restart=None))
    assert "(error unknown)" in text and "sample size below 1;" in text and "±" not in text


@pytest.mark.parametrize(
    "value, error, text",
    [
        (0.54481, 0.0193, "0.545 ± 0.019"),
        (-1e-5, 0.02, "0.000 ± 0.020"),
        (1.234e-9, 1.2e-10, "(1.23 ± 0.12)e-09"),
        (2.5e7, 3.1e5, "(2.500 ± 0.031)e+07"),
        (1, 0, "1 ± 0"),
        (0, 0, "0 ± 0"),
        (0.16123, np.inf, "0.161"),
        (np.nan, np.nan, "nan"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_old_pickles_display(version):
    with (Path(__file__).parents[1] / "data" / version / "results.pickle").open("rb") as file:
        results = pickle.load(file)
    for old in (results[0] if isinstance(results, tuple | list) else results).values():
        assert tables(old)[0][0][0] == ("reliable" if old.reliable else "NOT RELIABLE")
        assert old.event_paths is None and old.event_times is None


def test_more_terms_are_advised_just_where_they_help():
    quadratic, options = ks.models.quadratic(10), {"n_samples": 2000, "tol": 0.01, "max_terms": 12}
    weights, series = quietly(quadratic, outside_unit_ball, **options).problems
    assert "leave out tol and max_terms" in weights and "Raise max_terms" in series
    assert ks.solve(quadratic, outside_unit_ball, n_samples=2000).reliable
    _, series = quietly(ks.models.dyadic(10), mean_coordinate, **options).problems
    assert "More terms will not help" in series


def test_wild_iterates_leave_the_picture_legible_and_the_csv_whole():
    sde = ks.models.dyadic(10)
    sol = quietly(sde, mean_coordinate, n_samples=500, tol=0.01, max_terms=30)
    figure = plots.Figure(1, 1)
    (panel,) = figure
    plots.iterates(panel, "", sol, ks.simulate(sde, mean_coordinate, n_samples=500))
    plt.close(figure.figure)
    low, high = panel.ax.get_ylim()
    (bold,) = (line.get_ydata() for line in panel.ax.lines if "last" in line.get_label())
    assert len(panel.ax.collections) == 1, "only the reference has a band"
    assert np.count_nonzero((bold < low) | (bold > high)) == 1 and len(panel.ax.lines) < 10
    assert sum(row[1].startswith("iterate") for row in panel.rows) == sol.iterates.size


SINE = ks.SDE(-1, lambda t, x: np.sin(x), 1.0)


DRIFTS = {
    "fine": lambda t, x: -x,
    "NaN at once": lambda t, x: np.nan if t > 0 else 0,
    "NaN later": lambda t, x: np.nan if t > 0.05 else 0,
    "huge": lambda t, x: 1e200 * t,
}


PHIS = {
    "fine": first,
    "several": lambda x: np.repeat(x, 12, axis=1),
    "constant": lambda x: 0 * x[:, 0],
    "NaN": lambda x: np.nan * x[:, 0],
    "infinite": lambda x: np.where(x[:, 0] > 1, np.inf, 0),
}


CALLS = {
    "solve": lambda *a: ks.solve(*a, n_samples=2),
    "tol": lambda *a: ks.solve(*a, n_samples=50, tol=0.1, shift="none"),
    "restart": lambda *a: ks.solve(*a, n_samples=50, restart=0.05),
    "fitted": lambda *a: ks.solve(*a, n_samples=50, shift="fitted"),
    "simulate": lambda *a: ks.simulate(*a, n_samples=2),
    "time 0": lambda *a: ks.estimate(*a, times=0, max_seconds=0.3),
    "random start": lambda sde, phi: ks.estimate(
        sde.replace(x0=stats.norm()), phi, 1, times=0, max_seconds=0.3
    ),
    "no time": lambda *a: ks.estimate(*a, times=[0, 0.1], max_seconds=1e-9),
    "little time": lambda *a: ks.estimate(*a, rtol=1e-9, times=[0.1, 0.02], max_seconds=0.2),
}


@pytest.mark.parametrize("call", CALLS)
@settings(max_examples=8)
@given(st.sampled_from(list(itertools.product(DRIFTS, PHIS))))
def test_every_result_prints_and_plots(call, choice):
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        try:
            result = CALLS[call](SINE.replace(drift=DRIFTS[choice[0]], T=0.1), PHIS[choice[1]])
        except FloatingPointError:  # solve's flow blows up, so there is no result
            assert choice[0] != "fine"
            return
    text, figure = repr(result), result.plot().figure
    figure.canvas.draw()
    plt.close(figure)
    assert ("NOT RELIABLE" in text) != result.reliable
    assert np.isfinite(result.u).all() or not result.reliable
    assert bool(re.search(r"paths, dt = ", text)) == (result.dt is not None)
