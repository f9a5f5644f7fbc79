"""Burgers and Navier-Stokes against exact solutions and conservation laws."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.special import ive
from scipy.stats import norm

import kolmo_solver as ks
from kolmo_solver.models import burgers, navier_stokes

PLANE = ks.Torus(4, ndim=2, zero_mean=True)
faint_noise = pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")
small_flows = pytest.mark.parametrize(
    ("model", "torus"),
    [(burgers, ks.Torus(4, zero_mean=True)), (navier_stokes, ks.Torus(3, 2, zero_mean=True))],
    ids=["burgers", "navier_stokes"],
)


def final_state(sde, dt):
    return ks.simulate(sde, lambda x: x, n_samples=2, dt=dt, method="exponential-euler").u[-1]


def states(torus, n):
    return np.random.default_rng(0).standard_normal((torus.d, n)).T


def leaky(sde):
    """A control: advection still feeds the other modes, but no longer drains the slowest."""
    return sde.replace(drift=lambda t, x: sde.drift(t, x) * (sde.A < sde.A.max()))


def miss(sde, phi, exact, **tolerance):
    """The worst gap to the truth, in 95 % errors: 2 of them are about four standard errors."""
    result = ks.estimate(sde, phi, max_seconds=120, **tolerance)
    return (np.abs(result.u[-1] - exact) / result.error[-1]).max()


@faint_noise
def test_burgers_converges_to_cole_hopf():
    """From sin(s), u = -2 nu (log h)_s, where h solves the heat equation from e^(cos(s) / 2 nu)."""
    torus, nu = ks.Torus(32), 0.2
    (s,), k = torus.points, np.arange(1, 40)[:, None]
    terms = 2 * ive(k, 0.5 / nu) * np.exp(-nu * k**2)
    heat = ive(0, 0.5 / nu) + (terms * np.cos(k * s)).sum(axis=0)
    exact = 2 * nu * (k * terms * np.sin(k * s)).sum(axis=0) / heat
    sde = burgers(torus, nu=nu, sigma=1e-10)
    coarse, fine = (torus.to_grid(final_state(sde, dt)) - exact for dt in (0.01, 0.005))
    assert np.abs(coarse).max() / np.abs(fine).max() == pytest.approx(2, abs=0.05)
    assert np.abs(2 * fine - coarse).max() < 0.02 * np.abs(fine).max()  # the limit is the truth


@pytest.mark.parametrize("length", [2 * np.pi, 3.0])
def test_advection_of_two_shear_flows(length):
    torus, c = ks.Torus(3, 2, length, zero_mean=True), 2 * np.pi / length
    x, y = (c * s for s in torus.points)
    # u = sin(2y) and v = sin(x) have the vorticity below, and u w_x + v w_y = 3 c^2 u v.
    w = torus.from_grid(c * np.cos(x) - 2 * c * np.cos(2 * y))
    drift = navier_stokes(torus).drift(0.0, w[None])[0]
    assert_allclose(torus.to_grid(drift), -3 * c**2 * np.sin(x) * np.sin(2 * y), atol=1e-12)


@pytest.mark.parametrize(("modes", "n"), [(1, 2), (5, 500), (21, 29), (56, 3)])
def test_advection_is_its_definition_and_conserves_energy_and_enstrophy(modes, n):
    torus = ks.Torus(modes, 2, 5.0, zero_mean=True)
    w = states(torus, n)
    drift = navier_stokes(torus).drift(0.0, w)
    stream = w / torus.laplacian
    v, minus_u, w_x, w_y = (
        torus.to_grid(torus.derivative(field, axis)) for field in (stream, w) for axis in (0, 1)
    )
    assert_allclose(drift, torus.from_grid(minus_u * w_x - v * w_y), atol=1e-9)
    for gradient in (w, stream):
        assert_allclose((gradient * drift).sum(axis=1), 0, atol=1e-8)


@pytest.mark.parametrize("modes", [5, 133])
def test_burgers_conserves_energy_and_mean(modes):
    torus = ks.Torus(modes, length=3.0)
    x = states(torus, 4)
    drift = burgers(torus).drift(0.0, x)
    assert np.abs(drift).max() > 1 and not drift[:, 0].any()
    assert_allclose((x * drift).sum(axis=1), 0, atol=1e-8)


@small_flows
def test_white_noise_is_invariant_when_the_noise_matches_the_viscosity(model, torus):
    """Advection keeps volume and |x|, so with Q = -2 c A the law N(0, c I) stays as it is."""
    nu, c = 0.2, {1: 4, 2: 60}[torus.ndim]  # so that advection matters
    sde = model(torus, nu=nu, sigma=1, Q=-2 * c * nu * torus.laplacian, x0=norm(scale=c**0.5))
    shells = torus.laplacian[:, None] == np.unique(torus.laplacian)
    average = shells / shells.sum(axis=0)  # over the modes of each |k|

    def moments(x):
        z = x / c**0.5
        return np.hstack([z**2 @ average, np.cos(2 * z) @ average])

    exact = np.repeat([1, np.exp(-2)], shells.shape[1])
    assert miss(sde, moments, exact, atol=0.02) < 2
    assert miss(leaky(sde), moments, exact, atol=0.02) > 4


@small_flows
def test_the_energy_left_and_dissipated_is_what_the_start_and_the_noise_gave(model, torus):
    """Ito's formula for Burgers' energy, and for a plane flow's enstrophy and energy."""
    weight = np.column_stack([(-torus.laplacian) ** -p for p in range(torus.ndim)])
    Q, x0, zeros = 1 / (1 - torus.laplacian), 2 * model(torus).x0, np.zeros(torus.ndim)
    nu, sigma, d = 0.2, 2, torus.d
    sde = model(torus, nu=nu, sigma=sigma, Q=Q, x0=x0)
    given = (x0**2 + sigma**2 * Q * sde.T) @ weight

    def with_meters(flow):
        """Further coordinates, free of noise, add up the dissipation along each path."""

        def drift(t, y):
            x = y[:, :d]
            return np.hstack([flow.drift(t, x), -2 * nu * torus.laplacian * x**2 @ weight])

        return ks.SDE(np.r_[flow.A, zeros], drift, np.r_[x0, zeros], sigma, Q=np.r_[flow.Q, zeros])

    def total(y):
        return y[:, :d] ** 2 @ weight + y[:, d:]

    assert miss(with_meters(sde), total, given, rtol=0.005) < 2
    assert miss(with_meters(leaky(sde)), total, given, rtol=0.005) > 4


@small_flows
@pytest.mark.parametrize("form", ["samples", "function"])
def test_a_random_start_gives_the_average_of_the_flows(model, torus, form):
    starts = 3 * states(torus, 2)
    x0 = starts if form == "samples" else lambda rng, n: rng.choice(starts, n)
    sde, atol = model(torus, nu=0.2, sigma=1e-10, x0=x0), 0.05

    def flow(start):
        path = solve_ivp(lambda t, x: sde.A * x + sde.drift(t, x[None])[0], (0, sde.T), start)
        return path.y[:, -1]

    u = ks.estimate(sde, lambda x: x, atol=atol, max_seconds=120).u[-1]
    assert_allclose(u, (flow(starts[0]) + flow(starts[1])) / 2, rtol=0, atol=2 * atol)
    assert np.abs(u - flow(starts.mean(axis=0))).max() > 4 * atol  # not the flow of the average


@faint_noise
def test_a_forced_shear_flow_relaxes_as_the_heat_equation_does():
    forcing = PLANE.from_grid(np.cos(2 * PLANE.points[1]))
    sde = navier_stokes(PLANE, nu=0.3, forcing=forcing, x0=0, sigma=1e-12)
    assert_allclose(final_state(sde, 0.1), forcing * -np.expm1(-1.2) / 1.2, atol=1e-10)


@pytest.mark.parametrize("model", [burgers, navier_stokes])
def test_the_default_flows_survive_pickling_and_a_low_viscosity(model):
    sde = pickle.loads(pickle.dumps(model(nu=0.1)))
    assert np.abs(sde.drift(0.0, sde.x0[None])).max() > 0.1
    result = ks.simulate(sde, lambda x: (x**2).sum(axis=1), n_samples=200)
    # Advection adds nothing to the integral of the square, so only the noise can raise it.
    assert result.u[-1] < result.u[0] + sde.sigma**2 * sde.d * sde.T


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: burgers(16), TypeError, r"torus must be a Torus.*Torus\(16"),
        (lambda: burgers(PLANE), ValueError, "burgers needs ndim=1"),
        (lambda: navier_stokes(ks.Torus(4)), ValueError, "navier_stokes needs ndim=2"),
        (lambda: navier_stokes(ks.Torus(4, 2)), ValueError, "mean zero.*zero_mean=True"),
        (lambda: burgers(nu=0), ValueError, "nu must be greater than 0"),
        (lambda: burgers(x0=np.ones(50)), ValueError, r"from_grid\(x0\)"),
        (lambda: burgers(x0=[[1], [1, 2]]), TypeError, "x0 must be a rectangular"),
        (lambda: navier_stokes(x0=np.ones((3, 15, 15))), ValueError, r"from_grid\(x0\)"),
        (lambda: navier_stokes(forcing=PLANE.points[0]), ValueError, "forcing.*from_grid"),
        (lambda: navier_stokes(forcing=1.0), ValueError, "forcing.*48 coefficients"),
        (lambda: navier_stokes(forcing=np.ma.ones(48)), TypeError, "forcing is a masked"),
    ],
)
def test_bad_input_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
