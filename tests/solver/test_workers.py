"""Seeds, threads, executors, progress and interruption."""

import itertools
import multiprocessing
import os
import pickle
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits
from truth import first

import kolmo_solver as ks
from kolmo_solver._series.kernel import Kernel

pytestmark = pytest.mark.slow

SDE = ks.SDE([-1, -4, -9], lambda t, x: np.sin(x), 0.5, T=0.2)
RUNS = {
    "solve": lambda sde, **k: ks.solve(sde, lambda x: x[:, 0], tol=1e-3, **k),
    "fitted": lambda sde, **k: ks.solve(sde, lambda x: x[:, 0], shift="fitted", **k),
    "restart": lambda sde, **k: ks.solve(sde, lambda x: x[:, 0], restart=0.05, **k),
    # Fewer paths would walk as one batch, which leaves the workers nothing to share.
    "simulate": lambda sde, **k: ks.simulate(sde, lambda x: x[:, 0], **{"n_samples": 5e4} | k),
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
    np.testing.assert_array_equal(ks.solve(SDE, lambda x: x).u[:, 0], ks.solve(SDE, first).u)


def test_no_two_paths_share_noise_within_or_between_solve_and_simulate():
    sde = SDE.replace(drift=lambda t, x: 0 * x)
    a, b = (run(sde, first, states_at=0.2).states[:, 0] for run in (ks.solve, ks.simulate))
    assert abs(np.corrcoef(a, b)[0, 1]) < 4 / len(a) ** 0.5
    assert len(np.unique(a)) == len(a)


def test_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr("kolmo_solver._sampling.runner.BAR_DELAY", 0)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    ks.solve(SDE, first)
    assert "%|" in capsys.readouterr().err
    ks.solve(SDE, first, progress=False)
    assert "".join(capsys.readouterr()) == ""


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def three_blas_threads():
    def elsewhere(function, *arguments):  # a thread that ends keeps no claim on the limit
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    limit = elsewhere(threadpool_limits, 3, "blas")
    if blas_threads() != {3}:
        pytest.skip("this BLAS cannot be given a number of threads")
    yield
    elsewhere(limit.restore_original_limits)


@pytest.mark.parametrize("run", [ks.solve, ks.simulate])
def test_ctrl_c_stops_a_run_inside_its_blocks(run, ctrl_c):
    calls, threads = itertools.count(), threading.active_count()
    latest = []

    def drift(t, x):
        if len(x) > 100:
            latest.append(t)
            count = next(calls)
            assert count < 2000, "the run goes on"
            if count == 5:
                ctrl_c()
            threading.Event().wait(0.01)
        return 0 * x

    with pytest.raises(KeyboardInterrupt):
        run(SDE.replace(drift=drift, T=20), first, n_samples=1e6, workers=2, progress=False)
    assert max(latest) < 19 and threading.active_count() <= threads + 1  # tqdm has a monitor


@every_run
def test_an_interrupt_between_blocks_leaves_nothing_behind(run, monkeypatch, three_blas_threads):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("kolmo_solver._sampling.moments.Moments.__add__", interrupt)
    with pytest.raises(KeyboardInterrupt) as kept:  # as IPython keeps the traceback
        run(SDE, workers=2)
    assert kept.traceback and blas_threads() == {3}
    assert not [thread for thread in threading.enumerate() if "ThreadPool" in thread.name]


def test_overlapping_runs_give_blas_its_threads_back(three_blas_threads):
    """The first to start is the first to end."""
    started, ended, seen = [threading.Event(), threading.Event()], threading.Event(), set()

    def run(turn, wait_for):
        def drift(t, x):
            if len(x) > 100 and not started[turn].is_set():
                started[turn].set()
                assert wait_for.wait(30)
                seen.update(blas_threads())
            return 0 * x

        ks.simulate(SDE.replace(drift=drift), first, n_samples=500, progress=False)

    with ThreadPoolExecutor(2) as pool:
        early = pool.submit(run, 0, started[1])
        assert started[0].wait(30)
        late = pool.submit(run, 1, ended)
        early.result()
        ended.set()
        late.result()
    assert seen == {1} and blas_threads() == {3}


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

    ks.solve(SDE, first, n_samples=1e5, executor=Immediate(), workers=3)
    assert len(counts) > 30 and max(counts) == 6


def test_workers_build_the_kernel_once_and_none_is_sent(monkeypatch):
    sizes, built, build = [], [], Kernel.__init__

    class Pickling(Executor):
        def submit(self, *task):
            sizes.append(len(sent := pickle.dumps(task)))
            function, *arguments = pickle.loads(sent)
            (future := Future()).set_result(function(*arguments))
            return future

    monkeypatch.setattr(Kernel, "__init__", lambda *given: built.append(given[0]) or build(*given))
    sde = ks.SDE(-np.linspace(1, 2, 60), lambda t, x: 0 * x, 1, Q=np.eye(60) + 0.1, T=0.4)
    ks.solve(sde, first, n_samples=2000, executor=Pickling())
    assert len(sizes) > 1 and len(built) == 1 and max(sizes) < built[0].coupling.nbytes / 4


def test_the_direct_paths_run_on_the_executor_too():
    threads = set()

    def drift(t, x):
        if len(x) == 1234:
            threads.add(threading.current_thread().name.partition("_")[0])
        return -x

    with ThreadPoolExecutor(1, "mine") as pool:
        ks.solve(SDE.replace(drift=drift), first, n_samples=1234, executor=pool)
    assert threads == {"mine"}


def test_a_process_pool_takes_a_lambda_and_a_bank():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same(RUNS["solve"](SDE, executor=pool, bank=ks.NoiseBank(SDE)), RUNS["solve"](SDE))


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **loopback) as cluster:
        with Client(cluster) as client:
            yield client


@every_run
def test_dask_gives_the_result_of_threads(client, run):
    assert_same(run(SDE, executor=client.get_executor(), states_at=0.1), run(SDE, states_at=0.1))


@pytest.mark.parametrize("run", [ks.solve, ks.simulate])
def test_dask_passes_on_an_exception_in_the_drift(client, run):
    home = os.getpid()
    sde = SDE.replace(drift=lambda t, x: x * (1 // (os.getpid() == home)))
    with pytest.raises(ZeroDivisionError):
        run(sde, lambda x: x[:, 0], executor=client.get_executor())


def test_dask_gets_large_samples_once(client, monkeypatch):
    sde = ks.SDE(-1, lambda t, x: 0, np.random.default_rng(0).normal(size=(15_000, 100)), T=0.02)
    executor, sizes, submit = client.get_executor(), [], client.submit

    def measured(function, *arguments, **options):
        sizes.append(len(pickle.dumps(arguments)))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(client, "submit", measured)
    remote = ks.simulate(sde, lambda x: x[:, 0], executor=executor)
    assert len(sizes) > 5 and sorted(sizes)[-2] < sde.x0.nbytes / 20
    assert np.array_equal(remote.u, ks.simulate(sde, first).u)


def test_dask_survives_the_loss_of_every_copy_of_large_samples(client, tmp_path):
    home, marker = os.getpid(), tmp_path / "lost"

    def drift(t, x):
        """Each worker dies once, so that no copy of x0 is left."""
        if os.getpid() in first_workers and len(x) > 100:
            marker.touch()
            os._exit(1)
        return 0

    client.wait_for_workers(2)
    first_workers = set(client.run(os.getpid).values()) - {home}
    sde = ks.SDE(-1, drift, np.random.default_rng(0).normal(size=(15_000, 10)), T=0.02)
    remote = ks.simulate(sde, lambda x: x[:, 0], executor=client.get_executor())
    assert marker.exists() and np.array_equal(remote.u, ks.simulate(sde, first).u)


def test_an_executor_that_breaks_in_a_check_is_not_blamed_on_the_drift():
    class Breaking(ThreadPoolExecutor):
        def submit(self, function, job, *arguments):
            if type(job).__name__ == "partial":
                raise OSError("the cluster is gone")
            return super().submit(function, job, *arguments)

    with Breaking() as pool, pytest.raises(OSError, match="the cluster is gone"):
        ks.solve(SDE, first, n_samples=500, shift="fitted", executor=pool)


def test_no_block_fails_on_a_worker_when_time_runs_out(client):
    def failures():
        return sum("Compute Failed" in str(log) for log in client.get_worker_logs().values())

    def drift(t, x):
        threading.Event().wait(0.02 * (len(x) > 100))
        return -x

    client.run(lambda dask_worker: dask_worker._deque_handler.deque.clear())
    with pytest.warns(ks.ReliabilityWarning, match="max_seconds"):
        sde = SDE.replace(drift=drift)
        ks.estimate(sde, lambda x: x[:, 0], max_seconds=0.5, executor=client.get_executor())
    client.gather(client.map(abs, range(8)))  # each worker has ended its block
    assert failures() == 0


def test_dask_reuses_nothing_of_an_earlier_call(client, tmp_path):
    """The two calls look alike to Dask, and the first one's traceback is still held."""
    home, setting = os.getpid(), tmp_path / "push"

    def drift(t, x):
        return 0 * x + (1 if os.getpid() == home else float(setting.read_text()))

    sde = SDE.replace(drift=drift)
    setting.write_text("a typo")
    with pytest.raises(ValueError, match="a typo") as kept:
        RUNS["simulate"](sde, executor=client.get_executor())
    setting.write_text("1")
    assert_same(RUNS["simulate"](sde, executor=client.get_executor()), RUNS["simulate"](sde))
    assert kept.traceback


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
