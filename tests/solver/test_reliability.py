"""Each reason for distrust, and what a result shows."""

import re
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from truth import first

import kolmo_solver as ks

CUBIC = ks.models.cubic_bounded(10)


@pytest.mark.parametrize(
    "sde, phi, options, reason",
    [
        (CUBIC, first, {"n_samples": 50}, "effective sample size is only"),
        (CUBIC, first, {"n_samples": 300, "restart": 0.05}, "only 6 groups"),
        (CUBIC, first, {"tol": 1e-4, "max_terms": 2}, "has not converged"),
        (CUBIC, lambda x: x[:, 0] > 9, {}, "non-zero on only 0 of"),
        (ks.models.dyadic(10), first, {"restart": 0.5}, "shorten them"),
        # By symmetry the first term vanishes, but the second does not.
        (
            ks.SDE([0], lambda t, x: 0.8 + 0 * x, [0]),
            lambda x: np.abs(x[:, 0]) > 1,
            {"shift": "none", "tol": 0.03},
            "fired too early",
        ),
        # The weights are all 1 here, and the answer is 0 instead of 0.5.
        (ks.SDE([-1e4], lambda t, x: 5e3 + 0 * x, [0]), first, {"shift": "none"}, "itself give"),
        # Here too they are all 1, since a window's first step has no remainder.
        (CUBIC, first, {"dt": 1}, "itself give"),
        (
            ks.SDE([-1], lambda t, x: -200 * x, [0], T=0.1),
            np.square,
            {"dt": 0.01, "restart": 0.01},
            "itself give",
        ),
    ],
)
def test_reasons(sde, phi, options, reason):
    with pytest.warns(ks.ReliabilityWarning, match=reason):
        assert not ks.solve(sde, phi, **options).reliable


@pytest.mark.parametrize("options", [None, {}, {"tol": 0.01}, {"shift": "none"}])
def test_nan_in_a_stiff_mode_is_not_hidden_by_an_indicator(options):
    def drift(t, x):
        return np.where((t > 0.295) & (x * [0, 1] > 0.015), np.nan, 0)

    run = partial(ks.simulate, method="exponential-euler") if options is None else ks.solve
    with pytest.warns(ks.ReliabilityWarning, match="NaN at t = 0.31;"):
        sol = run(ks.SDE([-1, -1e4], drift, 0, T=0.4), lambda x: x[:, 0] > 0, **options or {})
    assert np.isfinite(sol.u[:31]).all() and np.isnan(sol.u[31:]).all()


@pytest.mark.parametrize("options", [{}, {"shift": "fitted"}, {"restart": 0.05}])
def test_a_flow_that_blows_up_names_the_time(options):
    with pytest.raises(FloatingPointError, match="blows up") as error:
        ks.solve(ks.SDE([0], lambda t, x: x * x, [2], sigma=1e-3), first, **options)
    assert float(re.search(r"t = ([\d.]+)", str(error.value))[1]) == pytest.approx(0.5, abs=0.03)


def test_a_result_prints_and_plots_itself():
    sol = ks.solve(CUBIC, lambda x: x[:, :2], tol=0.01)
    text = repr(sol)
    assert f"u(1) = {sol.u[-1, 0]:.3f} ± {sol.error[-1, 0]:.3f}" in text
    assert text.startswith("reliable") and len(text.splitlines()) <= 6
    ax = sol.plot()
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], sol.u.T)
    assert len(ax.collections) == 2 and ax.get_xlabel() and ax.get_ylabel()
    plt.close(ax.figure)


def test_error_bars_survive_a_large_offset():
    plain, offset = (ks.simulate(CUBIC, lambda x, c=c: x[:, 0] + c) for c in (0, 1e9))
    np.testing.assert_allclose(offset.stderr, plain.stderr, rtol=1e-5)
