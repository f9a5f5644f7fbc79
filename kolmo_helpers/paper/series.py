"""The paper's method: sample a Gaussian process, and give each of its paths a weight.

    u(t) = E[phi(X_t)] = E[phi(Z_t) w_t],    Z = m + Y,    w = I^0 + I^1 + I^2 + ...

Here are its steps, which `average` takes for one block of paths after another:

    t = np.linspace(0, eq.T, 101)
    m, f = mean(eq, t)
    Y = fluctuation(eq, t, 200, np.random.default_rng(0))
    R = remainder(eq, t, m + Y, f)
    K = kernel(eq, t, Y, R)
    w = weights(K)

Paths such as Y and R have the shape (times, paths, d), and weights the shape (times, paths).
"""

from collections.abc import Callable, Iterable
from copy import copy
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _checks as checks
from .direct import exponential_trapezoid, responses
from .equations import Drift, Equation
from .results import mean_and_stderr

SUBSTEPS = 16  # of the mean in each dt, so that its error is far below that of the series
FORGOTTEN = np.exp(-25)  # a mode that has decayed by this factor adds nothing to K
NEGLIGIBLE = 1e-16  # a term of this size is lost in rounding, beside I^0 = 1


def no_shift(t: float, m: NDArray) -> float:
    """f = 0: the method of the authors' earlier paper."""
    return 0.0


def mean(eq: Equation, t: NDArray, shift: Drift | None = None) -> tuple[NDArray, NDArray]:
    """The Gaussian's mean m and its shift f, at the times t = 0, dt, ...: m' = A m + f(t, m).

    `shift` is f, and gets m as a batch of one. The paper's choice (1.5) is the drift itself, and
    then m is the deterministic flow x(t) of (1.6). Both have the shape (times, 1, d).
    """
    start = eq.x0[None]
    noiseless = copy(eq)  # the direct simulation's step solves it, if all its normals are 0
    noiseless.drift = eq.drift if shift is None else shift
    checks.of_time_and_state("shift(t, m)", noiseless.drift, start)
    h, steps = checks.step(t) / SUBSTEPS, (len(t) - 1) * SUBSTEPS
    m = np.array([start, *exponential_trapezoid(noiseless, start, h, np.zeros(steps))])
    f = np.array([noiseless.B0(i * h, m[i]) for i in range(steps + 1)])
    checks.solved(m, f, responses(eq.A, h), width=np.sqrt(eq.Q(t[-1])))
    return m[::SUBSTEPS], f[::SUBSTEPS]


def fluctuation(eq: Equation, t: NDArray, n: int, rng: np.random.Generator) -> NDArray:
    """n paths of Y = Z - m, the paper's W_A in (2.2), by its exact transitions from t[0] = 0."""
    dt = np.diff(t)[:, None]
    decay, spread = np.exp(eq.A * dt), np.sqrt(eq.Q(dt))
    normals = rng.standard_normal((n, len(dt), eq.d))  # path by path, so blocks change nothing
    Y = np.zeros((len(t), eq.d, n)).mT  # a mode's paths lie together, where NumPy is faster
    for j in range(len(dt)):
        Y[j + 1] = decay[j] * Y[j] + spread[j] * normals[:, j]
    return Y


def remainder(eq: Equation, t: NDArray, Z: NDArray, f: NDArray) -> NDArray:
    """R = B0(t, Z) - f, the paper's B: the part of the drift that the Gaussian lacks."""
    R = np.empty_like(Z)
    for j in range(len(t)):
        R[j] = eq.B0(t[j], Z[j]) - f[j]
    return R


def kernel(eq: Equation, t: NDArray, Y: NDArray, R: NDArray) -> NDArray:
    """The bracket of (2.6), which comes from (2.4), times dt. With tau = t_j - t_l,

        K[j, l] = dt < e^(tau A) R_l, Q_tau^-1 (Y_j - e^(tau A) Y_l) >    for l < j,

    and the rest is 0. There is one such matrix for each path: the shape is (paths, times, times).

    This corrects the printed (3.7), whose operators have the lag j - l + 1 between states that are
    j - l steps apart, and whose sum has a term l = j. Its weights do not have mean 1.
    """
    dt = checks.step(t)
    times, paths, _ = Y.shape
    tau = t[1:, None]  # the tables have a row for each lag j - l, from 1 on
    decay = np.exp(eq.A * tau)
    gain = dt * decay / eq.Q(tau)
    remembered = (decay > FORGOTTEN).sum(axis=1)
    slow_first = np.argsort(-eq.A)[: remembered.max()]
    Y, R, decay, gain = (array[..., slow_first] for array in (Y, R, decay, gain))

    RY = R * Y
    K = np.zeros((times, times, paths))
    for lag, k in enumerate(remembered, start=1):  # only the k slowest modes count
        g, e = gain[lag - 1, :k], decay[lag - 1, :k]
        # The bracket is multiplied out, so that R_l Y_l is formed once for all lags.
        diagonal = np.einsum("lpk,lpk,k->lp", R[:-lag, :, :k], Y[lag:, :, :k], g)
        diagonal -= np.einsum("lpk,k->lp", RY[:-lag, :, :k], g * e)
        l = np.arange(times - lag)
        K[l + lag, l] = diagonal
    return K.transpose(2, 0, 1)


def terms(K: NDArray, most: int) -> NDArray:
    """I^0 = 1, then I^(n+1) = K I^n: (2.6) by the left-point rule, of shape (terms, times, paths).

    K is strictly lower triangular, so the terms vanish in the end. We stop there, or at n = most.
    """
    paths, times, _ = K.shape
    K = np.ascontiguousarray(K)
    I = [np.ones((paths, times, 1))]
    while len(I) <= most and not np.abs(I[-1]).max() < NEGLIGIBLE:
        I.append(K @ I[-1])
    return np.array(I)[..., 0].mT


def weights(K: NDArray) -> NDArray:
    """The sum of all the terms, as in (4.1). It solves w = 1 + K w, one time after another."""
    paths, times, _ = K.shape
    w = np.ones((times, paths))
    for j in range(1, times):
        w[j] += np.einsum("pl,lp->p", K[:, j, :j], w[:j])
    return w


def stopping_rule(iterates: NDArray, tol: float) -> NDArray:
    """err(n) of Section 3, the largest size of term n over time, until it is first below tol."""
    err = np.abs(np.diff(iterates, axis=0, prepend=0))[:, 1:].reshape(len(iterates), -1).max(axis=1)
    last = next((n for n in range(1, len(err)) if err[n] < tol), len(err) - 1)
    return err[: last + 1]


def average(
    eq: Equation, phi: Callable, t: NDArray, shift: Any, paths: Iterable, rng: Any, most: int
) -> tuple[NDArray, ...]:
    """(4.1), the average of phi(Z) w, over some blocks of paths. w is summed to n = 0, ..., most.

    It returns the states Z at T, and with a row for each n: the iterate u^n(t), its standard error,
    the effective sample size, and the weights at T. If most is 0, one row has the whole series.
    """
    m, f = mean(eq, t, shift)
    sum_w = squares_w = total = squares = np.zeros(())
    states, final_weights = [], []
    for block in paths:
        Y = fluctuation(eq, t, len(block), rng)
        Z = m + Y
        R = remainder(eq, t, Z, f)
        K = kernel(eq, t, Y, R)
        w = np.array(list(accumulate(terms(K, most))) if most else [weights(K)])
        values = np.array([phi(z) for z in Z])

        rows = np.minimum(np.arange(most + 1), len(w) - 1)  # after its last term, a sum stays
        sum_w, squares_w = sum_w + w.sum(axis=-1)[rows], squares_w + np.vecdot(w, w)[rows]
        total = total + np.einsum("ntp,t...p->nt...", w, values)[rows]
        squares = squares + np.einsum("ntp,t...p->nt...", w**2, values**2)[rows]
        states.append(Z[-1].copy())
        final_weights.append(w[rows, -1])
    u, stderr = mean_and_stderr(total, squares, sum(map(len, states)))
    return np.vstack(states), u, stderr, sum_w**2 / squares_w, np.hstack(final_weights)
