"""Edits that are saved from JupyterLab, on their way into the source."""

from pathlib import Path

import jupytext
import nbformat
import pytest

from tools.pairs import Pair, tidy

SOURCE = """# %% [markdown]
# Text

# %% tags=["parameters"]
b0 = 2.0  # σ's partner
cells = [40, 25]
"""
PAIR = Pair("01_small")


@pytest.fixture
def tab(tmp_path, monkeypatch):
    """The notebook as a browser holds it. It never learns what make does to the file."""
    monkeypatch.chdir(tmp_path)
    Path("notebooks").mkdir()
    PAIR.source.write_text(SOURCE, "utf-8")
    tidy(notebook := jupytext.read(PAIR.source))
    return notebook


def adopt(tab, **options):
    nbformat.write(tab, PAIR.executed)
    said = PAIR.adopt(**options)
    PAIR.require_unedited()
    return said


def test_a_trial_value_is_named_and_is_no_new_default(tab):
    tab.cells[0].source = "Better text"
    tab.cells[1].source = "b0 = 2 * 2  # σ's partner\ncells = [\n    4,\n    2,\n]\nmine = 1"
    said = adopt(tab)
    assert "b0 stays 2.0: 2 * 2" in said and "cells stays [40, 25]: [4, 2]" in said
    assert PAIR.source.read_text("utf-8") == SOURCE.replace("Text", "Better text") + "mine = 1\n"
    tab.cells[1].source = "b0 = 4"
    assert "The default of b0 is now 4" in adopt(tab, new_defaults=True)
    assert PAIR.source.read_text("utf-8").endswith("\nb0 = 4\n")


def test_a_pasted_picture_is_refused(tab):
    tab.cells[0].source = "![image.png](attachment:image.png)"
    tab.cells[0].attachments = {"image.png": {"image/png": "AAAA"}}
    with pytest.raises(ValueError, match="Cell 1 .* pasted picture"):
        adopt(tab)
    assert PAIR.source.read_text("utf-8") == SOURCE and "AAAA" in PAIR.executed.read_text("utf-8")


def test_a_tab_that_stays_open_can_be_adopted_again_until_the_source_is_edited(tab):
    for text in "One", "Two", "Three":
        tab.cells[0].source = text
        adopt(tab)
        assert text in PAIR.source.read_text("utf-8")
    assert any("Two" in file.read_text("utf-8") for file in Path("runs").rglob("*.py"))
    PAIR.source.write_text(SOURCE.replace("Text", "By hand"), "utf-8")
    tab.cells[0].source = "Four"
    with pytest.raises(ValueError, match="Both"):
        adopt(tab)
