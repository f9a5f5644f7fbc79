"""make and its notebook runner, on a copy of the project with one small notebook.

Starting a kernel and importing the package takes seconds, so one run checks several things.
"""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
SOURCE = """\
# %% [markdown]
# # Small

# %% tags=["parameters"]
n = 3  # papermill cannot read a line with a second =
widths = [0.5]

# %%
from kolmo_helpers import Report, plots

report = Report("01_small", globals())
figure = plots.Figure(1, 1)
plots.band(figure.panels[0], "line", [0, 1], [0, 6 / n], None)
report.show(figure, "fig1_small")

# %%
print(plots.BLUE)

# %%
from dataclasses import make_dataclass

half = make_dataclass("Result", ["problems"])(("n is even",) * (n % 2 == 0))
report.numbers(height=6 / n)
report.claim("n is 3", f"{n} {widths}", "equal", n == 3)
report.conclude()
"""
# The environment that runs the tests poses as the conda one, so nothing is installed.
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "MFLAGS"))} | {
    "CONDA_DEFAULT_ENV": "kolmo",
    "CONDA_PREFIX": sys.prefix,
}


def call(folder, *command, **environment):
    env = ENVIRONMENT | environment
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=300)


def make(folder, *arguments, **environment):
    return call(folder, shutil.which("make"), *arguments, **environment)


def make_under_a_parent(folder, recipe, *variables, **environment):
    (folder / "parent.mk").write_text(f"all:\n\t$(MAKE) {recipe}\n")
    return make(folder, "-f", "parent.mk", *variables, **environment)


def results(folder):
    files = [*folder.glob("figures/*"), *folder.glob("notebooks/*.ipynb")]
    return {file.name: file.read_bytes() for file in files}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name in ("kolmo_helpers", "kolmo_solver", "tools"):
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


@pytest.fixture
def personal(tmp_path):
    """The environment of a user whose every setting would change a notebook's output."""
    settings = {
        "profile_default/ipython_config.py": "c.InlineBackend.figure_formats = ['svg']",
        "matplotlibrc": "font.family: Nonesuch",
        "startup.py": "print = repr",
    }
    (tmp_path / "profile_default").mkdir()
    for name, text in settings.items():
        (tmp_path / name).write_text(text)
    return {
        "IPYTHONDIR": str(tmp_path),
        "MATPLOTLIBRC": str(tmp_path),
        "PYTHONSTARTUP": str(tmp_path / "startup.py"),
        "MPLBACKEND": "Agg",
        "HOME": str(tmp_path / "matplotlibrc" / "home"),  # not even root can write below a file
    }


def test_make_does_only_what_is_needed_and_repeats_itself_for_any_user(project, personal):
    before = results(project)
    assert set(before) == {
        "01_small.ipynb",
        "fig1_small.png",
        "fig1_small.pdf",
        "fig1_small.csv",
        "fig1_small.json",
    }
    assert make(project, "-q", "figures").returncode == 0
    (project / "figures/fig1_small.pdf").unlink()
    assert "01_small" in make(project, "figures", **personal).stdout
    assert results(project) == before
    for changed in (
        "kolmo_helpers/plots/style.py",
        "kolmo_solver/models.py",
        "notebooks/01_small.py",
    ):
        assert make(project, "-q", "-W", changed, "build/01_small.done").returncode == 1


def test_make_paper_runs_notebooks_1_to_8(project):
    for name in ("00_a", "08_b", "09_c", "11_d"):
        (project / f"notebooks/{name}.py").touch()
    plan = make(project, "-n", "-B", "paper").stdout
    assert re.findall(r"tools.run build (\w+)", plan) == ["01_small", "08_b"]


def test_make_lab_serves_the_whole_project_and_opens_the_overview(project):
    plan = make(project, "-n", "lab").stdout
    root, page = re.search(r"root_dir=(\S+) .*default_url=/lab/tree/(\S+)", plan).groups()
    assert (ROOT / root / "docs").is_dir()
    assert ROOT / root / page == min(ROOT.glob("notebooks/*.ipynb"))


SPOIL = """\
# %%
import os, sys
open(os.environ["KOLMO_FIGURES"] + "/fig1_small.csv", "w").close()
# %%
{}
# %%
print("the end")
"""
FAILURES = {
    "AssertionError": SOURCE.replace("[0, 1]", "[0, 2]").replace("n == 3", "n == 4"),
    "ZeroDivisionError": SPOIL.format("6 / 0"),
    "cell [2]: sys.exit()": SPOIL.format("sys.exit()"),
    "cell [2]: the kernel died": SPOIL.format("os._exit(1)"),
}


@pytest.mark.parametrize("error", FAILURES)
def test_a_failed_run_leaves_the_earlier_results_whole(project, error):
    before = results(project)
    (project / "notebooks/01_small.py").write_text(FAILURES[error])
    run = make(project, "figures")
    assert run.returncode != 0 and error in run.stderr and "tools/run.py" not in run.stderr
    assert results(project) == before and make(project, "-q", "figures").returncode == 1


def test_other_values_are_reported_and_written_elsewhere(project):
    before = results(project)
    run = make_under_a_parent(project, "run NB=1 n=1e1 'widths=[1, 5/2]'", "V=1", "PY=false")
    assert run.returncode == 0 and "10 [1.0, 2.5]" in run.stdout and "are reported" in run.stdout
    assert "Ignoring V" in run.stdout and not run.stderr
    assert results(project) == before and len(list(project.glob("runs/01_small/*/[!.]*"))) == 6


def test_a_sweep_makes_one_table_and_repeats_only_what_is_not_done(project):
    run = make(project, "run", "NB=01", "n=3,0,2", "widths=1,2")
    assert "Row 2 failed: ZeroDivisionError" in run.stdout, run.stderr
    assert run.returncode != 0 and "1 of the 3 runs failed" in run.stderr
    (table,) = project.glob("runs/01_small/*.csv")
    assert table.with_suffix(".png").exists()
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [list(row.values()) for row in rows[::2]] == [
        ["3", "done", "2.0", "yes", ""],
        ["2", "done", "3.0", "NO", "half"],
    ]
    assert list(rows[0]) == ["n", "status", "height", "n is 3", "flagged"]
    assert "failed" in rows[1]["status"]
    again = make(project, "run", "NB=01", "n=3,2", "widths=1,2")
    assert "2 are done already" in again.stdout and "01_small n=" not in again.stdout
    next(project.glob("runs/01_small/n=2+*/results.json")).unlink()
    command = ["make", "run", "NB=01", "n=3,2", "widths=1,2"]
    options = {"cwd": project, "env": ENVIRONMENT, "text": True, "stdout": subprocess.PIPE}
    for at_once in [subprocess.Popen(command, **options) for _ in range(2)]:
        said = at_once.communicate(timeout=200)[0]
        assert "1 are done already" in said and re.search(r"2 +done +3 +NO +half", said)
    edit(project / "notebooks/01_small.py", "height=6", "height=12")
    assert "0 are done already" in make(project, *command[1:]).stdout
    many = make(project, "run", "NB=01", "n=" + ",".join(map(str, range(201))))
    assert many.returncode != 0 and "201 runs, and the limit is 200" in many.stderr


@pytest.mark.parametrize(
    "folder, values, written",
    [(".", [], "runs/interactive"), ("../mine", ["-y", "n: 2e0"], "runs")],
)
def test_plain_papermill_never_writes_the_papers_figures(project, folder, values, written):
    (cwd := project / folder).mkdir(exist_ok=True)
    shutil.rmtree(project / "figures")
    command = sys.executable, "-m", "papermill", project / "notebooks/01_small.ipynb", "out.ipynb"
    jupyter = f"{sys.prefix}/share/jupyter"
    run = call(cwd, *command, *values, PYTHONPATH=str(project), JUPYTER_PATH=jupyter)
    assert run.returncode == 0, run.stderr
    (figure,) = (f for f in project.parent.rglob("fig1_small.json") if "build" not in f.parts)
    assert figure.parent == (cwd / written).resolve()
    assert json.loads(figure.read_text())["parameters"]["n"] == (2 if values else 3)
    said = (cwd / "out.ipynb").read_text()
    assert f"Figures go to {written}/" in said


def test_a_misspelt_name_stops_before_any_computing(project):
    run = make(project, "run", "NB=01", "SHELL=/bin/sh", "width=1")
    assert run.returncode != 0 and "Did you mean widths" in run.stderr and "n=3" in run.stderr
    assert not (project / "build/runs").exists()
    assert "Only 'make run' takes parameters" in make(project, "figures", "n=5").stderr


def test_variables_that_are_not_parameters_change_nothing(project):
    assert make(project, "-q", "figures", "SHELL=/bin/sh", "PYTHON_CPU_COUNT=1").returncode == 0
    ours = re.findall(
        r"^(?:override )?(?:define )?([A-Z_]+)\b",
        "".join(f.read_text() for f in [ROOT / "Makefile", *ROOT.glob("tools/*.mk")]),
        re.M,
    )
    plain = make_under_a_parent(project, "-nB test figures", CONDA_DEFAULT_ENV="")
    variables = [f"{name}=theirs" for name in ("V", *ours) if name != "MAKEFLAGS"]
    run = make_under_a_parent(project, "-nB test figures", *variables, CONDA_DEFAULT_ENV="")
    assert run.returncode == 0 and re.sub("Ignoring.*\n", "", run.stdout) == plain.stdout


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
    assert make(project, "adopt", "NB=01").returncode == 0
    assert source.read_text() == SOURCE + "\n# %%\nprint('mine')\n"
    edit(source, SOURCE, "")  # the slow cells
    assert make(project, "figures").returncode == 0
    assert nbformat.read(path, 4).cells[-1].outputs[0].text == "mine\n"


def test_nbval_fails_just_the_cell_whose_result_changes(project, personal):
    stamp = (project / "figures/fig1_small.png").stat().st_mtime_ns
    edit(project / "kolmo_helpers/plots/style.py", '"#0072B2"', '"blue"')
    command = sys.executable, "-m", "pytest", "-p", "nbval.plugin", "--nbval", "--nbval-current-env"
    environment = personal | {"PYTHONPATH": str(project), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    output = call(project, *command, "notebooks", **environment).stdout
    assert "Cell 2: Cell outputs differ" in output and "1 failed, 3 passed" in output
    assert (project / "figures/fig1_small.png").stat().st_mtime_ns == stamp


def test_ruff_skips_generated_files_without_git(project):
    (project / "runs").mkdir()
    for folder in ("runs", "build"):
        (project / folder / "generated.py").touch()
    files = call(project, sys.executable, "-m", "ruff", "check", "--show-files").stdout
    assert "01_small.py" in files and "generated.py" not in files


MEETING = """\
# %%
import os, pathlib, time
pathlib.Path("{0}.pid").write_text(str(os.getpid()))
# %%
for _ in range({2}):
    time.sleep(0 if os.path.exists("{1}.pid") else 0.1)
print(os.path.exists("{1}.pid"))
"""


@pytest.mark.parametrize("jobs, patience, met", [("-j2", 2000, "True\n"), ("-j1", 10, "False\n")])
def test_notebooks_run_side_by_side_as_j_says(project, jobs, patience, met):
    (project / "notebooks/02_a.py").write_text(MEETING.format("a", "b", patience))
    (project / "notebooks/03_b.py").write_text(MEETING.format("b", "a", patience))
    run = make(project, jobs, "figures")
    assert sorted(re.sub(r"\d+ s", "", run.stdout).split()) == ["02_a:", "03_b:"] and not run.stderr
    assert nbformat.read(project / "notebooks/02_a.ipynb", 4).cells[1].outputs[0].text == met


def test_ctrl_c_names_the_notebooks_and_leaves_no_kernel(project, ctrl_c):
    before = results(project)
    for name in "02_a", "03_b":
        (project / f"notebooks/{name}.py").write_text(MEETING.format(name, "nobody", 3000))
    options = {"cwd": project, "env": ENVIRONMENT, "text": True, "start_new_session": True}
    run = subprocess.Popen(["make", "-j2", "figures"], stderr=subprocess.PIPE, **options)
    while len(pids := [f.read_text() for f in project.glob("*/*.pid") if f.stat().st_size]) < 2:
        assert run.poll() is None
        time.sleep(0.1)
    kernels = [psutil.Process(int(pid)) for pid in pids]
    os.killpg(run.pid, signal.SIGINT)
    said = run.communicate(timeout=100)[1]
    assert sorted(re.findall(r"(\w+) was interrupted", said)) == ["02_a", "03_b"], said
    assert not psutil.wait_procs(kernels, timeout=20)[1] and "Traceback" not in said
    assert results(project) == before
