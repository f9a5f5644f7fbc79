"""make and its notebook runner, on a copy of the project with one small notebook."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from tools.parameters import parse

ROOT = Path(__file__).parents[1]
SOURCE = """\
# %% [markdown]
# # Small

# %% tags=["parameters"]
n = 3
widths = [0.5]

# %%
from kolmo_helpers import _plots as plots
from kolmo_helpers._report import Report

report = Report("01_small", globals())
figure = plots.Figure(1, 1)
plots.band(figure.panels[0], "line", [0, 1], [0, 6 / n], None)
report.show(figure, "fig1_small")

# %%
report.claim("n is 3", f"{n} {widths} {plots.BLUE}", "equal", n == 3)
report.conclude()
"""
# The environment that runs the tests poses as the conda one, so nothing is installed.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "MFLAGS"))} | {
    "CONDA_DEFAULT_ENV": "kolmo",
    "CONDA_PREFIX": sys.prefix,
}


def make(folder, *arguments, **environment):
    command = [shutil.which("make"), *arguments]
    env = ENVIRONMENT | environment
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


def results(folder):
    files = [*folder.glob("figures/*"), *folder.glob("notebooks/*.ipynb")]
    return {file.name: file.read_bytes() for file in files}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name in ("kolmo_helpers", "tools"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "notebooks").mkdir()
    for name in (
        "Makefile",
        "pyproject.toml",
        "constraints.txt",
        "environment.yml",
        "notebooks/conftest.py",
    ):
        shutil.copy(ROOT / name, folder / name)
    (folder / "notebooks/01_small.py").write_text(SOURCE)
    run = make(folder, "figures")
    assert run.returncode == 0, run.stderr
    return folder


@pytest.fixture
def project(built, tmp_path):
    return shutil.copytree(built, tmp_path / "a copy")


def test_make_does_only_what_is_needed_and_repeats_itself_exactly(project):
    before = results(project)
    assert set(before) == {"01_small.ipynb", "fig1_small.png", "fig1_small.pdf", "fig1_small.csv"}
    assert make(project, "-q", "figures").returncode == 0
    (project / "figures/fig1_small.pdf").unlink()
    assert "01_small" in make(project, "figures").stdout
    assert results(project) == before
    for changed in ("kolmo_helpers/_plots/style.py", "notebooks/01_small.py"):
        assert make(project, "-q", "-W", changed, "figures").returncode == 1


@pytest.mark.parametrize(
    "old, new, error",
    [("6 / n", "6 / 0", "ZeroDivisionError"), ("n == 3", "n == 4", "AssertionError")],
)
def test_a_failed_run_leaves_the_earlier_results_whole(project, old, new, error):
    before = results(project)
    edit(project / "notebooks/01_small.py", "[0, 1]", "[0, 2]")
    edit(project / "notebooks/01_small.py", old, new)
    run = make(project, "figures")
    assert run.returncode != 0 and error in run.stderr
    assert results(project) == before and make(project, "-q", "figures").returncode == 1


def test_other_values_are_reported_and_written_elsewhere(project):
    before = results(project)
    run = make(project, "run", "NB=1", "n=1e1", "widths=[1, 2.5]")
    assert run.returncode == 0 and "10 [1.0, 2.5]" in run.stdout and "not asserted" in run.stdout
    assert results(project) == before and len(list(project.glob("runs/01_small/*/*"))) == 4


def test_a_misspelt_name_stops_before_any_computing(project):
    run = make(project, "run", "NB=01", "width=1")
    assert run.returncode != 0 and "Did you mean widths" in run.stderr and "n=3" in run.stderr
    assert not (project / "build/run-01_small").exists()
    assert "Only 'make run' takes parameters" in make(project, "figures", "n=5").stderr


def test_an_edit_in_jupyter_is_kept_until_it_is_adopted(project):
    path, source = project / "notebooks/01_small.ipynb", project / "notebooks/01_small.py"
    notebook = nbformat.read(path, 4)
    notebook.cells.append(nbformat.v4.new_code_cell("print('mine')"))
    nbformat.write(notebook, path)
    edited = path.read_bytes()
    edit(source, "Small", "Changed")  # the source is now the newer file
    run = make(project, "figures")
    assert run.returncode != 0 and "make adopt" in run.stderr
    assert "Both" in make(project, "adopt", "NB=01").stderr and path.read_bytes() == edited
    edit(source, "Changed", "Small")
    assert make(project, "adopt", "NB=01", "figures").returncode == 0
    assert source.read_text() == SOURCE + "\n# %%\nprint('mine')\n"
    assert nbformat.read(path, 4).cells[-1].outputs[0].text == "mine\n"


def test_nbval_fails_when_a_result_changes(project):
    def nbval():
        command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "notebooks"]
        env = ENVIRONMENT | {"PYTHONPATH": str(project)}
        return subprocess.run(command, cwd=project, env=env, capture_output=True, text=True)

    stamp = (project / "figures/fig1_small.png").stat().st_mtime_ns
    assert nbval().returncode == 0
    edit(project / "kolmo_helpers/_plots/style.py", '"#0072B2"', '"blue"')
    assert "Cell outputs differ" in nbval().stdout
    assert (project / "figures/fig1_small.png").stat().st_mtime_ns == stamp


def test_without_a_suitable_python(project):
    run = make(project, "figures", "PYTHON=false", CONDA_DEFAULT_ENV="")
    assert run.returncode != 0 and "Python 3.11 or later is needed" in run.stderr


DEFAULTS = {"n": 1, "x": 0.5, "on": True, "sizes": [1, 2]}


@pytest.mark.parametrize(
    "name, text, value",
    [
        ("n", "1e4", 10_000),
        ("n", "10_000", 10_000),
        ("x", "2", 2.0),
        ("x", "-1e-2", -0.01),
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
        ("on", "2"),
        ("sizes", "[]"),
    ],
)
def test_values_of_the_wrong_kind(name, text):
    with pytest.raises(ValueError, match=f"(?s){name}=.* must be.*Valid names.*sizes="):
        parse({name: text}, DEFAULTS)
