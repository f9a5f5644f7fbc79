"""BLAS is held to one thread during a run, since the blocks already fill the cores."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders, _shared = 0, ExitStack()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Holders may overlap in any order: the first sets the process's limit, and the last lifts it.

    Some builds keep a limit for each thread, so every holder also sets its own.
    """
    global _holders
    try:
        with _lock:
            _holders += 1
            if _holders == 1:
                _elsewhere(lambda: _shared.enter_context(_limit()))
        with _limit():
            yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _elsewhere(_shared.close)


def _elsewhere(action: Callable[[], Any]) -> None:
    """threadpoolctl lets no other thread lift a limit while the one that set it is alive."""
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


def _limit() -> Any:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> Any:
    return ThreadpoolController()
