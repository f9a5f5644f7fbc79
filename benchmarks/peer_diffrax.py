"""diffrax's ShARK, which its docs advise for additive noise: compiled, in float64, on all cores.

A batch of paths is one long state on one `UnsafeBrownianPath` with "rbg" keys. That is faster
than `vmap` over paths, which derives new keys for every path at every step.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

from kolmo_solver._checks import Array
from kolmo_solver._machine import cores

from . import schemes
from .cases import Case
from .timing import timed

jax.config.update("jax_enable_x64", True)

BATCH = 30_000  # numbers in one batch


def _cubic(a: Array, x: Any) -> Any:
    gap = 2 - x
    largest = (gap * gap).max(axis=0)  # as our drift has it; with abs and powers it is slower
    return a * x + gap * gap * gap * (4 / (4 + largest * jnp.sqrt(largest)))


def _dyadic(a: Array, x: Any) -> Any:
    rate, one = -a[:-1] * x[:-1], jnp.ones_like(x[:1])
    return a * x + jnp.vstack([2 * one, rate * x[:-1]]) - jnp.vstack([rate * x[1:], 0 * one])


def _lorenz(a: Array, state: Any) -> Any:
    x, y, z = state
    return jnp.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


FIELDS: dict[str, Callable[[Array, Any], Any]] = {  # A x + drift, for states of shape (d, n)
    "cubic100": _cubic,
    "dyadic": _dyadic,
    "lorenz": _lorenz,
}


class Shark:
    """At least so many paths, in equal batches, as many for each core."""

    def __init__(self, case: Case, paths: int) -> None:
        self.case = case
        self.batches = cores() * math.ceil(paths * case.sde.d / BATCH / cores())
        self.batch = math.ceil(paths / self.batches)
        self.paths = self.batch * self.batches
        self.compiling, self.compiled = timed(
            lambda: jax.jit(self._solve).lower(_key(0), 1.0, 1.0).compile()
        )
        self._require_the_scheme_of_the_findings()

    def __call__(self, dt: float, steps: int, seed: int) -> Array:
        """phi on each path, after so many steps."""

        def values(key: Any) -> Array:
            return np.asarray(self.case.phi(np.asarray(self.compiled(key, dt, dt * steps)).T))

        with ThreadPoolExecutor(cores()) as pool:
            parts = pool.map(values, jax.random.split(_key(seed), self.batches))
            return np.concatenate(list(parts))

    def _brownian(self, key: Any) -> Any:
        shape = (self.case.sde.d * self.batch,)
        return diffrax.UnsafeBrownianPath(shape, key, diffrax.SpaceTimeLevyArea)

    def _solve(self, key: Any, dt: Any, end: Any) -> Any:
        sde, field = self.case.sde, FIELDS[self.case.key]
        start = jnp.repeat(sde.x0, self.batch)
        drift = diffrax.ODETerm(lambda t, x, _: field(sde.A[:, None], x.reshape(sde.d, -1)).ravel())
        noise = diffrax.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(jnp.full(start.shape, sde.sigma)),
            self._brownian(key),
        )
        solution = diffrax.diffeqsolve(
            diffrax.MultiTerm(drift, noise),
            diffrax.ShARK(),
            t0=0.0,
            t1=end,
            dt0=dt,
            y0=start,
            adjoint=diffrax.ForwardMode(),
            max_steps=None,
        )
        return solution.ys[0].reshape(sde.d, -1)

    def _require_the_scheme_of_the_findings(self) -> None:
        """Its bias was measured in NumPy, so both must take the same steps on the same noise."""
        h, brownian = 2.0**-13, self._brownian(_key(0))
        sde = self.case.sde.replace(T=2 * h)
        draws = [brownian.evaluate(j * h, (j + 1) * h, use_levy=True) for j in range(2)]
        noise = sde.sigma * np.array([[draw.W for draw in draws], [draw.H for draw in draws]])
        ours = schemes.final_states(sde, schemes.SHARK, noise.reshape(2, 2, sde.d, -1))
        np.testing.assert_allclose(self.compiled(_key(0), h, 2 * h).T, ours, rtol=0, atol=1e-12)


def _key(seed: int) -> Any:
    return jax.random.key(seed, impl="rbg")
