"""A random x0, in any of its forms, as one function of (rng, n, d)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _checks as checks
from .._checks import Array
from .functions import require_signature, swapped

StartSampler = Callable[[np.random.Generator, int, int], Any]

TRIAL = 17  # draws


def parse(x0: Any) -> tuple[Any, StartSampler | None, int | None]:
    """x0 as it is kept, its sampler if it is random, and the dimension if it implies one."""
    if _is_law(x0):
        shape = np.shape(_sample(x0, np.random.default_rng(0), ()))
        return x0, partial(_from_law, x0), shape[-1] if shape else None
    if isinstance(x0, list | tuple) and any(map(_is_law, x0)):
        laws = tuple(law if _is_law(law) else checks.number("An entry of x0", law) for law in x0)
        return laws, partial(_from_laws, laws), len(laws)
    if callable(x0):
        require_signature("x0", x0, "rng", "n")
        if advice := swapped("x0", x0, "rng", "n"):
            raise TypeError(advice)
        one, again = (checks.real_array("x0", x0(np.random.default_rng(0), TRIAL)) for _ in "12")
        if not np.array_equal(one, again):
            raise ValueError(
                "x0(rng, n) gives other draws for the same rng, so no seed could repeat a result. "
                "Draw from its argument: rng.normal(size=(n, d)), not np.random.normal."
            )
        if one.shape[:1] != (TRIAL,):
            raise ValueError(
                f"x0 gave shape {one.shape} for n={TRIAL} draws, but must give (n, d): one start a "
                "row, as rng.normal(size=(n, d)) or np.stack([q, p], axis=1) does."
            )
        return x0, partial(_from_function, x0), one.shape[-1] if one.ndim > 1 else None
    points = checks.real_array("x0", x0)
    if points.ndim > 2 or points.size == 0:
        raise ValueError(f"x0 has shape {points.shape}; pass one state (d,), or samples (k, d).")
    if points.ndim == 2 and len(points) > 1:
        return points, partial(_from_samples, points), points.shape[1]
    return (points.ravel(), None, points.size) if points.ndim else (points, None, None)


def draw(sampler: StartSampler, rng: np.random.Generator, n: int, d: int) -> Array:
    """n starts, of shape (n, d)."""
    points = checks.real_array("x0", sampler(rng, n, d))
    if points.shape != (n, d) and not (d == 1 and points.shape == (n,)):
        raise ValueError(
            f"x0 gave shape {points.shape} for n={n} draws, but must give ({n}, {d}): "
            "one start a row, as rng.normal(size=(n, d)) does."
        )
    return points.reshape(n, d)


def restore(x0: Any) -> None:
    """Undo what pickle and deepcopy do to each scipy.stats.Normal inside x0.

    They make it a standard normal, which still holds the parameters, and ignores them.
    """
    if isinstance(x0, list | tuple):
        for part in x0:
            restore(part)
    elif hasattr(x0, "icdf"):
        attributes = getattr(x0, "__dict__", {})
        if type(x0).__name__ == "StandardNormal" and attributes.get("_original_parameters"):
            x0.__class__ = type(x0).__base__
        restore(list(attributes.values()))


def _from_function(function: Any, rng: np.random.Generator, n: int, d: int) -> Any:
    return function(rng, n)


def _from_samples(points: Array, rng: np.random.Generator, n: int, d: int) -> Array:
    return points[rng.integers(len(points), size=n)]


def _from_law(law: Any, rng: np.random.Generator, n: int, d: int) -> Any:
    """A law of one variable gives independent coordinates."""
    if hasattr(getattr(law, "dist", law), "ppf") or hasattr(law, "icdf"):
        return _sample(law, rng, (n, d))
    return np.reshape(_sample(law, rng, (n,)), (n, -1))


def _from_laws(laws: tuple[Any, ...], rng: np.random.Generator, n: int, d: int) -> Any:
    return np.column_stack(
        [_sample(law, rng, (n,)) if _is_law(law) else np.full(n, law) for law in laws]
    )


def _is_law(x0: Any) -> bool:
    return hasattr(x0, "rvs") or (hasattr(x0, "icdf") and hasattr(x0, "sample"))


def _sample(law: Any, rng: np.random.Generator, shape: tuple[int, ...]) -> Any:
    """From scipy.stats.norm(...) and its like, or from the newer scipy.stats.Normal(...)."""
    if hasattr(law, "rvs"):
        return law.rvs(random_state=rng, **{"size": shape} if shape else {})
    # The newer kind appends the shape of its parameters.
    return law.sample(shape[: len(shape) - np.ndim(law.median())], rng=rng)
