"""Navier-Stokes beside exponax, in microseconds for each path and step.

Both take exponential Euler steps in float64, on the same grid and on all cores. The comparison
favours exponax: it draws no noise, observes nothing and stays in Fourier space, while our time is
that of the whole of `simulate`.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import kolmo_solver as ks
from kolmo_solver._checks import Array
from kolmo_solver._machine import cores

from .pages import table
from .timing import Counted, Effort, in_turns

NU, DT, STEPS, ROUNDS = 0.1, 0.01, 20, 3
SIZES = [(4, 8192), (16, 512), (56, 128)]  # modes, paths
BATCH = 2**15  # grid values in one batch of exponax


def measure(effort: Effort) -> dict[str, str]:
    header = ["d", "Grid", "`simulate`, µs", "The same, over the check's steps too", "exponax, µs"]
    sizes = [(4, 512)] if effort.small else SIZES
    return {"fluids": table(header, [_row(modes, n, effort) for modes, n in sizes])}


def _row(modes: int, n: int, effort: Effort) -> list[object]:
    torus = ks.Torus(modes, ndim=2, zero_mean=True)
    x0 = np.random.default_rng(0).standard_normal(torus.d) / np.sqrt(-torus.laplacian)
    sde = ks.models.navier_stokes(torus, nu=NU, x0=x0, T=STEPS * DT)
    simulate = partial(ks.simulate, dt=DT, method="exponential-euler", progress=False)
    w = torus.to_grid(x0)

    # exponax keeps a square of modes and we keep a disc, so only the first step is the same.
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        quiet = simulate(sde.replace(sigma=1e-12, T=DT), lambda x: x, n_samples=2).u[-1]
    theirs = np.fft.irfft2(_exponax(modes, w, 1, 1)()[0, 0], w.shape)
    np.testing.assert_allclose(torus.from_grid(theirs), quiet, rtol=0, atol=1e-10)

    runs: dict[str, Callable[[], Any]] = {
        "ours": partial(simulate, sde, lambda x: x[:, 0], n_samples=n),
        "peer": _exponax(modes, w, n, STEPS),
    }
    seconds = np.min(list(in_turns(runs, effort.repeats(ROUNDS)).values()), axis=1)
    ours, peer = seconds * 1e6 / (n * STEPS)
    simulate((counted := Counted(sde)).sde, lambda x: x[:, 0], n_samples=n)
    grid = " × ".join(map(str, w.shape))
    return [
        f"{torus.d:,}",
        grid,
        *(f"{t:,.1f}" for t in (ours, ours * n * STEPS / counted.states, peer)),
    ]


def _exponax(modes: int, w: Array, n: int, steps: int) -> Callable[[], Array]:
    """Compiled and vectorised, from n copies of w. Batches run on one thread a core."""
    import exponax
    import jax

    jax.config.update("jax_enable_x64", True)
    stepper = exponax.stepper.NavierStokesVorticity(
        2,
        2 * np.pi,
        len(w),
        DT,
        diffusivity=NU,
        order=1,
        vorticity_convection_scale=-1.0,  # its vorticity is u_y - v_x, the opposite of ours
        dealiasing_fraction=(modes + 1.5) / (len(w) // 2),  # keeps wave numbers up to `modes`
    )
    batch = min(n, 2 ** max(0, round(np.log2(BATCH / w.size))))
    start = jax.numpy.asarray(np.tile(np.fft.rfft2(w), (batch, 1, 1, 1)))
    paths = jax.jit(jax.vmap(exponax.repeat(stepper.step_fourier, steps))).lower(start).compile()

    def run() -> Array:
        with ThreadPoolExecutor(cores()) as pool:
            return list(pool.map(lambda _: np.asarray(paths(start)), range(n // batch)))[0]

    return run
