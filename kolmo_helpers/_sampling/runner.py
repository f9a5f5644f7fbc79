"""Run blocks on threads or on an executor, and hand back their results in order."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .. import _checks as checks
from .._machine import cores

Result = TypeVar("Result")
Tick = Callable[[], None]  # a job calls it after each step: progress, and a chance to stop
Job = Callable[[int, Tick], Result]

REMOTE_WORKERS = 16  # assumed for an executor, which has no standard way to tell its size
BAR_DELAY = 1.0  # seconds before a progress bar appears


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

    def map(self, job: Job[Result], blocks: int, ticks: int, label: str) -> Iterator[Result]:
        """job(0), ..., job(blocks - 1), with at most two a worker in flight."""
        stopped, lock = threading.Event(), threading.Lock()
        done = 0

        def tick() -> None:
            nonlocal done
            if stopped.is_set():
                raise CancelledError
            with lock:
                done += 1

        pending: deque[Future[Result]] = deque()
        with ExitStack() as stack:
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            bar = stack.enter_context(self._bar(blocks * ticks, label))
            pool = self.executor or stack.enter_context(ThreadPoolExecutor(self.workers))
            local = isinstance(pool, ThreadPoolExecutor)
            task = (_run, job, tick) if local else (_run_remotely, _Parcel(job))
            try:
                for block in range(blocks):
                    for ahead in range(block + len(pending), min(blocks, block + 2 * self.workers)):
                        pending.append(pool.submit(*task, ahead))
                    while not pending[0].done():
                        wait([pending[0]], timeout=0.1)  # a short wait lets Ctrl-C through
                        bar.update((done if local else block * ticks) - bar.n)
                    yield pending.popleft().result()
            finally:
                stopped.set()
                for future in pending:
                    future.cancel()

    def _bar(self, total: int, label: str) -> "tqdm[Any]":
        return tqdm(
            total=total,
            desc=label,
            delay=BAR_DELAY,
            leave=False,
            disable=not self.progress or os.environ.get("TQDM_DISABLE", "0") not in ("", "0"),
            # Jupyter paints the error stream red.
            file=sys.stdout if "ipykernel" in type(sys.stdout).__module__ else sys.stderr,
            bar_format="{desc} {percentage:3.0f}%|{bar:30}| {elapsed} done, {remaining} left",
        )


class _Parcel(Generic[Result]):
    """A job that any executor can send, even when it holds a lambda."""

    def __init__(self, job: Job[Result]) -> None:
        self.job = job

    @cached_property
    def _packed(self) -> bytes:
        return bytes(cloudpickle.dumps(self.job))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed,)


def _unpack(packed: bytes) -> _Parcel[Any]:
    return _Parcel(cloudpickle.loads(packed))


def _run(job: Job[Result], tick: Tick, block: int) -> Result:
    keep_heap()
    with np.errstate(all="ignore"):  # overflow is reported once, with its time
        return job(block, tick)


def _run_remotely(parcel: _Parcel[Result], block: int) -> Result:
    with _thread_pools().limit(limits=1, user_api="blas"):
        return _run(parcel.job, lambda: None, block)


@cache
def _thread_pools() -> Any:
    """BLAS is held to one thread during a run, since the blocks already fill the cores."""
    return ThreadpoolController()


@cache
def keep_heap() -> None:
    """Stop glibc from returning a drift's temporaries to the system after every call.

    Freeing one large array raises its trimming threshold for good (see mallopt(3)). Without
    this, page faults make a NumPy drift several times slower. Elsewhere it has no effect.
    """
    np.empty(30_000_000, np.uint8)
