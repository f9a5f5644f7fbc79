"""BLAS is held to one thread during a run, since the blocks already fill the cores."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_blas_lock = threading.Lock()
_blas_holders, _blas_limit = 0, ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Holders may overlap in any order: the first sets the process's limit, and the last lifts it.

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
