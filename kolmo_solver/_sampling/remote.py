"""Getting a job to other processes."""

import io
import pickle
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import cloudpickle
import numpy as np

Built = TypeVar("Built")

LARGE_BYTES = 1_000_000  # from which an array is worth sending on its own

_lock = threading.Lock()
_opened: dict[str, Any] = {}  # in a worker: the latest job, by its token


class LargeArrays:
    """The large arrays of a run's jobs, such as samples for x0. They travel beside each job.

    Dask can keep an array on its workers, so there each is sent once, and not with every block. It
    goes as the result of a task: unlike scattered data, Dask makes that again if a worker dies.
    """

    def __init__(self, executor: Executor) -> None:
        self.client: Any = getattr(executor, "_client", None)
        self.arrays: dict[int, tuple[Any, Any]] = {}  # by id: the array, and what stands for it

    def handle(self, array: Any) -> Any:
        """An argument for `submit` that reaches the worker as this array."""
        if id(array) not in self.arrays:
            handle = array
            if hasattr(self.client, "scatter"):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")  # it advises scatter
                    handle = self.client.submit(np.asarray, array, pure=False)
            self.arrays[id(array)] = array, handle
        return self.arrays[id(array)][1]


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.large: dict[int, Any] = {}  # the arrays that it has left out, by id

    def persistent_id(self, value: Any) -> int | None:
        if type(value) is not np.ndarray or value.nbytes < LARGE_BYTES or value.dtype.hasobject:
            return None
        self.large[id(value)] = value
        return list(self.large).index(id(value))

    def reducer_override(self, value: Any) -> Any:
        """Unpickling calls scipy's Normal.__new__ with no arguments, which gives a standard normal.

        Protocol 1 calls object.__new__ instead.
        """
        if type(value) is getattr(sys.modules.get("scipy.stats"), "Normal", None):
            return value.__reduce_ex__(1)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, packed: bytes, arrays: Sequence[Any]) -> None:
        super().__init__(io.BytesIO(packed))
        self.arrays = arrays

    def persistent_load(self, index: int) -> Any:
        array = self.arrays[index]
        return array if array.flags.writeable else array.copy()  # compiled code may require that


@dataclass(frozen=True)
class PickledJob:
    """A job that any executor can send, even when it holds a lambda."""

    token: str  # Dask reuses a task whose arguments it has seen, so no two jobs may look alike
    packed: bytes

    @classmethod
    def of(cls, job: Any, large: LargeArrays) -> tuple["PickledJob", list[Any]]:
        """With the handles of its large arrays."""
        with io.BytesIO() as file:
            (pickler := _Pickler(file)).dump(job)
            handles = [large.handle(array) for array in pickler.large.values()]
            return cls(uuid.uuid4().hex, file.getvalue()), handles

    def open(self, arrays: Sequence[Any]) -> Any:
        """The job, which a worker unpacks once for all its blocks."""
        with _lock:
            if self.token not in _opened:
                _opened.clear()
                _opened[self.token] = _Unpickler(self.packed, arrays).load()
            return _opened[self.token]


class Lazy(Generic[Built]):
    """A large value that never travels: each process builds it once, on first use."""

    def __init__(self, build: Callable[..., Built], *arguments: Any) -> None:
        self._recipe, self._lock = (build, *arguments), threading.Lock()

    def __call__(self) -> Built:
        with self._lock:
            return self._value

    @cached_property
    def _value(self) -> Built:
        build, *arguments = self._recipe
        return build(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lazy, self._recipe
