"""What was written or stored with release 25342cd keeps working. data/v1 was made there."""

import pickle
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
FIELDS = "t u stderr states weights ess mean_weight iterates iterative_error step_bias".split()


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
            if (expected := vars(old).get(field)) is not None:  # processors differ in rounding
                np.testing.assert_allclose(getattr(new, field), expected, 1e-8, 1e-10, err_msg=name)


def test_pickled_results_print_and_plot(stored):
    for old in stored[0].values():
        assert isinstance(old, kh.Estimate) and repr(old).startswith("u(")
        ax = old.plot()
        assert len(ax.lines) == len(ax.collections) == old.u[0].size
        plt.close(ax.figure)


@pytest.mark.filterwarnings("ignore::kolmo_helpers.ReliabilityWarning")
def test_a_pickled_equation_and_bank_solve(stored):
    sde, bank, warning = stored[1]
    phi = PROGRAM["phi"]
    for run, options in ((kh.solve, {"bank": bank}), (kh.simulate, {})):
        fresh = run(PROGRAM["COUPLED"], phi, n_samples=10)
        np.testing.assert_allclose(run(sde, phi, n_samples=10, **options).u, fresh.u, 1e-8)
    assert warning is kh.ReliabilityWarning


@pytest.mark.parametrize(
    "source", [V1 / "template.txt", ROOT / "notebooks/09_your_equation.py"], ids=["v1", "present"]
)
def test_a_copy_of_the_template_runs_in_another_folder(source, tmp_path, monkeypatch):
    (folder := tmp_path / "mine").mkdir()
    text = source.read_text("utf-8").replace("d = 31 ", "d = 7 ")  # a reader's own, smaller, grid
    text = text.replace("n_reference = 40_000", "n_reference = 10_000")
    # At dt = 0.01 the restarts on this grid are 0.008 low, two standard errors, and are flagged.
    text = text.replace("dt = 0.01\n", "dt = 0.005\n").replace("substeps = 10 ", "substeps = 5 ")
    assert "d = 7 " in text
    (folder / "copy_of_template.py").write_text(text, "utf-8")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "copy_of_template.py"]
    output = subprocess.check_output(command, cwd=folder, timeout=200)
    assert b"... yes" in output and b"... NO" not in output
