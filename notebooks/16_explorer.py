# %% [markdown]
# # Four views of one solve
#
# When does reweighting work, and how does it fail? A small solve takes a fraction of a second, so
# you can find out by hand. **For that this notebook has sliders, which need a running kernel:** open this notebook with
# `make lab`, and choose *Run > Run All Cells*; they appear at the end, where that command leaves you. Without one, you see the
# picture at the starting values.
#
# [The overview](00_overview.ipynb) explains the method. This notebook runs in about 5 seconds.

# %% tags=["parameters"]
model = "cubic"  # or "quadratic", or "dyadic"
d = 10
sigma = 1.0
strength = 1.0  # multiplies the model's nonlinear drift
shift = "ode"  # or "none", or "fitted"
max_terms = 30
tol = 0.01
n_samples = 2_000
n_reference = 4_000
dt = 0.01
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import warnings
from functools import cache
from typing import Any

import ipywidgets as widgets
import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, display
from numpy.typing import NDArray

import kolmo_solver as ks
from kolmo_helpers import Report, paper, plots

report = Report("16_explorer", globals())
assert d >= 2, "The figure shows two modes, so d must be at least 2."

# %% [markdown]
# The picture is drawn again when you let go of a control. The seed stays the same, so what changes
# is your doing. Some things to try, each from the starting values:
#
# | Move | What happens |
# |---|---|
# | `shift` to none | The red cloud moves off centre, and a few huge weights carry the answer. |
# | `shift` to fitted | The red cloud takes the blue one's shape, and the weights gather at 1. |
# | `d` to 100 | Little: the high modes hardly enter the weights. |
# | `max_terms` to 3 | The series stops too early, and the verdict says so. |
# | `model` to quadratic, then `max_terms` to 60 | The iterates swing wildly, and come back at the end. |
# | `model` to dyadic, then `strength` to 0.25 | The energy grows, and the weights degenerate. They recover under the weaker drift. |
#
# ## One solve, and its reference
#
# The models are those of Figures [1](01_cubic.ipynb), [2](02_quadratic.ipynb) and
# [3](03_dyadic.ipynb), with the same questions: $P(|X_t| \ge 1)$ for the first two, and the mean of
# the coordinates for the dyadic one. The series stops at the first term below `tol`, or else at
# `max_terms`. We show the verdicts under the picture, so we skip the warnings.

# %%
models = {
    "cubic": (ks.models.cubic_bounded, ks.observables.outside_unit_ball),
    "quadratic": (ks.models.quadratic, ks.observables.outside_unit_ball),
    "dyadic": (ks.models.dyadic, ks.observables.mean_coordinate),
}
model = model.strip().lower()
assert model in models, f"model must be one of {list(models)}."
common = {"dt": dt, "states_at": 1, "seed": seed, "progress": False}


@cache
def simulated(model: str, d: int, sigma: float, strength: float) -> tuple[ks.SDE, ks.Estimate]:
    build, phi = models[model]
    base = build(d, sigma=sigma)
    sde = base.replace(drift=lambda t, x: strength * base.drift(0, x))
    direct = {"n_samples": n_reference, **common}
    for substeps in (1, 5, 25):  # a strong drift needs a finer step
        if (reference := ks.simulate(sde, phi, substeps=substeps, **direct)).reliable:
            break
    return sde, reference


def run(
    model: str, shift: str, max_terms: int, **equation: Any
) -> tuple[ks.Solution, ks.Estimate, NDArray]:
    """The series, the reference, and each mode's part of the energy."""
    series = {"shift": shift, "tol": tol, "max_terms": max_terms, "n_samples": n_samples}
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        sde, reference = simulated(model, **equation)
        sol = ks.solve(sde, models[model][1], **series, **common)
    plain = paper.Equation(sde.A, sde.drift, sde.x0, sde.sigma)
    f = paper.no_shift if shift == "none" else None
    return sol, reference, paper.energy(plain, shift=f, dt=dt, seed=seed)


def picture(sol: ks.Solution, reference: ks.Estimate, energies: NDArray) -> plots.Figure:
    figure = plots.Figure(2, 2)
    series, states, weights, remainder = figure
    plots.iterates(series, "The series against the reference", sol, reference)
    clouds = {"nonlinear": (reference.states, plots.BLUE), "Gaussian": (sol.states, plots.RED)}
    plots.clouds(states, clouds)
    states.label("The states at t = 1, in two modes", "mode 1", "mode 2")
    worth = f"{sol.ess[-1]:,.0f}" if sol.ess[-1] >= 1 else "under 1"
    plots.weight_histograms(weights, {"weights": (sol.weights, plots.YELLOW)})
    weights.label(f"The weights, worth {worth} of {n_samples:,} paths", "weight", "paths", log="y")
    modes = np.arange(1, len(energies) + 1)
    plots.band(remainder, "energy", modes, energies, color=plots.RED, marker="o", ms=4)
    remainder.label(f"The energy: E = {energies.sum():.2g}", "mode", "its part of E")
    remainder.ax.set_ylim(0, max(0.5, 1.1 * energies.max()))
    remainder.ax.locator_params(axis="x", integer=True)
    return figure


def show_verdicts(sol: ks.Solution, reference: ks.Estimate) -> None:
    for name, result in (("The series", sol), ("The reference", reference)):
        print(name)
        display(result)


values = dict(model=model, d=d, sigma=sigma, strength=strength, shift=shift, max_terms=max_terms)
sol, reference, energies = run(**values)
figure = picture(sol, reference, energies)
ALT = "The iterates, the two clouds of states, the weights, and the energy in each mode."
report.show(figure, "fig16_explorer", alt=ALT)
show_verdicts(sol, reference)

# %% [markdown]
# **Figure.** (a) The Gaussian term, iterates 1 to 3 and the last iterate. (b) 2,000 states of each cloud. (c) The
# weights of the Gaussian states. (d) What those weights have to make up for.
#
# Clouds that overlap (b) do not make good weights (c). The picture shows two
# modes at one time, while the weights must supply the remainder $R$ in every mode, along the whole path.
#
# Panel (d) shows [the energy](08b_where_it_works.ipynb) $E$ of that remainder, mode by mode; a share of about $e^{-E}$ of the
# paths count. Here it lies in the first two or three modes. **On the dyadic model the clouds overlap as well, but the energy is
# several times as large**, and the weights are ruined. With the fitted Gaussian the panel still shows the energy of the paper's shift.
#
# ## Our claims

# %%
gap, noise = abs(sol.u[-1] - reference.u[-1]), np.hypot(sol.stderr[-1], reference.stderr[-1])
report.claim(
    "Ours:    at the starting values the series finds the reference.",
    f"u(1) = {sol.u[-1]:.3g} against {reference.u[-1]:.3g}, standard error {noise:.2g}",
    "reliable, and within four standard errors",
    sol.reliable and reference.reliable and gap < 4 * noise,
)
none, ode, fitted = (run(**values | {"shift": s})[0] for s in ("none", "ode", "fitted"))
report.claim(
    "Ours:    the closer the Gaussian, the more its paths are worth.",
    f"{none.ess[-1]:,.0f} with no shift, {ode.ess[-1]:,.0f} with the paper's, "
    f"{fitted.ess[-1]:,.0f} with the fitted one",
    "they rise in that order, and the first is flagged",
    none.ess[-1] < ode.ess[-1] < fitted.ess[-1] and not none.reliable,
)
cubic, dyadic = (run(**values | {"model": name}) for name in ("cubic", "dyadic"))
apart = [
    np.linalg.norm((s.states.mean(axis=0) - r.states.mean(axis=0))[:2] / r.states.std(axis=0)[:2])
    for s, r, _ in (cubic, dyadic)
]
totals = [p.sum() for _, _, p in (cubic, dyadic)]
report.claim(
    "Ours:    the clouds of the dyadic model overlap too; it is the remainder that differs.",
    f"cubic and dyadic: centres {apart[0]:.1f} and {apart[1]:.1f} widths apart, "
    f"energies {totals[0]:.1f} and {totals[1]:.1f}",
    "both under a width apart; the dyadic energy is over twice the cubic, and its run alone is flagged",
    max(apart) < 1 and totals[1] > 2 * totals[0] and cubic[0].reliable and not dyadic[0].reliable,
)
report.numbers(u=sol.u[-1], reference=reference.u[-1], energy=energies.sum(), effective=sol.ess[-1])
report.conclude()

# %% [markdown]
# **Try** `make run NB=16 model=dyadic strength=0.25`, to save a picture without JupyterLab.
# So weak a drift ruins no weights, and the two checks that expect a failure fail.
# **Next:** [your own equation](09_your_equation.ipynb).
#
# ## The controls
#
# They live in the running kernel. If a saved notebook shows "model not found" in their place, run all cells again.


# %%
status = widgets.Label()


def redraw(**values: Any) -> None:
    status.value = "Working ..."
    try:
        sol, reference, energies = run(**values)
        figure = picture(sol, reference, energies)
        display(Image(figure.png(dpi=72), alt=ALT))
        plt.close(figure.figure)
        show_verdicts(sol, reference)
    finally:
        status.value = "Ready."


def slider(name: str, *options: float) -> widgets.SelectionSlider:
    return widgets.SelectionSlider(
        options=sorted({*options, values[name]}), value=values[name], continuous_update=False
    )


def explore() -> None:
    controls = {
        "model": widgets.Dropdown(options=list(models), value=model),
        "shift": widgets.Dropdown(options=["none", "ode", "fitted"], value=shift),
        "max_terms": slider("max_terms", 1, 2, 3, 5, 8, 12, 20, 30, 45, 60),
        "d": slider("d", 2, 3, 5, 10, 20, 50, 100),
        "sigma": slider("sigma", 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2),
        "strength": slider("strength", 0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2),
    }
    for name, control in controls.items():
        control.description = name
    box = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
    display(widgets.VBox([box, status, widgets.interactive_output(redraw, controls)]))


if report.live:
    explore()
else:
    print("In JupyterLab, the controls appear here.")
