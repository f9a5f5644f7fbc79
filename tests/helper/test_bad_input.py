"""The plain module's errors and warnings: each names its cause, and its remedy works."""

import io
import sys
from functools import partial

import numpy as np
import pytest
from truth import assert_within, first, kolmogorov_on_a_grid

import kolmo_solver as ks
from kolmo_helpers import paper, plots
from kolmo_helpers.paper import Equation, _question, simulate, solve

OU = Equation([-1, -4], lambda t, x: -x, 1)
BALL = paper.outside_unit_ball


def sine(t, x):
    return np.sin(x)


def mean_field(t, x):
    return np.mean(np.sin(x)) - x


def wrong_ball(radius, x):
    return (x[:, 0] > 0) & (np.linalg.norm(x) > radius)


CENTRED = Equation([-1, -1], sine, 0)
unchecked = partial(solve, OU, first, n_samples=10, check=False)
REFUSED = {
    r"A must be .* shape \(2, 2\)": lambda: Equation(-np.eye(2), sine, 0),
    "A must be a real": lambda: Equation([1j], sine, 0),
    "x0 has NaN": lambda: Equation(-1, sine, [0, np.nan]),
    "sigma must be a real": lambda: Equation(-1, sine, 0, sigma=np.sin),
    "lengths {'A': 2, 'x0': 3}": lambda: Equation([-1, -2], sine, [0, 0, 0]),
    "T must be greater": lambda: Equation(-1, sine, 0, T=0),
    r"drift\(t, x\) failed": lambda: Equation(-1, lambda x: x, 0),
    r"drift\(t, x\) must be a function.* got 0": lambda: Equation(-1, 0, 0),
    "the time and the states, but got <ufunc 'sin'>": lambda: Equation(-1, np.sin, 1),
    "the time and the states, but got functools": lambda: Equation(-1, partial(np.tanh), 1),
    "drift must be .* got <ufunc 'sin'>": lambda: ks.SDE(-1, np.sin, 1),
    r"shift\(t, m\) must be .*ufunc": lambda: solve(OU, first, shift=np.cos),
    "drift.* mixes the paths. If particles": lambda: Equation(-1, mean_field, 1),
    "different paths. If particles": lambda: ks.simulate(ks.SDE(-1, mean_field, 1), first),
    "drift.*is random, or mixes": lambda: Equation(-1, lambda t, x: t * x.mean(), 1),
    "phi.* mixes the paths": lambda: simulate(CENTRED, partial(wrong_ball, 1)),
    "phi.* or mixes": lambda: solve(CENTRED, partial(wrong_ball, 10), n_samples=1000),
    "got SDE. An SDE goes to": lambda: solve(ks.SDE(-1, sine, 0), first),
    r"paper.Equation eq, that is SDE\(": lambda: ks.solve(OU, first),
    "GB.*a larger dt": lambda: paper.energy(OU, dt=1e-9),
    "inf GB": lambda: simulate(OU, first, dt=1e-320),
    "check must be": lambda: solve(OU, first, check=simulate(OU, np.sin, n_samples=50)),
    "no iterates": lambda: plots.iterates(None, "", unchecked(), unchecked()),
    "call solve with tol": lambda: plots.errors(None, "", unchecked(), unchecked(), 0.1),
    r"drift\(t, x\) failed: operands": lambda: Equation([-1, -2], lambda t, x: x * [1, 2, 3], 0),
    r"drift\(t, x\) returned .* \(3,\)": lambda: Equation(-1, lambda t, x: x[:, 0], 0),
    r"drift\(t, x\) returned complex": lambda: Equation(-1, lambda t, x: 1j * x, 0),
    r"drift\(t, x\) returned object": lambda: Equation(-1, lambda t, x: None, 0),
    "drift.* mixes the paths": lambda: Equation([-1, -2], lambda t, x: x * np.linalg.norm(x), 1),
    "drift.* mixes": lambda: Equation([-1, -2], lambda t, x: 1e-12 * np.roll(x, 1), 1),
    "d must be a whole": lambda: paper.dyadic(2.5),
    "b0 must be one finite": lambda: paper.quadratic(b0="1"),
    "eq must be a paper.Equation": lambda: solve(first, OU),
    r"phi\(x\) returned .* \(2, 3\)": lambda: solve(OU, np.transpose),
    r"phi\(x\) returned .* \(\)": lambda: simulate(OU, lambda x: np.linalg.norm(x) > 1),
    "got 'none'.* pass paper.no_shift": lambda: solve(OU, first, shift="none"),
    r"shift\(t, m\) returned": lambda: solve(OU, first, shift=lambda t, m: np.ones(5)),
    "n_samples must be a whole": lambda: solve(OU, first, n_samples=1),
    "dt=0.3 does not divide T=1.0; try dt=0.333": lambda: solve(OU, first, dt=0.3),
    "tol must be greater": lambda: solve(OU, first, tol=0),
    "max_terms needs tol": lambda: solve(OU, first, max_terms=3),
    "seed must be a whole": lambda: simulate(OU, first, seed=-1),
    "sigma has a 0": lambda: solve(paper.dyadic(2, sigma=[1, 0]), first),
    "method='rk4' is not an option": lambda: simulate(OU, first, method="rk4"),
    "Use substeps=51": lambda: simulate(
        paper.quadratic(100), first, dt=0.01, method="euler-maruyama"
    ),
    "GB, over half of the memory.*n_samples": lambda: solve(OU, first, n_samples=1e12),
    "GB, over half": lambda: solve(OU, first, dt=1e-7),
    "would take days": lambda: simulate(OU, first, substeps=1e6, n_samples=1e6),
    "mean overflows": lambda: solve(Equation(-1, lambda t, x: x**3, 3), first),
    "simulation overflows": lambda: simulate(Equation(-1, lambda t, x: x**3, 3), first),
    "t must be evenly spaced": lambda: paper.mean(OU, np.array([0, 0.1, 1])),
    "t must be evenly spaced from 0": lambda: paper.kernel(OU, np.array([1, 2]), None, None),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused(message):
    with pytest.raises((ValueError, TypeError, MemoryError, FloatingPointError), match=message):
        REFUSED[message]()


def test_euler_maruyama_starts_at_a_stable_step():
    found = simulate(Equation([-1, -500], sine, 0), first, n_samples=200, method="euler-maruyama")
    assert found.reliable and found.steps >= 300


def test_a_drift_may_overwrite_its_argument():
    def in_place(t, x):
        x *= -1
        return x

    for verb in solve, simulate:
        ours, theirs = (verb(eq, first, n_samples=200) for eq in (OU, Equation(OU.A, in_place, 1)))
        np.testing.assert_array_equal(ours.u, theirs.u)


def test_a_large_offset_leaves_the_standard_error_alone():
    plain, offset = (simulate(OU, lambda x, c=c: x[:, 0] + c, n_samples=200) for c in (0, 1e9))
    np.testing.assert_allclose(offset.stderr, plain.stderr, rtol=1e-5)


def test_a_flow_that_is_caught_on_a_jump_is_refused_and_the_remedy_works():
    eq = Equation(-1, lambda t, x: -np.sign(x), 0.3)
    with pytest.raises(ValueError, match="jumps in x, pass a continuous shift"):
        solve(eq, first)
    truth = kolmogorov_on_a_grid(lambda x: -np.sign(x) - x, 1, first, 0.3, 1)
    assert_within(solve(eq, first, shift=paper.no_shift), truth, at=-1)


@pytest.mark.parametrize(
    "eq",
    [
        Equation(-1, lambda t, x: 10 * (t > 0.333), 0, sigma=0.01),
        Equation(0, lambda t, x: np.sign(x), 0.1),
        paper.cubic_bounded(300, sigma=1e-6),
        paper.quadratic(x0=-10),
        paper.dyadic(20, forcing=10),
    ],
)
def test_other_flows_are_not(eq):
    assert np.isfinite(paper.mean(eq, np.linspace(0, 1, 101))).all()


@pytest.mark.parametrize("eq, shift", [(paper.dyadic, None), (paper.cubic_bounded, paper.no_shift)])
def test_degenerate_weights_warn_and_a_shorter_time_mends_them(eq, shift):
    with pytest.warns(paper.SeriesWarning, match="degenerate.*shorten T") as seen:
        sol = solve(eq(), BALL, shift=shift, n_samples=1000)
    assert not sol.reliable and "NOT RELIABLE" in repr(sol) and seen[0].filename == __file__
    assert solve(eq(T=0.05), BALL, shift=shift, n_samples=1000).reliable


def test_a_nan_warns():
    with pytest.warns(paper.SeriesWarning, match="NaN"):
        solve(OU, lambda x: np.log(x[:, 0]), n_samples=200)


def test_a_series_that_was_stopped_too_early_warns():
    run = partial(solve, paper.cubic_bounded(3), BALL, n_samples=2000, tol=0.01)
    with pytest.warns(paper.SeriesWarning, match="Term 2 is still above.* max_terms"):
        run(max_terms=2)
    assert run().reliable
    # Mode 3 feels the start only through mode 2, so term 1 is 0 and term 2 is not.
    chain = Equation(-1, lambda t, x: x @ np.eye(3, k=1), [4, 0, 0], sigma=[1, 3, 1], T=0.5)
    run = partial(solve, chain, lambda x: x[:, 2], shift=paper.no_shift, n_samples=20_000, dt=0.05)
    with pytest.warns(paper.SeriesWarning, match="later ones matter. Lower tol"):
        run(tol=0.03)
    sol = run(tol=1e-3, check=False)
    assert len(sol.iterates) > 2 and not any("Term" in problem for problem in sol.problems)


def test_weights_that_only_the_stopping_rule_spoils_name_tol_and_the_remedy_works():
    run = partial(solve, paper.quadratic(1), lambda x: x[:, 0] > 0, n_samples=2000, dt=0.02)
    with pytest.warns(paper.SeriesWarning, match="degenerate.*lower tol, or leave it out"):
        run(tol=0.01)
    assert run(tol=1e-9).reliable and run().reliable
    with pytest.warns(paper.SeriesWarning, match="degenerate.*Try another shift"):
        solve(paper.dyadic(), BALL, n_samples=500, dt=0.02, tol=0.01)


@pytest.mark.parametrize("verb", [solve, simulate])
@pytest.mark.parametrize("progress", [True, False])
def test_a_long_run_shows_a_bar(verb, progress, monkeypatch):
    monkeypatch.setattr(_question, "BAR_DELAY", 0)
    monkeypatch.setattr(_question, "tqdm", partial(_question.tqdm, disable=False))
    monkeypatch.setattr(sys, "stderr", shown := io.StringIO())
    verb(OU, first, n_samples=200, progress=progress)
    assert ("%|" in shown.getvalue()) == progress
