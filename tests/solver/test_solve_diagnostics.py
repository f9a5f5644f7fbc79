"""Each rule of solve's checks, on an equation that needs it. The truths are the calibration's."""

import re

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit
from truth import first

import kolmo_solver as ks
from benchmarks import equations
from kolmo_solver._accuracy.bias import Bias

pytestmark = pytest.mark.filterwarnings("ignore::kolmo_solver.ReliabilityWarning")

FITTED = {"shift": "fitted"}


@pytest.mark.parametrize(
    "options",
    [
        {"shift": "none"},
        {},
        {"restart": 0.05},
    ],
)
def test_a_drift_known_only_on_the_grid_gives_a_flagged_answer(options):
    def forcing(t):
        return 0.1 * np.sin(t)

    table = {round(t, 9): forcing(t) for t in np.linspace(0, 1, 101).tolist()}
    sde = ks.SDE(-1, lambda t, x: table[round(t, 9)] - 0.1 * x, 1)
    with pytest.warns(ks.ReliabilityWarning, match="between the grid's times.*KeyError.*interp"):
        found = ks.solve(sde, first, n_samples=1000, **options)
    everywhere = sde.replace(drift=lambda t, x: forcing(t) - 0.1 * x)
    np.testing.assert_allclose(found.u, ks.solve(everywhere, first, n_samples=1000, **options).u)
    assert np.isinf(found.error[1:]).all()


def test_further_passes_reuse_the_gaussian_and_its_term(monkeypatch):
    def calls(first_terms):
        monkeypatch.setattr("kolmo_solver._series.passes.FIRST_TERMS", first_terms)
        sizes = []

        def drift(t, x):
            sizes.append(len(x))
            return np.sin(2 * x)

        ks.solve(ks.SDE(-1, drift, 0.5, T=0.2), first, n_samples=100, shift="fitted", tol=1e-9)
        return sizes.count(100), len(sizes) - sizes.count(100)

    (on_paths, elsewhere), (on_paths_again, elsewhere_again) = calls(64), calls(1)
    assert on_paths_again > on_paths and elsewhere_again == elsewhere


def on_case(index, **options):
    """On the answer's own times, and how far its u(T) is from the truth. `restart` is in steps."""
    case = equations.case(index)
    options.setdefault("dt", case.sde.T / np.ceil(case.sde.T / 0.01))
    options["restart"] = options["dt"] * options["restart"] if "restart" in options else None
    found = ks.solve(case.sde, case.phi, seed=index, **options)
    return found, abs(found.u[-1] - case.truth)


@pytest.mark.parametrize(
    "index, options",
    [
        pytest.param(861, FITTED, id="the lag of a stiff mode"),
        pytest.param(255, {}, id="R dropped under A"),
        pytest.param(833, FITTED, id="R dropped under a fitted slope"),
        pytest.param(10, FITTED, id="a bias that is not yet significant"),
        pytest.param(442, FITTED, id="an event that one path decides"),
        pytest.param(755, FITTED, id="three steps"),
        pytest.param(4, {"restart": 5}, id="few groups"),
    ],
)
def test_a_biased_answer_is_within_its_error(index, options):
    found, off = on_case(index, **options)
    assert 2 * found.stderr[-1] < off < found.error[-1] < np.inf


def test_the_error_of_the_flow_is_measured():
    sde = ks.SDE(0, lambda t, x: 5 * x * (1 - x), 0.1, 1e-5, T=0.4)
    found = ks.solve(sde, first, n_samples=1000, dt=0.01, restart=0.05)
    off = found.u[-1] - expit(2 - np.log(9))
    assert not found.reliable and found.error[-1] == pytest.approx(abs(off), rel=0.1)


def test_the_error_of_a_fitted_width_is_measured():
    sde = ks.SDE(0, lambda t, x: -2000 * t * x, 0, T=0.1)
    found = ks.solve(sde, np.square, dt=0.01, **FITTED)
    off = found.u[-1, 0] - quad(lambda t: np.exp(-2000 * (0.01 - t * t)), 0, 0.1)[0]
    assert not found.reliable and abs(off) < found.error[-1, 0] < 2 * abs(off)


def test_the_first_step_has_an_error_bar_for_its_bias():
    found = ks.solve(ks.SDE(0, lambda t, x: -5 * x, 0, T=0.05), np.square, n_samples=1e5, dt=0.01)
    off = abs(found.u[1, 0] + np.expm1(-0.1) / 10)
    assert 4 * found.stderr[1, 0] < off < found.error[1, 0]


def test_rounding_is_no_bias():
    sde = ks.SDE(-1, lambda t, x: -x, 1, T=0.1)
    assert ks.solve(sde, lambda x: (x[:, 0] + 0.3) - x[:, 0], **FITTED).reliable


def test_the_step_named_for_a_coarse_one_will_do():
    named = re.search(r"Use dt=([\d.e-]*\d)", on_case(255, n_samples=40_000)[0].problems[-1])[1]
    found, off = on_case(255, dt=float(named))
    assert found.reliable and off < 2 * found.error[-1]


def one_bump(at, size, stderr):
    """A bias at one of 100 times."""
    mean = np.zeros((100, 1))
    mean[at] = size
    return Bias(mean, np.full((100, 1), stderr))


def test_a_bias_is_judged_more_strictly_at_the_final_time():
    noise = np.ones((100, 1))
    assert one_bump(-1, 2, 0).is_large(noise) and not one_bump(50, 2, 0).is_large(noise)
    assert one_bump(50, 3, 0).is_large(noise)
    # Three standard errors are significant at one time, but not as the largest of a hundred.
    assert one_bump(-1, 30, 10).is_large(noise) and not one_bump(50, 30, 10).is_large(noise)


def test_the_error_covers_a_bias_that_is_lost_in_its_own_noise():
    measured = np.random.default_rng(0).normal(5, 10, (1000, 1))
    error = Bias(measured, np.full((1000, 1), 10)).error(np.zeros((1000, 1)))
    assert (error >= 5).mean() > 0.95


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(313, id="one path in 500 leaves for another well"),
        pytest.param(891, id="one in 30 does"),
        pytest.param(5393, id="they leave a well that relaxes within a step"),
        pytest.param(141, id="a fast double well with A = 0"),
        pytest.param(863, id="a stiff nonlinear mode"),
        pytest.param(584, id="the fitted mean is off after nine steps"),
    ],
)
def test_a_fitted_answer_many_standard_errors_off_has_an_error_to_match(index):
    found, off = on_case(index, **FITTED)
    assert 6 * found.stderr[-1] < off
    assert off < (found.error[-1] if found.reliable else 2 * found.error[-1])


def test_direct_paths_judge_an_early_time_by_the_noise_of_the_whole_curve():
    found, off = on_case(5960, **FITTED)
    assert found.reliable and off < found.error[-1]


def test_the_error_allows_for_an_escape_that_no_direct_path_makes():
    found, off = on_case(10_425, **FITTED)
    assert found.reliable and 10 * found.stderr[-1] < off < 1.5 * found.error[-1]


def test_an_escape_that_the_weights_cannot_see_is_named():
    with pytest.warns(ks.ReliabilityWarning, match="paths of the equation itself.*another well"):
        found, _ = on_case(891, **FITTED)
    assert len(found.problems) == 1  # no check of the weights or of the step objects


@pytest.mark.parametrize("raises, reason", [(False, "NaN"), (True, "raise ValueError")])
def test_a_drift_that_fails_only_in_the_other_well(raises, reason):
    sde = equations.case(891).sde

    def drift(t, x):
        if raises and (x > 1.5).any():
            raise ValueError("outside the table")
        return np.where(x > 1.5, np.nan, sde.drift(t, x))

    with pytest.warns(ks.ReliabilityWarning, match=f"equation itself.*{reason}"):
        found = ks.solve(sde.replace(drift=drift), first, n_samples=2000, **FITTED)
    assert np.isfinite(found.u).all() and np.isinf(found.error[1:]).all()
