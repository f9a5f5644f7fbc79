"""The committed files agree with each other, and the package installs."""

import doctest
import html
import importlib.metadata
import json
import os
import re
import subprocess
import sys
import tomllib
from itertools import pairwise
from pathlib import Path

import jupytext
import nbformat
import pytest
import yaml
from markdown_it import MarkdownIt

import kolmo_helpers as kh
import kolmo_solver as ks
from kolmo_helpers import paper
from tools.pairs import claims_cell, fingerprint

ROOT = Path(__file__).parents[2]
SOURCES = sorted(ROOT.glob("notebooks/[0-9]*.py"))
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    *sorted(ROOT.glob("benchmarks/*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *SOURCES,
]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
WARNS = pytest.mark.filterwarnings("ignore:This answer is not reliable")


def names(requirements):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_a_notebook_is_its_source_run_to_the_end(source):
    path = source.with_suffix(".ipynb")
    notebook = nbformat.read(path, 4)
    assert fingerprint(notebook) == fingerprint(jupytext.read(source)), "run make figures"
    assert notebook.metadata.made_from == fingerprint(notebook), "run make figures"
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert claims_cell(notebook).outputs[-1].text.endswith("Each verdict above is asserted.\n")
    assert not re.search(r'"stderr",|site-packages|ipykernel_', path.read_text())
    figures = re.findall(r'report\.(?:show|save)\(\s*figure,\s*"(\w+)"', source.read_text())
    outputs = [o for cell in code for o in cell.outputs if "image/png" in o.get("data", {})]
    assert figures and len(outputs) == len(figures) == source.read_text().count("# **Figure")
    assert all(output.metadata["image/png"]["alt"] for output in outputs)
    for name in figures:
        assert all((ROOT / f"figures/{name}.{kind}").exists() for kind in ("png", "pdf", "csv"))


@pytest.mark.slow
def test_the_papers_notebooks_load_neither_the_solver_nor_numba(tmp_path):
    """Each runs to its end, on few paths, where importing either would raise."""
    sources = [source for source in SOURCES if source.name < "09"]
    small = (
        "n_samples = n_reference = n_each = n_large = 100; dt = 0.05; spacing = 0.1; steps = 10; "
        "sizes = [5, 10]; step_counts = dimensions = [4, 8, 16]; repeats = 2; count = 7\\nreport = "
    )
    texts = [re.sub("(?m)^report = ", small, source.read_text("utf-8")) for source in sources]
    assert len(texts) >= 9 and all("../kolmo_helpers/paper/" in text for text in texts)
    (tmp_path / "notebooks.json").write_text(json.dumps(texts))
    program = (
        "import json, sys; sys.modules.update(kolmo_solver=None, numba=None)\n"
        "from kolmo_helpers import Report; Report.show = lambda *_, **__: None\n"
        "for text in json.load(open('notebooks.json')): exec(text, {})"
    )
    env = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=env, check=True)


@pytest.mark.slow
def test_a_copy_of_the_template_runs_in_another_folder(tmp_path):
    text = (ROOT / "notebooks/09_your_equation.py").read_text("utf-8")
    smaller = "d = 7; n_samples = n_reference = 2_000; atol = 0.01\nreport = "
    (tmp_path / "copy.txt").write_text(re.sub("(?m)^report = ", smaller, text), "utf-8")
    env = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    output = subprocess.check_output([sys.executable, "copy.txt"], cwd=tmp_path, env=env)
    assert b"Figures go to runs/" in output and (tmp_path / "runs/results.json").exists()


def test_environment_yml_is_in_step_with_pyproject_and_the_pins():
    python, *_, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    *pins, editable = pip["pip"]
    extras = [
        r
        for name in ("notebooks", "test", "dask", "site")
        for r in PROJECT["optional-dependencies"][name]
    ]
    assert names(pins) == names(PROJECT["dependencies"] + extras)
    assert set(pins) <= set((ROOT / "constraints.txt").read_text().splitlines())
    assert python == "python" + PROJECT["requires-python"].removeprefix(">") and editable == "-e ."


def test_the_wheel_solves_outside_the_checkout_without_the_notebook_tools(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", "site"]
    subprocess.run([*pip, *tmp_path.glob("*.whl")], cwd=tmp_path, check=True, capture_output=True)
    extras = names(sum(PROJECT["optional-dependencies"].values(), []))
    modules = importlib.metadata.packages_distributions()
    blocked = [module for module, packages in modules.items() if extras & set(packages)]
    assert {"papermill", "sklearn", "distributed"} <= set(blocked)
    program = (
        f"import sys; sys.modules.update(dict.fromkeys({blocked})); import kolmo_solver as ks\n"
        "sol = ks.solve(ks.models.cubic_bounded(3), lambda x: x[:, 0], shift='fitted')\n"
        "from kolmo_helpers import paper; paper.cubic_bounded()\n"
        "sol.plot(); print(ks.__file__, sol.reliable)"
    )
    env = os.environ | {"PYTHONPATH": "site", "MPLBACKEND": "Agg"}
    output = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=env, text=True
    )
    assert output.strip().endswith(f"{Path('site/kolmo_solver/__init__.py')} True")


EXAMPLES = {
    f"{page.stem} {number}": text
    for page in ROOT.glob("docs/*.md")
    for number, text in enumerate(re.findall(r"(?s)```pycon\n(.*?)```", page.read_text("utf-8")), 1)
}


@WARNS
@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_each_example_of_the_manual_runs_alone(name):
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, name, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


def test_the_api_page_names_everything():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = kh.__all__ + paper.__all__ + ks.__all__ + ks.models.__all__ + ks.observables.__all__
    assert [name for name in public if name not in text] == []


def test_the_readme_example_prints_what_it_says(capsys):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    for example in examples:
        exec(example, {})
    code = "".join(examples)
    printed = capsys.readouterr().out
    said = re.findall(r"print\(.*\)  # (.*)", code)
    assert len(said) == code.count("print(") > 0
    assert re.findall(r"(?m)^\S.*", printed) == said


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([\w./]+\.\w+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_to_a_heading_find_it(page):
    """JupyterLab needs a heading's capitals and punctuation. GitHub takes only the capitals."""
    for name, anchor in re.findall(r"\]\(([\w./]+\.md)?#(.+?)\)", page.read_text("utf-8")):
        text = (page.parent / name if name else page).read_text("utf-8")
        headings = [h.replace("`", "").replace(" ", "-") for h in re.findall(r"(?m)^#+ (.*)", text)]
        assert anchor in headings and re.fullmatch(r"[\w-]+", anchor)


def lost_formulas(text):
    """GitHub parses a page as CommonMark first, and looks for formulas in what is left."""
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", text)
    parsed = html.unescape(MarkdownIt("commonmark").enable("table").render(text))
    return [formula for formula in re.findall(r"\$\$?([^$]+)\$\$?", prose) if formula not in parsed]


@pytest.mark.parametrize("page", sorted(set(PAGES) - set(SOURCES)), ids=lambda path: path.name)
def test_formulas_survive_githubs_parser(page):
    assert lost_formulas(page.read_text("utf-8")) == []


@pytest.mark.parametrize("formula", [r"a\,b", r"\{a\}", r"a*b + c*d", r"(a)_{i} + b_{j}(c)_ d"])
def test_some_formulas_would_not(formula):
    assert lost_formulas(f"So ${formula}$.") == [formula]


def test_each_notebook_leads_to_the_next_of_the_gallery():
    gallery = (ROOT / "README.md").read_text("utf-8").split("## Gallery")[1]
    order = [*re.findall(r"\]\(notebooks/(\w+\.ipynb)\)", gallery), "../docs/api.md"]
    for name, following in pairwise(order):
        text = (ROOT / "notebooks" / name).with_suffix(".py").read_text("utf-8")
        assert re.search(r"(?s)\*\*Next:\*\*.*?\]\((.*?)\)", text)[1] == following


def test_the_readme_and_the_overview_group_the_notebooks_alike():
    link = r"\] ?\((?:notebooks/)?(\d\w+)\.ipynb\)"
    gallery = (ROOT / "README.md").read_text("utf-8").split("## Gallery")[1].split("\n\n")[1:4]
    rows = re.findall(r"(?m)^# \|(.*)\|$", SOURCES[0].read_text("utf-8"))[2:]
    columns = ["".join(column) for column in zip(*(row.split("|") for row in rows), strict=True)]
    columns[0] = "](00_overview.ipynb)" + columns[0]
    groups = [re.findall(link, text) for text in gallery]
    assert groups == [re.findall(link, text) for text in columns]
    assert sorted(sum(groups, [])) == [source.stem for source in SOURCES]
