"""Independent truth for the tests, and the assertions that hold a result against it."""

import numpy as np
import pytest
import scipy.linalg

import kolmo_solver as ks


def first(x):
    return x[:, 0]


def square(x):
    return x[:, 0] ** 2


def no_drift(t, x):
    return 0


def assert_within(estimate, truth, bias=0.0, at=slice(None), errors=4.5):
    """4.5 standard errors: a false alarm about once in 1,500 curves of 100 independent times."""
    gap = np.abs(estimate.u[at] - truth)
    limit = errors * estimate.stderr[at] + np.abs(bias) + 1e-12
    assert np.isfinite(gap).all() and np.isfinite(limit).all()
    np.testing.assert_array_less(gap, limit)


def assert_right(found, truth, known_to=0):
    """At the last time. `error` is a 95 % bound, so twice it is about four standard errors."""
    assert found.reliable
    assert (np.abs(found.u[-1] - truth) <= 2 * found.error[-1] + known_to).all()


def assert_estimates(sde, phi, truth, atol, doubt=0.0):
    """`error` is a 95 % bound, so twice that is at least 3.9 standard errors."""
    found = ks.estimate(sde, phi, atol=atol, max_seconds=120)
    assert found.reliable and (found.error <= atol).all()
    np.testing.assert_array_less(np.abs(found.u[-1] - truth), 2 * found.error[-1] + doubt)
    return found.u[-1]


def refusal(attempt):
    with pytest.raises((ValueError, TypeError)) as error:
        attempt()
    return str(error.value)


def work(found):
    return sum(level.paths * level.cost for level in found.levels)


def counting(sde):
    """The equation, and a list of the sizes of the batches that its drift gets."""
    sizes = []

    def drift(t, x):
        sizes.append(len(x))
        return sde.drift(t, x)

    return sde.replace(drift=drift), sizes


def linear_law(M, x0, Q, t, c=0.0):
    """Mean and covariance at t of dX = (M X + c) dt + sqrt(Q) dW, by matrix exponentials."""

    def affine(matrix, forcing, start):
        n = len(matrix)
        lifted = np.zeros((n + 1, n + 1))
        lifted[:n, :n], lifted[:n, n] = matrix, forcing
        return (scipy.linalg.expm(t * lifted) @ np.append(start, 1))[:n]

    d = len(M)
    lyapunov = np.kron(M, np.eye(d)) + np.kron(np.eye(d), M)
    return affine(M, c, x0), affine(lyapunov, np.ravel(Q), np.zeros(d * d)).reshape(d, d)


def kolmogorov_on_a_grid(velocity, sigma, phi, x0, T, points=400):
    """u(T, x0) for u_t = sigma^2 / 2 u_xx + velocity(x) u_x, by central differences."""
    x, h = np.linspace(-4, 4, points, retstep=True)
    up, down = (sigma**2 / (2 * h * h) + sign * velocity(x) / (2 * h) for sign in (1, -1))
    up[-1] = down[0] = 0
    generator = np.diag(down[1:], -1) - np.diag(up + down) + np.diag(up[:-1], 1)
    start = np.maximum(1 - np.abs(x - x0) / h, 0)  # linear interpolation at x0
    return start @ scipy.linalg.expm(T * generator) @ phi(x[:, None]).astype(float)


def slow_terms(Y, R, transition, dt, count):
    """I^0, ..., I^count of each path, with transition(l, j) = (decay, covariance) as matrices.

    Y and R have shape (times, d), or (times, paths, d).
    """
    K = np.zeros((*Y.shape[1:-1], len(Y), len(Y)))
    for j in range(len(Y)):
        for l in range(j):
            decay, covariance = transition(l, j)
            score = np.linalg.solve(covariance, (Y[j] - Y[l] @ decay.T).T).T
            K[..., j, l] = dt * (R[l] @ decay.T * score).sum(axis=-1)
    return np.stack([np.linalg.matrix_power(K, n).sum(axis=-1) for n in range(count + 1)], axis=-2)
