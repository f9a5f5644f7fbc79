# %% [markdown]
# # Your own equation: stochastic Allen-Cahn
#
# This notebook goes from an equation that is not in the paper to a probability with an error bar,
# and through the checks that earn it your trust. Copy it as a template. It runs in about 20
# seconds.
#
# A field $v(t, s)$ on the interval $0 < s < 1$, held at zero at both ends, obeys
#
# $$\partial_t v = \nu\, \partial_s^2 v + r\,(v - v^3) + \sigma\, \xi,$$
#
# where $\xi$ is space-time white noise. The reaction, of rate $r$, favours the phases $v = \pm 1$.
# Starting from a positive bump, **how likely is the field's average to be negative at time $t$?**

# %% tags=["parameters"]
d = 31  # interior grid points
nu = 0.1
rate = 1.0
strong_rate = 4.0
sigma = 0.5
T = 1.0
n_samples = 10_000
dt = 0.01
n_reference = 40_000
substeps = 10  # steps of the reference in each dt
seed = 0

# %%
import numpy as np
import scipy.sparse
from numpy.typing import NDArray

import kolmo_helpers as kh
from kolmo_helpers import plots

report = kh.Report("09_your_equation", globals())

# %% [markdown]
# ## 1. State the equation
#
# The package wants the form $dX = (A X + \mathrm{drift}(t, X))\,dt + \sigma \sqrt{Q}\,dW$. On a
# grid of spacing $h$, $A$ is the matrix of second differences, and white noise has $Q = I / h$.
# $A$ must be symmetric: an advection term would go into the drift.
#
# The drift and the observable receive a **batch** `x` of shape `(n, d)`, one state a row.

# %%
h = 1 / (d + 1)
s = h * np.arange(1, d + 1)
laplacian = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(d, d)) / h**2


def drift(t: float, x: NDArray) -> NDArray:
    return rate * x * (1 - x * x)


def negative(x: NDArray) -> NDArray:
    return x.mean(axis=1) < 0


sde = kh.SDE(nu * laplacian, drift, 0.5 * np.sin(np.pi * s), sigma, Q=np.full(d, 1 / h), T=T)
sde

# %% [markdown]
# Forgetting `axis=1` is the commonest slip, and it is caught:

# %%
try:
    kh.solve(sde, lambda x: x.mean() < 0)
except ValueError as error:
    print(error)

# %% [markdown]
# ## 2. Solve
#
# `sol.u` and `sol.stderr` hold the whole curve over `sol.t`, and `sol.plot()` draws it.

# %%
sol = kh.solve(sde, negative, n_samples=n_samples, dt=dt, seed=seed)
sol

# %% [markdown]
# ## 3. Check the time step, and get a second opinion
#
# The error bar covers the sampling noise, and **not** the bias of the time step. That bias is
# proportional to `dt`, so it is about twice the change that halving `dt` makes. The change must be
# judged against the noise of both runs. A direct simulation is an independent check.

# %%
halved = kh.solve(sde, negative, n_samples=n_samples, dt=dt / 2, seed=seed + 1)
fine = {"n_samples": n_reference, "dt": dt, "substeps": substeps, "seed": seed}
reference = kh.simulate(sde, negative, **fine)


def distance(one: kh.Estimate, other: kh.Estimate) -> float:
    """Between the final values, in standard errors of their difference."""
    return abs(one.u[-1] - other.u[-1]) / np.hypot(one.stderr[-1], other.stderr[-1])


for name, run in (("half the step", halved), ("direct simulation", reference)):
    print(f"{name:18} {run.u[-1]:.4f} ± {run.stderr[-1]:.4f}", end=", ")
    print(f"{distance(sol, run):.1f} standard errors away")

# %% [markdown]
# Up to two or three standard errors is agreement. Beyond that, keep halving `dt`.
#
# ## 4. When the warning appears
#
# Make the reaction stronger. The field now splits between the two phases, and no single Gaussian
# resembles that.

# %%
strong = sde.replace(drift=lambda t, x: strong_rate * x * (1 - x * x))
failed = kh.solve(strong, negative, n_samples=n_samples, dt=dt, seed=seed)

# %% [markdown]
# Do not use that answer, or its error bar. More paths rarely help: the weights' variance grows
# exponentially in time. Follow the message. `shift="fitted"` helps when the law has one hump of the
# wrong width; here it has two, so we use [restarts](11_restarts.ipynb), our addition to the method.

# %%
rescued = kh.solve(strong, negative, n_samples=n_samples, dt=dt, restart=5 * dt, seed=seed)
strong_reference = kh.simulate(strong, negative, **fine)
rescued

# %%
figure = plots.Figure(1, 3)
left, middle, right = figure
for panel, title, run, truth in (
    (left, f"r = {rate:g}", sol, reference),
    (middle, f"r = {strong_rate:g}, ignoring the warning", failed, strong_reference),
    (right, f"r = {strong_rate:g}, with restarts", rescued, strong_reference),
):
    plots.band(panel, "solve", run.t, run.u, run.stderr, color=plots.YELLOW, linewidth=2)
    plots.band(panel, "simulate", truth.t, truth.u, truth.stderr, color=plots.BLUE)
    panel.label(title, "time $t$", "probability of a negative average")
report.show(figure, "fig9_allen_cahn")

# %% [markdown]
# In (b) the curve wanders, and its band is as erratic as the curve. If one number is all that you
# need from an equation like this one, `simulate` is the simpler tool: see
# [which method when](../docs/methods.md).
#
# ## Our claims

# %%
report.claim(
    "Ours:    with a mild reaction the paper's method is right.",
    f"{sol.u[-1]:.3f} ± {sol.stderr[-1]:.3f}, against {reference.u[-1]:.3f} by direct simulation",
    "reliable, and within four standard errors of both checks",
    sol.reliable and max(distance(sol, reference), distance(sol, halved)) < 4,
)
report.claim(
    "Ours:    with a strong one it warns, and restarts repair it.",
    f"{rescued.u[-1]:.3f} ± {rescued.stderr[-1]:.3f}, against {strong_reference.u[-1]:.3f}",
    "flagged without restarts; reliable and within four standard errors with them",
    not failed.reliable and rescued.reliable and distance(rescued, strong_reference) < 4,
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=09 sigma=0.3`, which makes the event rarer.
# **Next:** [many equations on the same noise](10_sweep.ipynb).
