"""Seeds, threads, executors, progress and interruption."""

import _thread
import itertools
import multiprocessing
import os
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from truth import first

import kolmo_helpers as kh

SDE = kh.SDE([-1, -4, -9], lambda t, x: np.sin(x), 0.5, T=0.2)
RUNS = {
    "solve": lambda sde, **k: kh.solve(sde, lambda x: x[:, 0], tol=1e-3, **k),
    "fitted": lambda sde, **k: kh.solve(sde, lambda x: x[:, 0], shift="fitted", **k),
    "restart": lambda sde, **k: kh.solve(sde, lambda x: x[:, 0], restart=0.05, **k),
    "simulate": lambda sde, **k: kh.simulate(sde, lambda x: x[:, 0], **k),
}
every_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


def assert_same(one, other):
    for name in ("u", "stderr", "states"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@every_run
def test_one_seed_gives_one_result_on_any_number_of_threads(run):
    sde = SDE.replace(A=np.diag(SDE.A) + 0.1)
    assert_same(run(sde, workers=1, states_at=0.1), run(sde, workers=5, states_at=0.1))
    assert run(sde).u[-1] != run(sde, seed=1).u[-1]


def test_observables_share_their_weights():
    np.testing.assert_array_equal(kh.solve(SDE, lambda x: x).u[:, 0], kh.solve(SDE, first).u)


def test_no_two_paths_share_noise_within_or_between_solve_and_simulate():
    sde = SDE.replace(drift=lambda t, x: 0 * x)
    a, b = (run(sde, first, states_at=0.2).states[:, 0] for run in (kh.solve, kh.simulate))
    assert abs(np.corrcoef(a, b)[0, 1]) < 4 / len(a) ** 0.5
    assert len(np.unique(a)) == len(a)


def test_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("kolmo_helpers._sampling.runner.BAR_DELAY", 0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    kh.solve(SDE, first)
    assert "%|" in capsys.readouterr().err
    kh.solve(SDE, first, progress=False)
    assert "".join(capsys.readouterr()) == ""


@pytest.mark.parametrize("run", [kh.solve, kh.simulate])
def test_ctrl_c_stops_a_run_inside_its_blocks(run):
    calls, threads = itertools.count(), threading.active_count()
    latest = []

    def drift(t, x):
        if len(x) > 100:
            latest.append(t)
            if next(calls) == 5:
                _thread.interrupt_main()
            threading.Event().wait(0.01)
        return 0 * x

    with pytest.raises(KeyboardInterrupt):
        run(SDE.replace(drift=drift, T=20), first, n_samples=1e6, workers=2, progress=False)
    assert max(latest) < 19 and threading.active_count() <= threads + 1  # tqdm has a monitor


def test_a_bounded_number_of_blocks_is_in_flight():
    waiting, counts = set(), []

    class Collected(Future):
        def result(self):
            waiting.remove(self)
            return super().result()

    class Immediate(Executor):
        def submit(self, function, *arguments):
            waiting.add(future := Collected())
            counts.append(len(waiting))
            future.set_result(function(*arguments))
            return future

    kh.solve(SDE, first, n_samples=1e5, executor=Immediate(), workers=3)
    assert len(counts) > 30 and max(counts) == 6


def test_a_process_pool_takes_a_lambda_and_a_bank():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same(RUNS["solve"](SDE, executor=pool, bank=kh.NoiseBank(SDE)), RUNS["solve"](SDE))


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster:
        with Client(cluster) as client:
            yield client


@every_run
def test_dask_gives_the_result_of_threads(client, run):
    assert_same(run(SDE, executor=client.get_executor(), states_at=0.1), run(SDE, states_at=0.1))


@pytest.mark.parametrize("run", [kh.solve, kh.simulate])
def test_dask_passes_on_an_exception_in_the_drift(client, run):
    home = os.getpid()
    sde = SDE.replace(drift=lambda t, x: x * (1 // (os.getpid() == home)))
    with pytest.raises(ZeroDivisionError):
        run(sde, lambda x: x[:, 0], executor=client.get_executor())


def test_dask_survives_a_worker_lost_midway(client, tmp_path):
    home, marker, calls = os.getpid(), tmp_path / "lost", tmp_path / "calls"

    def drift(t, x):
        if os.getpid() != home:
            with calls.open("ab") as log:
                log.write(b".")
            if calls.stat().st_size > 110 and not marker.exists():  # a few blocks are done
                marker.touch()
                os._exit(1)
        return np.sin(x)

    remote = RUNS["solve"](SDE.replace(drift=drift), n_samples=5e4, executor=client.get_executor())
    assert marker.exists()
    assert_same(remote, RUNS["solve"](SDE, n_samples=5e4))
