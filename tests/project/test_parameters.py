"""Notebook names and parameter values, as people type them after make run."""

from pathlib import Path

import pytest

from tools.pairs import Pair
from tools.parameters import Several, parse

DEFAULTS = {"n": 1, "x": 0.5, "on": True, "sizes": [1, 2]}


@pytest.mark.parametrize(
    "name, text, value",
    [
        ("n", "1e4", 10_000),
        ("n", "10_000", 10_000),
        ("x", "2", 2.0),
        ("x", "-1e-2", -0.01),
        ("x", "1/50", 0.02),
        ("n", "1e3 / 4", 250),
        ("sizes", "8/2,3", [4, 3]),
        ("on", "false", False),
        ("on", "False", False),
        ("sizes", "1e3,2", [1000, 2]),
        ("sizes", "[3, 4]", [3, 4]),
        ("sizes", "5", [5]),
    ],
)
def test_values_as_people_type_them(name, text, value):
    assert repr(parse({name: text}, DEFAULTS)[name]) == repr(value)


@pytest.mark.parametrize(
    "name, text",
    [
        ("n", "0.5"),
        ("n", "10,000"),
        ("n", "true"),
        ("x", "nan"),
        ("x", ""),
        ("x", "1/0"),
        ("x", "1/"),
        ("x", "1/2/3"),
        ("n", "1/2"),
        ("on", "2"),
        ("sizes", "[]"),
    ],
)
def test_values_of_the_wrong_kind(name, text):
    with pytest.raises(ValueError, match=f"(?s){name}=.* must be.*Valid names.*sizes="):
        parse({name: text}, DEFAULTS)


def test_only_a_parent_make_excuses_an_unknown_name_and_never_a_misspelt_one():
    assert parse({"V": "1", "n": "2"}, DEFAULTS, inherited=True) == {"n": 2}
    for name, inherited in ("V", False), ("size", True):
        with pytest.raises(ValueError, match=f"no parameter {name}"):
            parse({name: "1"}, DEFAULTS, inherited)


def test_a_notebook_is_found_by_its_own_name_or_a_figure_s(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    for typed in "6", "histograms", "07", "7", "fig7", "fig07", "fig7_histogram_shifted.png":
        assert Pair.find(typed).name == "06_histograms"
    assert [Pair.find(f"fig{n}").name[:2] for n in (0, 1, 10)] == ["00", "01", "10"]
    for typed in "", "fig", "fig99", "fig7_cubic":
        with pytest.raises(ValueError, match="(?s)names no notebook.*01_cubic"):
            Pair.find(typed)


def test_several_values_for_one_number_make_a_sweep():
    known = {"n": 3, "method": "a", "sizes": [1]}
    values = parse({"sizes": "1,2", "method": "a,b", "n": "1e3, 2,2"}, known)
    assert values == {"n": (1000, 2), "method": ("a", "b"), "sizes": [1, 2]}
    assert [isinstance(value, Several) for value in values.values()] == [True, True, False]
    with pytest.raises(ValueError, match="n=10,000 must be a whole number"):
        parse({"n": "10,000"}, known)
