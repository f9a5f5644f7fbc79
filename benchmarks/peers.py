"""The rivals. Each returns P(|X_t| >= 1) at t = 0, 0.01, ..., 1 for the bounded cubic model."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import kolmo_helpers as kh
from kolmo_helpers._checks import Array
from kolmo_helpers._machine import cores

FINE_STEP = 1e-4  # Euler-Maruyama is unstable from 2e-4 at d = 100
TIMES = np.linspace(0, 1, 101)


def numpy_loop(sde: kh.SDE, n: int, seed: int = 0) -> Array:
    """Exponential Euler at step 0.01, as anyone would write it. It uses one core."""
    rng, a, dt = np.random.default_rng(seed), sde.A, 0.01
    decay, gain = np.exp(a * dt), np.expm1(a * dt) / a
    spread = np.sqrt(np.expm1(2 * a * dt) / (2 * a))
    x, u = np.tile(sde.x0, (n, 1)), [1.0]
    for t in TIMES[:-1]:
        x = decay * x + gain * np.asarray(sde.drift(t, x)) + spread * rng.standard_normal(x.shape)
        u.append(float(kh.observables.outside_unit_ball(x).mean()))
    return np.array(u)


def diffrax_euler(sde: kh.SDE, batch: int) -> tuple[Callable[[int], Array], float]:
    """A function of the number of paths, and the seconds that its compilation took.

    Compiled and vectorised, in float64, with the fast Brownian path for fixed steps and a
    diagonal noise operator. Batches run on one thread a core.
    """
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    jax.config.update("jax_enable_x64", True)

    def field(t: Any, x: Any, _: Any) -> Any:
        gap = 2 - x
        return sde.A * x + 4 * gap**3 / (4 + jnp.abs(gap).max() ** 3)

    def path(key: Any) -> Any:
        noise = diffrax.ControlTerm(
            lambda t, x, _: lineax.DiagonalLinearOperator(jnp.ones(sde.d)),
            diffrax.UnsafeBrownianPath((sde.d,), key),
        )
        return diffrax.diffeqsolve(
            diffrax.MultiTerm(diffrax.ODETerm(field), noise),
            diffrax.Euler(),
            t0=0.0,
            t1=1.0,
            dt0=FINE_STEP,
            y0=jnp.asarray(sde.x0),
            saveat=diffrax.SaveAt(
                ts=jnp.asarray(TIMES), fn=lambda t, x, _: jnp.where(x @ x >= 1, 1.0, 0.0)
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=round(1 / FINE_STEP) + 10,
        ).ys

    def keys(seed: int) -> Any:
        return jax.random.split(jax.random.key(seed), batch)

    start = time.perf_counter()
    paths = jax.jit(jax.vmap(path)).lower(keys(0)).compile()
    compiling = time.perf_counter() - start

    def run(n: int) -> Array:
        with ThreadPoolExecutor(cores()) as pool:
            parts = pool.map(lambda seed: np.asarray(paths(keys(seed))), range(n // batch))
            return np.concatenate(list(parts)).mean(axis=0)

    return run, compiling


def sdeint_euler(sde: kh.SDE, n: int) -> Array:
    """sdeint integrates one path at a time, on one core."""
    import sdeint

    rng, noise = np.random.default_rng(0), np.eye(sde.d)
    fine = np.linspace(0, 1, round(1 / FINE_STEP) + 1)

    def field(x: Array, t: float) -> Array:
        return sde.A * x + np.asarray(sde.drift(t, x[None]))[0]

    paths = (
        sdeint.itoEuler(field, lambda x, t: noise, sde.x0.copy(), fine, generator=rng)
        for _ in range(n)
    )
    return np.mean(
        [kh.observables.outside_unit_ball(x[:: len(fine) // 100]) for x in paths], axis=0
    )
