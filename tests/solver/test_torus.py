"""The torus against trigonometry."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import kolmo_solver as ks

# In each dimension, one that transforms by a matrix and one that uses the FFT.
SIZES = [(3, 1), (90, 1), (2, 2), (7, 2), (1, 3), (3, 3)]
sizes = pytest.mark.parametrize(("modes", "ndim"), SIZES)


@sizes
@given(st.floats(0.1, 50), st.booleans(), st.sampled_from([(), (0,), (3,), (2, 3)]))
def test_round_trip_and_parseval(modes, ndim, length, zero_mean, batch):
    torus = ks.Torus(modes, ndim, length, zero_mean)
    x = np.random.default_rng(0).standard_normal((*batch, torus.d))
    x.flags.writeable = False
    u = torus.to_grid(x)
    u.flags.writeable = False
    assert u.shape == batch + torus.points[0].shape
    assert_allclose(torus.from_grid(u), x, atol=1e-12)
    integral = length**ndim * (u**2).mean(axis=tuple(range(-ndim, 0)))
    assert_allclose(integral, (x**2).sum(axis=-1))


@sizes
def test_the_modes_fill_a_ball_in_order(modes, ndim):
    lattice = itertools.product(range(-modes, modes + 1), repeat=ndim)
    squares = sorted(square for k in lattice if (square := np.dot(k, k)) <= modes**2)
    assert_allclose(ks.Torus(modes, ndim, np.pi).laplacian, -4 * np.array(squares))
    assert_allclose(ks.Torus(modes, ndim, zero_mean=True).laplacian, -np.array(squares[1:]))


def test_the_constant_comes_first_then_cosines_and_sines():
    torus = ks.Torus(2)
    (s,) = torus.points
    basis = [0.5**0.5 + 0 * s, np.cos(s), np.sin(s), np.cos(2 * s), np.sin(2 * s)]
    assert_allclose(torus.to_grid(np.eye(5)), np.array(basis) / np.pi**0.5, atol=1e-14)


@pytest.mark.parametrize("zero_mean", [False, True])
@pytest.mark.parametrize("k", [(3,), (90,), (1, -2), (7, 0), (-4, 5), (2, -1, 0), (1, 2, -2)])
def test_derivatives_of_a_plane_wave(k, zero_mean):
    torus = ks.Torus(np.ceil(np.linalg.norm(k)), len(k), 3.0, zero_mean)
    k = 2 * np.pi / 3 * np.array(k)
    phase = np.tensordot(k, torus.points, 1) + 0.4
    x = torus.from_grid(5 + np.sin(phase))
    for axis in range(len(k)):
        assert_allclose(
            torus.to_grid(torus.derivative(x, axis)), k[axis] * np.cos(phase), atol=1e-9
        )
    assert_allclose(torus.to_grid(torus.laplacian * x), -k @ k * np.sin(phase), atol=1e-7)


@pytest.mark.parametrize(("modes", "ndim"), [(4, 1), (5, 1), (8, 2), (3, 3)])
def test_products_up_to_the_degree_have_no_aliasing(modes, ndim):
    def aliasing(power, **options):
        coarse, fine = ks.Torus(modes, ndim, **options), ks.Torus(modes, ndim, degree=7)
        x = np.random.default_rng(1).standard_normal(fine.d)
        got, exact = (torus.from_grid(torus.to_grid(x) ** power) for torus in (coarse, fine))
        return np.abs(got - exact).max()

    assert aliasing(2) < 1e-12 and aliasing(3, degree=3) < 1e-12
    assert aliasing(3) > 1e-4


def test_a_torus_is_a_value_and_stays_small():
    torus = ks.Torus(57, ndim=2)
    stored = pickle.dumps(torus)
    assert pickle.loads(stored) == torus and torus.d > 10_000 and len(stored) < 20 * torus.d
    with pytest.raises(AttributeError):
        torus.length = 1.0


def test_overflow_passes_through_for_the_solvers_to_report():
    torus = ks.Torus(2)
    assert np.isnan(torus.from_grid(torus.to_grid(np.full(5, np.nan)))).all()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda t: ks.Torus(0), ValueError, "modes must be a whole number, at least 1"),
        (lambda t: ks.Torus(2, 4), ValueError, "ndim.*1, 2 or 3"),
        (lambda t: ks.Torus(2, length=0), ValueError, "length must be greater than 0"),
        (lambda t: ks.Torus(2, zero_mean="no"), TypeError, "zero_mean must be True or False"),
        (lambda t: ks.Torus(2, degree=1), ValueError, "degree.*at least 2"),
        (lambda t: ks.Torus(1e5, 3), MemoryError, "Lower modes"),
        (lambda t: t.to_grid(t.points[0]), ValueError, r"x has shape \(8, 8\).*from_grid"),
        (lambda t: t.to_grid(1.0), ValueError, r"x has shape \(\).*end in \(13,\)"),
        (lambda t: t.from_grid(np.ones(8)), ValueError, r"u has shape.*end in \(8, 8\)"),
        (lambda t: t.from_grid(1j * t.points[0]), TypeError, "u must.*real and imaginary"),
        (lambda t: t.from_grid(np.ma.array(t.points[0])), TypeError, "u is a masked.*filled"),
        (lambda t: t.from_grid(np.sin), TypeError, "u must be a rectangular array"),
        (lambda t: t.derivative(np.ones(13), 2), ValueError, "axis=2.*pass 0 or 1"),
    ],
)
def test_bad_input_is_explained(call, error, message):
    with pytest.raises(error, match=message):
        call(ks.Torus(2, ndim=2))
