"""A NoiseBank gives what its seed gives."""

import numpy as np
import pytest
from truth import first

import kolmo_solver as ks

SDE = ks.models.cubic_bounded(3, T=0.4)
SETTINGS = {"n_samples": 6000, "dt": 0.02, "seed": 7}
BANK = ks.NoiseBank(SDE, **SETTINGS)


@pytest.mark.parametrize(
    "changes, options",
    [
        ({}, {}),
        ({"x0": [0, 1, 2], "sigma": 1.7}, {"tol": 1e-3}),
        ({"drift": lambda t, x: np.sin(x)}, {"shift": "none"}),
        ({"T": 0.2}, {"shift": "fitted"}),
        ({"A": [-2, -1, 0], "Q": np.eye(3) + 0.2}, {}),
    ],
)
def test_a_bank_gives_what_its_seed_gives(changes, options):
    sde = SDE.replace(**changes)
    drawn, stored = (
        ks.solve(sde, first, **noise, **options) for noise in (SETTINGS, {"bank": BANK})
    )
    np.testing.assert_array_equal([stored.u, stored.stderr], [drawn.u, drawn.stderr])


def test_a_bank_is_not_drawn_again(monkeypatch):
    monkeypatch.delattr("kolmo_solver._series.average.normals")
    assert ks.solve(SDE, first, bank=BANK, **SETTINGS).n_samples == 6000


@pytest.mark.parametrize(
    "sde, options, mismatch",
    [
        (ks.models.cubic_bounded(4, T=0.4), {}, "d=4, but the bank has d=3"),
        (SDE.replace(T=1), {}, "T=1, but the bank ends at T=0.4"),
        (SDE.replace(T=0.25), {}, "dt=0.02 does not divide T=0.25"),
        (SDE, {"dt": 0.01}, "dt=0.01, but the bank has dt=0.02"),
        (SDE, {"n_samples": 10_000}, "n_samples=10000, but the bank has n_samples=6000"),
        (SDE, {"seed": 0}, "seed=0, but the bank has seed=7"),
    ],
)
def test_a_bank_that_does_not_fit_is_refused(sde, options, mismatch):
    with pytest.raises(ValueError, match=mismatch):
        ks.solve(sde, first, bank=BANK, **options)
