"""What was written or stored with a release keeps working.

data/v1 was made at 25342cd, data/v2 at 96d378a, data/v3 at 1658471, and data/v4 at f0a7f26.
"""

import math
import multiprocessing
import pickle
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from distributed import Client
from truth import first

import kolmo_helpers as kh
import kolmo_solver as ks

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
V1 = ROOT / "tests/data/v1"
PROGRAM = runpy.run_path(str(V1 / "program.py"))
V2 = ROOT / "tests/data/v2"
PROGRAM_2 = runpy.run_path(str(V2 / "program.py"))
V3 = ROOT / "tests/data/v3"
V4 = ROOT / "tests/data/v4"
PROGRAM_4 = runpy.run_path(str(V4 / "program.py"))
FIELDS = "t u stderr states weights ess mean_weight iterates iterative_error step_bias".split()


def assert_same(new, old, field="u"):
    """Processors differ in rounding. That decides the event at time 0, as x0 lies on its edge."""
    new, old = np.array(new), np.array(old)
    if field in ("u", "iterates") and old.shape[-1] == 2:
        new[..., 0, 1] = old[..., 0, 1]
    np.testing.assert_allclose(new, old, 1e-8, 1e-10, err_msg=field)


@pytest.fixture(scope="module")
def stored():
    with (V1 / "results.pickle").open("rb") as file:
        return pickle.load(file), pickle.load(file)


def test_a_program_gives_the_same_numbers(stored):
    for name, new in PROGRAM["results"]().items():
        old = stored[0][name]
        assert (new.method, new.n_samples) == (old.method, old.n_samples)
        assert new.reliable or not old.reliable, name
        for field in FIELDS:
            if (expected := vars(old).get(field)) is not None:
                assert_same(getattr(new, field), expected, field)


def test_pickled_results_print_and_plot(stored):
    for old in stored[0].values():
        assert isinstance(old, kh.Estimate) and ": u(" in repr(old)
        ax = old.plot()
        assert len(ax.lines) == len(ax.collections) == old.u[0].size
        plt.close(ax.figure)


@pytest.mark.filterwarnings("ignore::kolmo_helpers.ReliabilityWarning")
def test_a_pickled_equation_and_bank_solve(stored):
    sde, bank, warning = stored[1]
    phi = PROGRAM["phi"]
    for run, options in ((kh.solve, {"bank": bank}), (kh.simulate, {})):
        fresh = run(PROGRAM["COUPLED"], phi, n_samples=10)
        assert_same(run(sde, phi, n_samples=10, **options).u, fresh.u)
    assert warning is kh.ReliabilityWarning


@pytest.fixture(scope="module")
def stored_2():
    with (V2 / "results.pickle").open("rb") as file:
        return [pickle.load(file) for _ in range(3)]


def test_a_later_program_keeps_its_numbers_or_its_tolerance(stored_2):
    for name, new in PROGRAM_2["results"]().items():
        old = stored_2[0][name]
        assert np.array_equal(new.t, old.t) and new.u.shape == old.u.shape
        assert new.reliable or not old.reliable, name
        if name.startswith("estimate"):
            assert new.reliable and (new.error <= PROGRAM_2["ATOL"]).all()
            assert (np.abs(new.u - old.u) <= 2 * np.hypot(new.error, old.error)).all()
            continue
        assert (new.method, new.n_samples, new.dt) == (old.method, old.n_samples, old.dt)
        for field in [*FIELDS[:-1], "gradient", "gradient_stderr"]:
            if (expected := vars(old).get(field)) is not None:
                assert_same(getattr(new, field), expected, field)


def test_later_pickled_results_open_whole(stored_2):
    for old in stored_2[0].values():
        assert old.error.shape == old.u.shape and ": u(" in repr(old)
        plt.close(old.plot().figure)
    assert stored_2[0]["gradient"].gradient.shape == (2, 4)


@pytest.mark.filterwarnings("ignore::kolmo_helpers.ReliabilityWarning")
def test_a_pickled_torus_and_random_start_run(stored_2):
    (burgers, random, bank), phi = stored_2[1], PROGRAM_2["phi"]
    fresh = kh.solve(PROGRAM_2["BURGERS"], phi, n_samples=10)
    assert_same(kh.solve(burgers, phi, bank=bank).u, fresh.u)
    fresh = kh.simulate(PROGRAM_2["RANDOM"], phi, n_samples=10)
    assert_same(kh.simulate(random, phi, n_samples=10).u, fresh.u)


def test_a_program_with_events_keeps_its_numbers_or_its_tolerance():
    program = runpy.run_path(str(V3 / "program.py"))
    stored, event = pickle.loads((V3 / "results.pickle").read_bytes())
    for name, new in program["results"]().items():
        old = stored[name]
        assert new.reliable and ": u(" in old._repr_html_() + repr(old)
        plt.close(old.plot().figure)
        if not old.levels:
            assert_same(new.u, old.u)
        assert (np.abs(new.u - old.u) <= 2 * np.hypot(new.error, old.error)).all()
        assert (new.event_paths is None) == (old.event_paths is None)
    assert kh.estimate(program["OU"], event, atol=0.02).reliable


@pytest.fixture(scope="module")
def stored_4():
    return [pickle.loads((V4 / f"{name}.pickle").read_bytes()) for name in ("results", "objects")]


def test_a_program_with_every_kind_of_equation_keeps_its_numbers_or_its_tolerance(stored_4):
    for name, new in PROGRAM_4["results"]().items():
        old = stored_4[0][name]
        assert new.reliable or not old.reliable, name
        assert type(old) is type(new) and vars(old).keys() == vars(new).keys()
        assert ": u(" in old._repr_html_() + repr(old)
        if name in ("estimate", "reaches", "rare"):
            assert (np.abs(new.u - old.u) <= 2 * np.hypot(new.error, old.error)).all()
            continue
        for field in [*FIELDS[:-1], "gradient", "gradient_stderr"]:
            if (expected := vars(old).get(field)) is not None:
                assert_same(getattr(new, field), expected, field)


def test_pickled_equations_give_the_stored_results(stored_4):
    results, objects = stored_4
    assert objects["equations"].keys() == PROGRAM_4["EQUATIONS"].keys()
    for name, sde in objects["equations"].items():
        assert_same(PROGRAM_4["simulated"](sde).u, results[name].u)


def test_a_pickled_bank_event_and_function_run(stored_4):
    results, objects = stored_4
    cubic, phi = PROGRAM_4["CUBIC"], kh.observables.mean_coordinate
    fresh = kh.solve(cubic, phi, n_samples=200, seed=4)
    assert_same(kh.solve(cubic, phi, bank=objects["bank"]).u, fresh.u)
    hit, reached = kh.estimate(cubic, objects["event"], atol=0.02), results["reaches"]
    assert hit.reliable and abs(hit.u - reached.u) <= 2 * np.hypot(hit.error, reached.error)
    assert_same(objects["by module"]().u, PROGRAM_4["objects"]()["by module"]().u)
    assert objects["names"] == PROGRAM_4["objects"]()["names"]
    assert [verb.func for verb in objects["verbs"]] == [kh.solve, kh.simulate, kh.estimate]


def test_results_of_both_packages_open_and_print():
    stored = pickle.loads((ROOT / "tests/data/9881418/results.pickle").read_bytes())
    assert repr(stored["paper.solve"]).startswith("reliable: u(0.1) = 0.842 ± 0.018 (one standard")
    assert repr(stored["solve"]).startswith("reliable: u(0.1) = 0.900 ± 0.035 (95 % error)")
    for old in stored.values():
        assert "u(0.1)" in repr(old)
        plt.close(old.plot().figure)


def test_pickled_verbs_are_todays(stored_2):
    solve, simulate, per_state = pickle.loads((V1 / "verbs.pickle").read_bytes())
    assert (solve.func, simulate.func, per_state) == (kh.solve, kh.simulate, kh.per_state)
    *verbs, per_state, warning = stored_2[2]
    assert [verb.func for verb in verbs] == [kh.solve, kh.simulate, kh.estimate]
    assert (per_state, warning) == (kh.per_state, kh.ReliabilityWarning)


IMPORT_FORMS = [
    "import kolmo_helpers.models as found; found = found.dyadic; today = ks.models.dyadic",
    "from kolmo_helpers.observables import *; found = reaches; today = ks.observables.reaches",
    "from kolmo_helpers import *; found = SDE, models, plots; today = ks.SDE, ks.models, kh.plots",
    "import kolmo_helpers.plots as found; from kolmo_helpers import _plots as today",
    "found = set(ks.__all__) <= set(dir(kh)), hasattr(kh, 'nonesuch'); today = True, False",
]


@pytest.mark.parametrize("form", IMPORT_FORMS)
def test_an_import_form_works_as_a_programs_first(form):
    first, _, rest = form.partition("; ")
    both = "import kolmo_helpers as kh, kolmo_solver as ks"
    lines = [first, both, rest] if "import" in first else [both, first, rest]
    subprocess.run([sys.executable, "-c", "\n".join([*lines, "assert found == today"])], check=True)


def test_the_empty_folders_of_an_updated_clone_hide_no_old_path(tmp_path):
    shutil.copytree(ROOT / "kolmo_helpers", tmp_path / "kolmo_helpers")
    (tmp_path / "kolmo_helpers/_plots/__pycache__").mkdir(parents=True)
    program = "from kolmo_helpers._plots.style import Figure"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_a_worker_that_has_imported_nothing_opens_a_stored_equation(stored_4):
    """It gets the released bytes, and a program that uses the released names."""
    program = (
        "pickle = __import__('pickle'); pickle.loads({!r}); sde = pickle.loads({!r})['equations']\n"
        "import kolmo_helpers as kh\n"
        "u = kh.simulate(sde['cubic'], kh.observables.mean_coordinate, n_samples=500, seed=4).u"
    ).format((V1 / "verbs.pickle").read_bytes(), (V4 / "objects.pickle").read_bytes())
    job = f"(lambda names: exec({program!r}, names) or names['u'])({{}})"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        Client(n_workers=1, **local) as dask,
    ):
        for future in [pool.submit(eval, job), dask.submit(eval, job)]:
            assert_same(future.result(), stored_4[0]["cubic"].u)


COPIES = {
    "v1": V1 / "template.txt",
    "v4": V4 / "template.txt",
    "a figure of v4": V4 / "figure.txt",
    "present": ROOT / "notebooks/09_your_equation.py",
}


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_of_a_notebook_runs_in_another_folder(name, tmp_path, monkeypatch):
    (folder := tmp_path / "mine").mkdir()
    text = COPIES[name].read_text("utf-8")
    text, smaller = re.subn(r"(?m)^d = 31\b", "d = 7", text)  # a reader's own, smaller, grid
    text = re.sub(r"(?m)^(n_samples|n_reference) = .*", r"\1 = 2_000", text)
    text = text.replace("substeps = 10 ", "substeps = 5 ")
    assert smaller or "figure" in name
    (folder / "copy.txt").write_text(text, "utf-8")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    output = subprocess.check_output([sys.executable, "copy.txt"], cwd=folder, timeout=200)
    assert b"... yes" in output and b"... NO" not in output


def test_a_nearly_symmetric_matrix_keeps_its_number_from_25342cd():
    A = [[-1e6, 0, 0], [0, -1, 0.5], [0, 0.500001, -1]]
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        found = ks.solve(ks.SDE(A, lambda t, x: np.sin(x), 1), lambda x: x[:, 1], n_samples=2000)
    assert found.u[-1] == pytest.approx(1.213114567378233, rel=1e-7)


@pytest.mark.parametrize("run, released", [(ks.simulate, 0.468015158), (ks.solve, 0.468552675)])
def test_so_does_a_drift_that_looks_t_up_in_a_dict(run, released):
    table = {round(t, 9): math.cos(t) for t in np.linspace(0, 1, 101).tolist()}
    sde = ks.SDE(-1, lambda t, x: table[round(t, 9)] - x, 1)
    with pytest.warns(ks.ReliabilityWarning, match="between the grid's times.*KeyError"):
        assert run(sde, first, n_samples=2000).u[-1] == pytest.approx(released, rel=1e-7)
