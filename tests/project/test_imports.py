"""Imports run one way, and the notebooks use public names only."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# A part imports itself and those on earlier lines.
LAYERS = [
    ["_checks", "_jit", "_machine"],
    ["_equation", "_sampling", "_results"],
    ["_accuracy", "_stepping", "observables"],
    ["_direct", "models"],
    ["_series", "_multilevel", "migrate"],
]


def imports():
    """For each module, those it imports, also inside functions or for types alone."""
    files = (ROOT / "kolmo_solver").rglob("*.py")
    modules = {".".join(file.relative_to(ROOT).with_suffix("").parts): file for file in files}
    graph = {name: set() for name in modules if name != "kolmo_solver.__init__"}
    for name in graph:
        for node in ast.walk(ast.parse(modules[name].read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(relative, name.rpartition(".")[0])
                names = [base, f"{base}.__init__", *(f"{base}.{a.name}" for a in node.names)]
                graph[name].update(graph.keys() & names)
    return graph


def test_imports_run_one_way():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a circle
    height = {part: level for level, parts in enumerate(LAYERS) for part in parts}
    links = {(user.split(".")[1], used.split(".")[1]) for user in graph for used in graph[user]}
    assert ("_series", "_equation") in links, "the imports were found"
    assert [(a, b) for a, b in links if a != b and height[a] <= height[b]] == []


@pytest.mark.parametrize("source", sorted(ROOT.glob("notebooks/[0-9]*.py")), ids=lambda p: p.stem)
def test_notebooks_use_public_names(source):
    assert not re.findall(r"(?:\w\.|import .*\b)_[a-z]\w*", source.read_text("utf-8"))


@pytest.mark.parametrize(
    "package, other, known_to",
    [("kolmo_solver", "kolmo_helpers", set()), ("kolmo_helpers", "kolmo_solver", {"_results.py"})],
)
def test_the_packages_do_not_import_each_other(package, other, known_to):
    importing = rf'(?m)^\s*(from|import) {other}|import_module\("{other}'
    files = (ROOT / package).rglob("*.py")
    assert {f.name for f in files if re.search(importing, f.read_text("utf-8"))} == known_to
