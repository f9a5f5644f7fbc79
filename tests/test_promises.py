"""What was written or stored with a release keeps working.

data/v1 was made at 25342cd, data/v2 at 96d378a, and data/v3 at 1658471.
"""

import pickle
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import kolmo_helpers as kh

ROOT = Path(__file__).parents[1]
V1 = ROOT / "tests/data/v1"
PROGRAM = runpy.run_path(str(V1 / "program.py"))
V2 = ROOT / "tests/data/v2"
PROGRAM_2 = runpy.run_path(str(V2 / "program.py"))
V3 = ROOT / "tests/data/v3"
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
        assert old.reliable or not new.reliable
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


def test_pickled_verbs_are_todays(stored_2):
    solve, simulate, per_state = pickle.loads((V1 / "verbs.pickle").read_bytes())
    assert (solve.func, simulate.func, per_state) == (kh.solve, kh.simulate, kh.per_state)
    *verbs, per_state, warning = stored_2[2]
    assert [verb.func for verb in verbs] == [kh.solve, kh.simulate, kh.estimate]
    assert (per_state, warning) == (kh.per_state, kh.ReliabilityWarning)


@pytest.mark.parametrize(
    "source", [V1 / "template.txt", ROOT / "notebooks/09_your_equation.py"], ids=["v1", "present"]
)
def test_a_copy_of_the_template_runs_in_another_folder(source, tmp_path, monkeypatch):
    (folder := tmp_path / "mine").mkdir()
    text = source.read_text("utf-8").replace("d = 31 ", "d = 7 ")  # a reader's own, smaller, grid
    text = re.sub(r"(?m)^(n_samples|n_reference) = .*", r"\1 = 2_000", text)
    text = text.replace("substeps = 10 ", "substeps = 5 ")
    assert "d = 7 " in text
    (folder / "copy_of_template.py").write_text(text, "utf-8")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "copy_of_template.py"]
    output = subprocess.check_output(command, cwd=folder, timeout=200)
    assert b"... yes" in output and b"... NO" not in output
