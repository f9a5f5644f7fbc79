"""A notebook's figures: their files, their data, and their form for print."""

import codecs
import csv
import json
import re
import sys
import warnings
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest
from matplotlib.text import Text

from kolmo_helpers import Report, paper, plots
from kolmo_helpers._report import defaults

ROOT = Path(__file__).parents[2]


@pytest.fixture
def report(tmp_path, monkeypatch):
    """For Figure 4's notebook, run elsewhere with these values changed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KOLMO_FIGURES", raising=False)
    with warnings.catch_warnings():
        yield lambda **values: Report("04_cells", defaults(ROOT / "notebooks/04_cells.py") | values)
    plt.close("all")


@pytest.fixture(scope="module")
def runs():
    question = paper.cubic_bounded(3), paper.outside_unit_ball
    return paper.solve(*question, n_samples=500, tol=0.01), paper.simulate(*question, n_samples=500)


def rows(panel, series):
    return np.array([r[2:] for r in panel.rows if r[1] == series], float)


def test_parameters_as_people_give_them(report):
    typed = report(n_samples="5e2", n_reference=1e3, cells=["4e1", 25], b0=np.float32(2))
    assert repr([typed.parameters[k] for k in ("n_samples", "n_reference", "cells", "b0")]) == repr(
        [500, 1000, [40, 25], 2.0]
    )
    with pytest.raises(TypeError, match=r"cells is the text '4,5'. Write it like \[40, 25\]"):
        report(cells="4,5")


def test_files_are_what_their_readers_expect(report):
    (panel,) = figure = plots.Figure(1, 1)
    for name in "ω", "=1+1":
        plots.band(panel, name, [-1, 1], [np.nan, 2])
    (lost := report(b0=np.inf)).numbers(error=np.nan)
    lost.conclude()
    folder = lost.save(figure, "fig")
    for name in "fig.json", "results.json":
        assert json.loads((folder / name).read_text(), parse_constant=pytest.fail)
    data = pandas.read_csv(folder / "fig.csv")
    assert (folder / "fig.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert list(data) == ["panel", "series", "x", "y", "z", "stderr"]
    assert list(data.series[::2]) == ["ω", "'=1+1"] and (data.x.min(), data.y.sum()) == (-1, 4)


def test_a_band_is_in_the_data(runs):
    (panel,) = figure = plots.Figure(1, 1)
    plots.iterates(panel, "", *runs)
    plots.band(panel, "own", [0, 1], [0, 1], [1, 1], error=[3, 4])
    plt.close(figure.figure)
    for name, run in zip(
        (f"iterate {len(runs[0].iterates) - 1} (last)", "reference"), runs, strict=True
    ):
        np.testing.assert_allclose(rows(panel, name)[:, 2], run.error, rtol=1e-5)
    assert rows(panel, "own")[:, 2].tolist() == [3, 4]


def test_stressing_the_gaussian_term_loses_no_iterate(runs):
    (panel,) = figure = plots.Figure(1, 1)
    plots.iterates(panel, "", *runs, stress=0)
    plt.close(figure.figure)
    np.testing.assert_allclose(
        rows(panel, f"iterate {len(runs[0].iterates) - 1}")[:, 1], runs[0].u, 1e-5
    )


def test_for_print_no_label_is_small_or_cut_or_on_another(report, runs):
    figure = plots.Figure(1, 3)
    for panel in figure:
        plots.iterates(panel, r"A title, too long for $P(|X_T| \geq 1 + a + b)$, d = 3", *runs)
    folder = report(page_width=6.3).save(figure, "fig")
    assert re.search(r"\$.+\$", panel.ax.get_title("left")), "the formula is on one line"
    pdf = (folder / "fig.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(6.3 * 72)
    assert min(text.get_fontsize() for text in figure.figure.findobj(Text) if text.get_text()) >= 8
    figure.figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in [*figure.figure.axes, *figure.figure.legends]]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(0 <= box.x0 and box.x1 <= figure.figure.bbox.x1 for box in boxes)


@pytest.mark.parametrize("file", sorted(ROOT.glob("figures/*.csv")), ids=lambda file: file.stem)
def test_each_column_of_the_stored_data_is_explained(file):
    about = json.loads(file.with_suffix(".json").read_text("utf-8"))
    data = list(csv.DictReader(file.read_text("utf-8").splitlines()))
    assert (
        list(data[0]) == ["panel", "series", "x", "y", "z", "stderr"]
        and "seed" in about["parameters"]
    )
    used = {(row["panel"], name) for row in data for name in ("x", "y", "z", "stderr") if row[name]}
    assert [place for place in used if not about["panels"][place[0]].get(place[1])] == []
    assert all(about["panels"][panel]["title"] for panel, _ in used)


def test_a_report_is_not_live_without_ipython(monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", None)
    monkeypatch.setattr("warnings.showwarning", None)  # Report replaces it
    assert Report("none", {}).live is False
