"""The two packages share no code, so each is a check of the other."""

import numpy as np
import pytest
from truth import assert_within

import kolmo_solver as ks
from kolmo_helpers import paper
from kolmo_helpers.paper import calls, direct, series
from kolmo_solver._direct.simulate import SCHEMES
from kolmo_solver._equation.problem import Problem
from kolmo_solver._series import gaussian
from kolmo_solver._stepping.schedule import Grid, Span
from kolmo_solver._stepping.steps import Steps, Walker

MODELS = {
    "cubic_bounded": {"d": 60, "b0": 3, "y_bar": 1.5, "x0": 0.8, "sigma": 1.2, "T": 0.5},
    "quadratic": {"d": 5, "b0": 0.7, "y_bar": 1.5, "T": 0.5},
    "dyadic": {"d": 6, "lam": 1.05, "forcing": 1, "sigma": 0.9, "T": 0.5},
}


def both(model, **constants):
    return (getattr(package, model)(**constants) for package in (paper, ks.models))


class Replay:
    """In place of a generator, it hands out these normals."""

    def __init__(self, normals):
        self.normals = iter(normals)

    def standard_normal(self, shape):
        return next(self.normals)


@pytest.mark.filterwarnings("ignore:This answer is not reliable")
@pytest.mark.parametrize("shift", ["ode", "none"])
@pytest.mark.parametrize("model", MODELS)
def test_on_the_same_normals_and_flow_every_iterate_agrees(model, shift, monkeypatch):
    (eq, sde), phi = both(model, **MODELS[model]), paper.mean_coordinate
    options = {"n_samples": 64, "tol": 1e-30, "max_terms": 12}
    bank = ks.NoiseBank(sde, n_samples=64)
    theirs = ks.solve(sde, phi, shift=shift, bank=bank, states_at=0.5, **options)

    centre = gaussian.shifted if shift == "ode" else gaussian.unshifted
    flow = centre(Problem.of(sde, phi), Grid(0.5, 50))
    ours = paper.mean(eq, theirs.t, eq.drift if shift == "ode" else paper.no_shift)[0]
    np.testing.assert_allclose(ours[:, 0], flow.mean, atol=10 * gaussian.FLOW_TOLERANCE)
    monkeypatch.setattr(series, "mean", lambda *_: (flow.mean[:, None], flow.shift[:, None]))
    by_path = bank._normals[0].transpose(2, 0, 1)
    monkeypatch.setattr(calls, "generator", lambda *_, **__: Replay([by_path]))
    ours = paper.solve(eq, phi, check=False, **options)
    assert len(ours.iterates) == 13
    for field in "iterates iterative_error u ess states weights".split():
        found, expected = getattr(ours, field), getattr(theirs, field)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9, err_msg=field)
    np.testing.assert_allclose(ours.stderr**2, theirs.stderr**2, rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize("method", SCHEMES)
def test_on_the_same_normals_every_scheme_agrees(method):
    def drift(t, x):
        return np.sin(3 * t + np.roll(x, 1, axis=1))

    equation = [0, -1e-6, -3, -30], drift, [1, 0, 2, -1], [1, 0, 0.5, 2]
    eq, sde = paper.Equation(*equation), ks.SDE(*equation)
    normals = np.random.default_rng(0).standard_normal((40, 4, 7))
    walker = Walker(
        Problem.of(sde, paper.mean_coordinate), SCHEMES[method], np.tile(eq.x0, (7, 1)).T.copy()
    )
    walker.walk(Steps(sde), Span(0, 1, 1).split(40), iter(normals), int)
    *_, x = paper.trajectories(eq, np.linspace(0, 1, 11), 7, Replay(normals), 4, method)
    np.testing.assert_allclose(x, walker.state().T, atol=1e-10)
    assert SCHEMES.keys() == direct.SCHEMES.keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, d, phi, paths",
    [
        ("cubic_bounded", 10, paper.outside_unit_ball, 40_000),
        ("cubic_bounded", 100, paper.outside_unit_ball, 20_000),
        ("quadratic", 10, paper.outside_unit_ball, 100_000),
        ("dyadic", 10, paper.mean_coordinate, 100_000),
    ],
)
def test_the_step_of_the_notebooks_references_is_fine_enough(model, d, phi, paths):
    (eq, sde), at = both(model, d=d), [20, 100]
    reference = paper.simulate(eq, phi, n_samples=paths, dt=0.01)
    truth = ks.estimate(sde, phi, atol=2 * reference.stderr[-1], times=reference.t[at])
    assert truth.reliable
    assert_within(reference, truth.u, truth.error, at, errors=3)
    with pytest.warns(paper.SeriesWarning, match="too few"):
        coarse = paper.simulate(eq, phi, n_samples=paths, dt=0.2, method="exponential-euler")
    with pytest.raises(AssertionError):
        assert_within(coarse, truth.u, truth.error, [1, 5], errors=3)
