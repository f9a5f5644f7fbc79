"""The paper's method: sample a Gaussian process, and give each of its paths a weight.

    u(t) = E[phi(X_t)] = E[phi(Z_t) w_t],    Z = m + Y,    w = I^0 + I^1 + I^2 + ...

Here are its steps, which `solve` takes for one block of paths after another:

    t = np.linspace(0, eq.T, 101)
    m, f = mean(eq, t)
    Y = fluctuation(eq, t, 200, np.random.default_rng(0))
    R = remainder(eq, t, m + Y, f)
    K = kernel(eq, t, Y, R)
    w = weights(K)

Paths such as Y and R have the shape (times, paths, d), and weights the shape (times, paths).
"""

from copy import copy
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from . import _checks as checks
from .direct import exponential_trapezoid, responses
from .equations import Drift, Equation, Observable
from .results import Solution, blocks, generator, mean_and_stderr, sum_and_squares, warn_of

SUBSTEPS = 16  # of the mean in each dt, so that its error is far below that of the series
FORGOTTEN = np.exp(-25)  # a mode that has decayed by this factor adds nothing to K
NEGLIGIBLE = 1e-16  # a term of this size is lost in rounding, beside I^0 = 1
STATES = 1000  # of the Gaussian at each time, which give the energy to a few percent
BLOCK = 2_000_000  # numbers in the paths and kernels of a block, which then stay in the cache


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
    checks.called("shift(t, m)", noiseless.drift, start.shape, 0.0, start.copy())
    h, steps = checks.step(t) / SUBSTEPS, (len(t) - 1) * SUBSTEPS
    m = np.array([start, *exponential_trapezoid(noiseless, start, h, np.zeros(steps))])
    f = np.array([noiseless.B0(i * h, m[i]) for i in range(steps + 1)])
    checks.solved(m, f, responses(eq.A, h), width=np.sqrt(eq.Q(t[-1])))
    return m[::SUBSTEPS], f[::SUBSTEPS]


def fluctuation(eq: Equation, t: NDArray, n: int, rng: np.random.Generator) -> NDArray:
    """n paths of Y = Z - m, the paper's W_A in (2.2), by its exact transitions from t[0] = 0."""
    dt = np.diff(t)[:, None]
    decay, spread = np.exp(eq.A * dt), np.sqrt(eq.Q(dt))
    Y = np.zeros((len(t), eq.d, n)).mT  # a mode's paths lie together, where NumPy is faster
    for j in range(len(dt)):
        Y[j + 1] = decay[j] * Y[j] + spread[j] * rng.standard_normal((eq.d, n)).T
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
    K = np.zeros((paths, times, times))
    for lag, k in enumerate(remembered, start=1):  # only the k slowest modes count
        g, e = gain[lag - 1, :k], decay[lag - 1, :k]
        # The bracket is multiplied out, so that R_l Y_l is formed once for all lags.
        diagonal = (R[:-lag, :, :k] * Y[lag:, :, :k]) @ g - RY[:-lag, :, :k] @ (g * e)
        l = np.arange(times - lag)
        K[:, l + lag, l] = diagonal.T
    return K


def terms(K: NDArray, most: int) -> NDArray:
    """I^0 = 1, then I^(n+1) = K I^n: (2.6) by the left-point rule, of shape (terms, times, paths).

    K is strictly lower triangular, so the terms vanish in the end. We stop there, or at n = most.
    """
    paths, times, _ = K.shape
    I = [np.ones((paths, times, 1))]
    while len(I) <= most and not np.abs(I[-1]).max() < NEGLIGIBLE:
        I.append(K @ I[-1])
    return np.array(I)[..., 0].mT


def weights(K: NDArray) -> NDArray:
    """The sum of all the terms, as in (4.1). It solves w = 1 + K w, one time after another."""
    paths, times, _ = K.shape
    w = np.ones((paths, times))
    for j in range(1, times):
        w[:, j] += np.vecdot(K[:, j, :j], w[:, :j])
    return w.T


def stopping_rule(iterates: NDArray, tol: float) -> NDArray:
    """err(n) of Section 3, the largest size of term n over time, until it is first below tol."""
    err = np.abs(np.diff(iterates, axis=0, prepend=0))[:, 1:].max(axis=1)
    last = next((n for n in range(1, len(err)) if err[n] < tol), len(err) - 1)
    return err[: last + 1]


def energy(eq: Equation, *, shift: Drift | None = None, dt: float = 0.01, seed: int = 0) -> NDArray:
    """Each mode's part of E, which is ours. As a rule of thumb, a share exp(-E) of the paths count.

    E is the sum over the modes of the integral of e^(2 A (T - r)) mean(R(r)^2) / sigma^2 dr.
    """
    _, steps, _ = checks.question(eq, Equation, lambda x: x[:, 0], STATES, dt)
    checks.series(eq.sigma, None, None, steps)
    t = np.linspace(0, eq.T, steps + 1)
    m, f = mean(eq, t, shift)
    normals = generator(seed, stream=2).standard_normal((STATES, eq.d))
    R = (eq.B0(t[j], m[j] + np.sqrt(eq.Q(t[j])) * normals) - f[j] for j in range(len(t)))
    power = np.array([(one**2).mean(axis=0) for one in R]) / eq.sigma**2
    memory = -np.diff(eq.Q(eq.T - t[:, None]), axis=0) / eq.sigma**2  # e^(...), over each step
    return (memory * (power[:-1] + power[1:]) / 2).sum(axis=0)


@np.errstate(all="ignore")  # an overflow is reported once, and in words
def solve(
    eq: Equation,
    phi: Observable,
    *,
    shift: Drift | None = None,
    n_samples: int = 10_000,
    dt: float = 0.01,
    tol: float | None = None,
    max_terms: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Solution:
    """u(t) = E[phi(X_t)] at t = 0, dt, ..., T, as the weighted average (4.1) over Gaussian paths.

    It returns a Solution, and warns if the weights degenerate or the series stopped too early.

    eq : the Equation.
    phi : maps a batch of states to one number for each.
    shift : any function f(t, m), such as `no_shift`. By default it is the paper's, the drift.
    n_samples : the number of paths.
    dt : the time step, which must divide T. Its bias is of order dt, and is not measured.
    tol : keep the iterates u^n, and stop by the paper's rule. Without it, all terms are summed.
    max_terms : with tol, stop at this n at the latest.
    seed : the same seed gives the same result.
    progress : whether a run of over a second shows a bar.
    """
    n, steps, observe = checks.question(eq, Equation, phi, n_samples, dt)
    most = checks.series(eq.sigma, tol, max_terms, steps)
    per_path = steps * (steps + eq.d)
    checks.room(n * (eq.d + most) + 4 * SUBSTEPS * steps * eq.d + 5 * per_path, work=n * per_path)
    t = np.linspace(0, eq.T, steps + 1)
    rng = generator(seed, stream=0)

    m, f = mean(eq, t, shift)
    # These have a row for each iterate. Without tol, their one row is for the whole series.
    sums = np.zeros((4, most + 1, len(t)))
    final_weights = np.empty((most + 1, n))
    states = np.empty((n, eq.d))
    for block in blocks(n, BLOCK // per_path, progress):
        Y = fluctuation(eq, t, len(block), rng)
        Z = m + Y
        R = remainder(eq, t, Z, f)
        K = kernel(eq, t, Y, R)
        w = np.array([weights(K)] if tol is None else list(accumulate(terms(K, most))))
        phi_w = np.array([observe(z) for z in Z]) * w

        rows = np.minimum(np.arange(most + 1), len(w) - 1)  # after its last term, a sum stays
        sums += np.array([*sum_and_squares(w), *sum_and_squares(phi_w)])[:, rows]
        final_weights[:, block] = w[rows, -1]
        states[block] = Z[-1]

    sum_w, squares_w, sum_phi_w, squares_phi_w = sums
    u, stderr = mean_and_stderr(sum_phi_w, squares_phi_w, n)
    err = None if tol is None else stopping_rule(u, tol)
    last = 0 if err is None else len(err) - 1
    ess = sum_w[last] ** 2 / squares_w[last]
    return Solution(
        t=t,
        u=u[last],
        stderr=stderr[last],
        states=states,
        weights=final_weights[last].copy(),
        ess=ess,
        iterates=None if err is None else u[: last + 1],
        iterative_error=err,
        problems=warn_of(t, u, stderr, ess / n, last, tol),
    )
