"""The reference: simulate the nonlinear equation itself.

Each scheme takes states x at time 0, a step h, and standard normals for every step. It yields the
states after each step.
"""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from . import _checks as checks
from .equations import Equation, Observable
from .results import Estimate, blocks, generator, mean_and_stderr, sum_and_squares

BLOCK = 30_000  # numbers in the states of a block of paths, which then stay in the cache


def euler_maruyama(eq: Equation, x: NDArray, h: float, normals: Iterable) -> Iterator[NDArray]:
    """The paper's (3.1). It is stable only if h < 2 / |A| in every mode."""
    for i, normal in enumerate(normals):
        x = x + h * (eq.A * x + eq.B0(i * h, x)) + eq.sigma * np.sqrt(h) * normal
        yield x


def exponential_euler(eq: Equation, x: NDArray, h: float, normals: Iterable) -> Iterator[NDArray]:
    """A and the noise are exact, and B0 is held over the step. It has order one, for any A."""
    decay, G0, _ = responses(eq.A, h)
    spread = np.sqrt(eq.Q(h))
    for i, normal in enumerate(normals):
        x = decay * x + G0 * eq.B0(i * h, x) + spread * normal
        yield x


def exponential_trapezoid(
    eq: Equation, x: NDArray, h: float, normals: Iterable
) -> Iterator[NDArray]:
    """Exponential Euler, corrected for the change in B0 over the step. It has order two."""
    decay, G0, G1 = responses(eq.A, h)
    spread = np.sqrt(eq.Q(h))
    before = eq.B0(0.0, x)
    for i, normal in enumerate(normals):
        predicted = decay * x + G0 * before + spread * normal
        after = eq.B0((i + 1) * h, predicted)
        x = predicted + G1 * (after - before)
        before = after
        yield x


def responses(A: NDArray, h: float) -> tuple[NDArray, NDArray, NDArray]:
    """How x' = A x + b responds after a time h: to x(0) = 1, to b = 1, and to b = t / h."""
    z = A * h
    is_small = np.abs(z) < 1e-4  # there the exact formula cancels, and its Taylor series serves
    ramp = np.where(is_small, 1 / 2 + z / 6, (exprel(z) - 1) / np.where(is_small, 1, z))
    return np.exp(z), h * exprel(z), h * ramp


SCHEMES = {
    "euler-maruyama": euler_maruyama,
    "exponential-euler": exponential_euler,
    "exponential-trapezoid": exponential_trapezoid,
}


def trajectories(
    eq: Equation,
    t: NDArray,
    n: int,
    rng: np.random.Generator,
    substeps: int = 1,
    method: str = "exponential-trapezoid",
) -> Iterator[NDArray]:
    """The states X of n paths at each of the times t = 0, dt, ..., by steps of dt / substeps."""
    dt, substeps = checks.step(t), checks.whole("substeps", substeps)
    scheme = checks.option("method", method, SCHEMES)
    if scheme is euler_maruyama:
        checks.stable(eq.A, dt, substeps)
    # Each mode's paths lie together in memory, where NumPy is faster for a small d.
    x = np.tile(eq.x0[:, None], n).T
    normals = (rng.standard_normal((eq.d, n)).T for _ in range((len(t) - 1) * substeps))
    yield x
    yield from islice(scheme(eq, x, dt / substeps, normals), substeps - 1, None, substeps)


@np.errstate(all="ignore")  # an overflow is reported once, and in words
def simulate(
    eq: Equation,
    phi: Observable,
    *,
    n_samples: int = 10_000,
    dt: float = 0.01,
    substeps: int = 1,
    method: str = "exponential-trapezoid",
    seed: int = 0,
    progress: bool = True,
) -> Estimate:
    """u(t) = E[phi(X_t)] at t = 0, dt, ..., T, as an Estimate from paths of the equation.

    eq : the Equation.
    phi : maps a batch of states to one number for each.
    n_samples : the number of paths.
    dt : the distance between the times of the answer. It must divide T.
    substeps : the number of steps in each dt.
    method : "exponential-trapezoid", "exponential-euler", or the paper's "euler-maruyama".
    seed : the same seed gives the same result. The noise is independent of that of `solve`.
    progress : whether a run of over a second shows a bar.
    """
    n, steps, observe = checks.question(eq, Equation, phi, n_samples, dt)
    checks.room(n * eq.d + 10 * steps, work=n * eq.d * steps * checks.whole("substeps", substeps))
    t = np.linspace(0, eq.T, steps + 1)
    rng = generator(seed, stream=1)

    at_start = observe(eq.x0[None])[0]  # sums of squares about it do not cancel
    sums = np.zeros((2, len(t)))
    states = np.empty((n, eq.d))
    for block in blocks(n, BLOCK // eq.d, progress):
        for j, x in enumerate(trajectories(eq, t, len(block), rng, substeps, method)):
            sums[:, j] += sum_and_squares(observe(x) - at_start)
        checks.finite("The simulation", x.sum() + sums.sum(), "raise substeps")
        states[block] = x
    u, stderr = mean_and_stderr(sums[0], sums[1], n)
    return Estimate(t=t, u=at_start + u, stderr=stderr, states=states)
