"""Run blocks on threads or on an executor, and hand back their results in order."""

import math
import operator
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial, reduce
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from .. import _checks as checks
from .._machine import cores
from .remote import LargeArrays, PickledJob

Result = TypeVar("Result")
Tick = Callable[..., None]  # a job calls it after each step: progress, and a chance to stop
Job = Callable[[int, Tick], Result]

REMOTE_WORKERS = 16  # assumed for an executor, which has no standard way to tell its size
BAR_DELAY = 1.0  # seconds before a progress bar appears
BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} done, {remaining} left"

_blas_lock = threading.Lock()
_blas_holders, _blas_limit = 0, ExitStack()


@dataclass(frozen=True)
class Runner:
    workers: int
    executor: Executor | None
    progress: bool

    @classmethod
    def of(cls, workers: int | None, executor: Executor | None, progress: bool) -> "Runner":
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, but got "
                f"{type(executor).__name__}. For Dask, pass client.get_executor()."
            )
        if workers is None:
            workers = cores() if executor is None else REMOTE_WORKERS
        return cls(checks.whole("workers", workers, 1), executor, progress)

    def at_once(self, blocks: int) -> int:
        """How many blocks may be in this machine's memory together."""
        return min(blocks, self.workers if self.executor is None else cores())

    def total(self, job: Job[Result], blocks: int, ticks: int, label: str) -> Result:
        with self.start(label, blocks * ticks) as run:
            return run.total(job, blocks)

    @contextmanager
    def start(self, label: str, ticks: int, deadline: float = math.inf) -> Iterator["Run"]:
        """However it is left, no block goes on, and threads, bar and BLAS are as before."""
        with ExitStack() as stack:
            stack.enter_context(one_blas_thread())
            hidden = not self.progress or bool(os.environ.get("TQDM_DISABLE"))  # also in Jupyter
            shown: dict[str, Any] = {"delay": BAR_DELAY, "disable": hidden}
            bar = tqdm(total=ticks, desc=label, leave=False, miniters=0, bar_format=BAR, **shown)
            stack.enter_context(bar)
            pool = self.executor or stack.enter_context(ThreadPoolExecutor(self.workers))
            run = Run(pool, self.workers, bar, Ticker(deadline))
            stack.callback(run.stop)
            yield run


class OutOfTime(CancelledError):
    """The deadline has passed, or cannot be kept."""


class Ticker:
    """A Tick. It counts work, and ends it once the run has stopped or the deadline has passed."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline  # by time.monotonic
        self.count = 0
        self.stopped = False
        self._lock = threading.Lock()

    def __call__(self, amount: int = 1) -> None:
        with self._lock:
            self.count += amount
        if self.stopped:
            raise CancelledError
        if time.monotonic() > self.deadline:
            raise OutOfTime


class Run:
    """Threads or an executor at work, under one progress bar."""

    def __init__(self, pool: Executor, workers: int, bar: tqdm, tick: Ticker) -> None:
        self.pool, self.workers, self.bar, self.tick = pool, workers, bar, tick
        self.pending: deque[Future[Any]] = deque()
        self.large = LargeArrays(pool)

    def map(
        self, job: Job[Result], blocks: int, watch: Callable[[], None] = lambda: None
    ) -> Iterator[Result]:
        """job(0), ..., job(blocks - 1), with at most two a worker in flight.

        `watch` is called while waiting, and may raise.
        """
        local = isinstance(self.pool, ThreadPoolExecutor)
        pickled, arrays = (None, []) if local else PickledJob.of(job, self.large)
        pending = self.pending
        for block in range(blocks):
            for ahead in range(block + len(pending), min(blocks, block + 2 * self.workers)):
                if pickled is None:
                    pending.append(self.pool.submit(_run, job, self.tick, ahead))
                else:  # another machine has another clock
                    seconds = self.tick.deadline - time.monotonic()
                    pending.append(
                        self.pool.submit(_run_remotely, pickled, seconds, ahead, *arrays)
                    )
            while not pending[0].done():
                wait([pending[0]], timeout=0.1)  # a short wait lets Ctrl-C through
                self.bar.update(min(self.tick.count, self.bar.total) - self.bar.n)
                self.tick(0)
                watch()
            result, ticks = pending.popleft().result()
            self.tick(ticks)
            if isinstance(result, OutOfTime):
                raise result
            yield result

    def each(
        self, jobs: Sequence[tuple[Job[Result], int]], watch: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[int, Result]]:
        """The same for several (job, blocks), with no worker idle between them.

        Each result comes with the index of its job.
        """
        return self.map(partial(_in_turn, jobs), sum(blocks for _, blocks in jobs), watch)

    def total(self, job: Job[Result], blocks: int) -> Result:
        """The blocks' results added in order, so that it does not matter who computed what."""
        return reduce(operator.iadd, self.map(job, blocks))

    def totals(self, jobs: Sequence[tuple[Job[Any], int]]) -> list[Any]:
        results = (result for _, result in self.each(jobs))
        return [reduce(operator.iadd, islice(results, blocks)) for _, blocks in jobs]

    def stop(self) -> None:
        self.tick.stopped = True
        while self.pending:
            self.pending.pop().cancel()


def _in_turn(jobs: Sequence[tuple[Job[Any], int]], block: int, tick: Tick) -> tuple[int, Any]:
    index = 0
    while block >= jobs[index][1]:
        block -= jobs[index][1]
        index += 1
    job, _ = jobs[index]
    return index, job(block, tick)


def _run(job: Job[Result], tick: Tick, block: int) -> tuple[Result, int]:
    """The result, and the ticks that are still to be counted."""
    tick(0)
    keep_heap()
    with one_blas_thread(), np.errstate(all="ignore"):  # overflow is reported once, with its time
        return job(block, tick), 0


def _run_remotely(pickled: PickledJob, seconds: float, block: int, *arrays: Any) -> tuple[Any, int]:
    tick = Ticker(time.monotonic() + seconds)
    try:
        result, _ = _run(pickled.open(arrays), tick, block)
    except OutOfTime as late:  # raised, it would be logged as a failure of the worker's
        result = late
    return result, tick.count


@cache
def keep_heap() -> None:
    """Stop glibc from returning a drift's temporaries to the system after every call.

    Freeing one large array raises its trimming threshold for good (see mallopt(3)). Without
    this, page faults make a NumPy drift several times slower. Elsewhere it has no effect.
    """
    np.empty(30_000_000, np.uint8)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since the blocks already fill the cores.

    Holders may overlap in any order: the first sets the process's limit, and the last lifts it.
    Some builds keep a limit for each thread, so every holder also sets its own.
    """
    global _blas_holders
    try:
        with _blas_lock:
            _blas_holders += 1
            if _blas_holders == 1:
                _elsewhere(lambda: _blas_limit.enter_context(_limit_blas()))
        with _limit_blas():
            yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if _blas_holders == 0:
                _elsewhere(_blas_limit.close)


def _elsewhere(action: Callable[[], Any]) -> None:
    """threadpoolctl lets no other thread lift a limit while the one that set it is alive."""
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


def _limit_blas() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    return ThreadpoolController()
