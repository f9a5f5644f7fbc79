"""What a release pickled still opens, whole.

data/v1 was written by 25342cd, v2 by 96d378a, v3 by 1658471, v4 by f0a7f26, and v5 by 9881418.
"""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.stats
from truth import first

import kolmo_helpers as kh
import kolmo_solver as ks
from kolmo_helpers import paper, plots
from kolmo_solver.migrate import migrate

DATA = Path(__file__).parents[1] / "data"
MEAN = ks.observables.mean_coordinate
pytestmark = pytest.mark.filterwarnings("ignore:This answer is not reliable")


class Raw(pickle.Unpickler):
    """It reads the stored fields without any code of ours."""

    def find_class(self, module, name):
        if name == "Level":
            return type(name, (tuple,), {"__new__": lambda _, *fields: fields})
        return type(name, (), {}) if "kolmo" in module else super().find_class(module, name)


def streams(path):
    with path.open("rb") as file:
        return [pickle.load(file) for _ in iter(lambda: file.peek(1), b"")]


@pytest.fixture
def migrated(tmp_path):
    return lambda name: streams(migrate(shutil.copy(DATA / name, tmp_path)))


def assert_whole(results, name):
    with (DATA / name).open("rb") as file:
        stored = Raw(file).load()
    stored = stored[0] if isinstance(stored, tuple) else stored
    assert results.keys() == stored.keys()
    for key, result in results.items():
        assert type(result) in (ks.Estimate, ks.Solution, paper.Estimate, paper.Solution)
        fields = {name: value for name, value in vars(stored[key]).items() if value is not None}
        np.testing.assert_equal({name: vars(result)[name] for name in fields}, fields)
        assert ": u(" in repr(result)
    plt.close(result.plot().figure)


def assert_same_equation(old, new):
    ours, theirs = (ks.simulate(sde, np.square, n_samples=50, dt=sde.T / 5) for sde in (old, new))
    np.testing.assert_allclose(ours.u, theirs.u, 1e-8, 1e-20)


@pytest.mark.parametrize("version", ["v1", "v2", "v4", "v5"])
def test_results_open_by_a_plain_load_and_after_a_migration(version, migrated):
    with (DATA / (name := f"{version}/results.pickle")).open("rb") as file:
        assert_whole(pickle.load(file), name)
    assert_whole(migrated(name)[0], name)


def test_results_without_an_error_say_so():
    old, *_ = pickle.loads((DATA / "v1/results.pickle").read_bytes()).values()
    assert np.isinf(old.error).all() and "sampling noise alone" in repr(old)
    old = pickle.loads((DATA / "v5/results.pickle").read_bytes())["paper.solve"]
    assert repr(old).startswith("reliable: u(0.1) = 0.842 ± 0.018 (one standard error)")


def test_objects_of_the_first_release(migrated):
    sde, bank, warning = migrated("v1/results.pickle")[1]
    cubic, Q = ks.models.cubic_bounded(4, T=0.1), np.eye(4) + 0.3 * np.eye(4, k=1)
    fresh = cubic.replace(A=np.diag(cubic.A) + 0.1, sigma=0.8, Q=Q + np.triu(Q, 1).T)
    assert_same_equation(sde.replace(sigma=[1, 0, 2, 1]), fresh.replace(sigma=[1, 0, 2, 1]))
    expected = ks.solve(fresh, first, bank=ks.NoiseBank(fresh, n_samples=10))
    np.testing.assert_allclose(ks.solve(sde, first, bank=bank).u, expected.u, 1e-8)
    ((solve, simulate, per_state),) = migrated("v1/verbs.pickle")
    assert (solve.func, simulate.func, per_state) == (ks.solve, ks.simulate, ks.per_state)
    assert warning is ks.ReliabilityWarning


def test_objects_of_the_second(migrated):
    _, (burgers, random, bank), (*verbs, _, _) = migrated("v2/results.pickle")
    assert [verb.func for verb in verbs] == [ks.solve, ks.simulate, ks.estimate]
    assert_same_equation(burgers, ks.models.burgers(burgers.drift.args[0], T=burgers.T))
    assert np.isfinite(ks.solve(burgers, first, bank=bank).u).all()
    (law,) = (part for part in random.x0 if hasattr(part, "icdf"))
    assert (law.mean(), law.variance()) == pytest.approx((5, 0.01)), (
        "pickle would make it a standard normal"
    )


def test_a_result_beside_an_event(migrated):
    ((results, event),) = migrated("v3/results.pickle")
    assert_whole(results, "v3/results.pickle")
    found = ks.estimate(ks.SDE(0, lambda t, x: 0, 0), event, atol=0.02)
    assert abs(found.u[-1] - 2 * scipy.stats.norm.sf(1)) < 2 * found.error[-1]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds lambdas, as bytecode of 3.11")
def test_objects_of_the_fourth(migrated):
    (objects,), (results,) = migrated("v4/objects.pickle"), migrated("v4/results.pickle")
    for name, sde in objects["equations"].items():
        new, old = ks.simulate(sde, MEAN, n_samples=500), results[name]
        assert abs(new.u[-1] - old.u[-1]) < 2 * np.hypot(new.error[-1], old.error[-1]), name
    cubic, old = objects["equations"]["cubic"], results["reaches"]
    assert_same_equation(cubic, ks.models.cubic_bounded(3, b0=1.5, T=0.1))
    hit = ks.estimate(cubic, objects["event"], atol=0.02)
    assert abs(hit.u - old.u) < 2 * np.hypot(hit.error, old.error)
    assert (objects["bank"].n_samples, objects["bank"].seed) == (200, 4)
    expected = ks.simulate(ks.models.dyadic(3, T=0.1), MEAN, n_samples=500)
    assert np.array_equal(objects["by module"]().u, expected.u)
    assert objects["names"][2:] == [kh.Report, plots.band, kh.measures.cloud_gaps]


def test_objects_of_the_fifth(migrated):
    (objects,) = migrated("v5/objects.pickle")
    assert [call.func for call in objects["calls"]] == [paper.solve, paper.simulate, ks.solve]
    assert objects["energy"] is paper.energy and objects["equation"].A.tolist() == [-1, -4]
    assert_same_equation(objects["sde"], ks.models.cubic_bounded(2, T=0.1))
    torus = ks.Torus(2, ndim=2, zero_mean=True)
    assert_same_equation(objects["torus"], ks.models.navier_stokes(torus, T=0.1))
    banks = objects["bank"], ks.NoiseBank(objects["sde"], n_samples=200, seed=4)
    assert np.array_equal(*(ks.solve(objects["sde"], first, bank=bank).u for bank in banks))
    assert objects["event"].level == 1.1


@pytest.mark.slow
def test_the_command_touches_neither_its_input_nor_an_earlier_output(tmp_path):
    old = Path(shutil.copy(DATA / "v1/verbs.pickle", tmp_path))
    command = [sys.executable, "-m", "kolmo_solver.migrate", old]
    runs = [subprocess.run(command, capture_output=True, text=True) for _ in range(2)]
    assert "verbs-migrated.pickle" in runs[0].stdout and "File exists" in runs[1].stderr
    assert old.read_bytes() == (DATA / "v1/verbs.pickle").read_bytes()
    assert streams(tmp_path / "verbs-migrated.pickle")[0][2] is ks.per_state
