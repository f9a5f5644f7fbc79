"""How the hot loops are compiled.

Each loop lives in the file of its one caller, and uses no compiled function or constant of another
file, since numba's cache misses edits there. All are serial and release the GIL; threads come from
the caller. Paths are the innermost axis everywhere, so that the inner loops vectorise.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    # Sums may be reordered, but NaN and infinity keep their meaning: they reveal overflow.
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written, as on many cluster nodes
        return cast(Function, njit(**options)(function))
