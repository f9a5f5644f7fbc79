"""Notebook names and parameter values, as people type them after make run."""

import re
from pathlib import Path

import pytest

from tools.pairs import Pair
from tools.parameters import Several, parse
from tools.sweep import label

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
    assert [isinstance(value, Several) for value in values.values()] == [False, True, True]


USUAL = {"n_samples": 10_000, "d": 10, "sigma": 1.0, "seed": 0, "sizes": [250, 1000]}


@pytest.mark.parametrize(
    "name, text, one, several",
    [
        ("n_samples", "2,500", 2500, (2, 500)),
        ("n_samples", "1,000,000", 10**6, (1, 0)),
        ("sigma", "0,05", 0.05, (0, 5)),
        ("sigma", "-1,5", -1.5, (-1, 5)),
        ("sizes", "1,000", [1000], [1, 0]),
    ],
)
def test_a_comma_with_two_readings_is_refused_and_both_can_be_typed(name, text, one, several):
    with pytest.raises(ValueError, match="two readings") as error:
        parse({name: text}, USUAL)
    readings = re.findall(rf"type {name}=(\S+)\.", str(error.value))
    assert [parse({name: reading}, USUAL)[name] for reading in readings] == [one, several]


@pytest.mark.parametrize("typed", ["d=10,100", "sigma=40,150", "sigma=1,2", "seed=0,1"])
def test_other_commas_make_a_sweep(typed):
    name, text = typed.split("=")
    assert parse({name: text}, USUAL)[name] == tuple(map(int, text.split(",")))


def test_different_texts_have_different_folders():
    assert len({label({"model": text}) for text in ("ab", "a b", "a/b", "a%20b")}) == 4
