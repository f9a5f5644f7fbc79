# %% [markdown]
# # Your own equation: stochastic Allen-Cahn
#
# This notebook goes from an equation that is not in the paper to a probability with an error bar,
# and through the checks that earn it your trust. It starts on the paper's module, and then turns to
# the general solver. Copy it anywhere as a template: all but its last cell is plain matplotlib and those two. It runs in about 20 seconds.
#
# A field $v(t, s)$ on the interval $0 < s < 1$, held at zero at both ends, obeys
#
# $$\partial_t v = \nu\, \partial_s^2 v + r\,(v - v^3) + \sigma\, \xi,$$
#
# where $\xi$ is space-time white noise. The reaction, of rate $r$, favours the phases $v = \pm 1$.
# Starting from a positive bump, **how likely is the field's average to be negative at time $t$?**

# %% tags=["parameters"]
d = 31  # sine modes, and interior grid points
nu = 0.1
rate = 1.0
strong_rate = 4.0
sigma = 0.5
T = 1.0
n_samples = 10_000
dt = 0.01
n_reference = 20_000
substeps = 1  # steps of the reference in each dt
levels = [0.0, 0.25, 0.5]  # of the field's average
bumps = [0.25, 0.5, 1.0]  # heights of the start
v_max = 1.5  # beyond it, section 1 holds the reaction constant
atol = 0.003  # what estimate is asked for
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import scipy.stats
from IPython.display import display
from numpy.typing import NDArray

import kolmo_solver as ks
from kolmo_helpers import Report, paper, plots

report = Report("09_your_equation", globals())  # for the last cell; your copy can do without

# %% [markdown]
# ## 1. On the paper's module
#
# The paper wants a diagonal $A$, and independent noise in each mode. So write $v = \sum_k X^{(k)} \sqrt 2 \sin k \pi s$. In these sine modes
# $A = -\nu (k \pi)^2$, and white noise is one Brownian motion for each. The reaction is computed on a grid, and projected back.
#
# The paper also wants a bounded drift, and it matters. On a Gaussian path that strays far the cubic is huge, and that path can take all the
# weight: from the highest start, `solve` then warned for 6 of 40 seeds. So we hold the reaction constant beyond $|v|$ = `v_max`, where the field
# itself hardly goes. Then it warned for none of them. The last cell measures what this cut does to the answers.
#
# The drift and the observable receive a **batch** `x` of shape `(n, d)`, one state a row. The observable may return several numbers for
# each: here, whether the average is below each of three levels. One set of weights answers them all.

# %%
k, h = np.arange(1, d + 1), 1 / (d + 1)
s = h * k
sines = np.sqrt(2) * np.sin(np.pi * np.outer(k, s))  # a row for each mode


def reaction(t: float, x: NDArray, cut: float = v_max) -> NDArray:
    v = np.clip(x @ sines, -cut, cut)
    return (v - v * v * v) @ (rate * h * sines.T)


def below(x: NDArray) -> NDArray:
    return (x @ sines.mean(axis=1))[:, None] < levels


# %% [markdown]
# The Gaussian's fluctuation knows nothing of the start. So one seed gives every start the same samples, as the paper proposes, and the
# differences between the rows below are less noisy than the rows.

# %%
by_bump = {}
print(f"At t = {T:g}, P(average < level) for the levels", *levels)
for bump in bumps:
    eq = paper.Equation(-nu * (k * np.pi) ** 2, reaction, bump / np.sqrt(2) * (k == 1), sigma, T)
    by_bump[bump] = paper.solve(eq, below, n_samples=n_samples // 2, dt=dt, seed=seed)
    print(f"bump {bump:<5g}", by_bump[bump])

# %% [markdown]
# ## 2. On the general solver
#
# What does `kolmo_solver` add? It takes the equation as you would discretise it, with any matrices $A$ and $Q$, and is compiled. It restarts
# the series where that fails. And its `estimate` works to a given accuracy, also outside the paper's class. The rest of this notebook shows each.
#
# It wants the form $dX = (A X + \mathrm{drift}(t, X))\,dt + \sigma \sqrt{Q}\,dW$. On a
# grid of spacing $h$, $A$ is the matrix of second differences, and white noise has $Q = I / h$.

# %%
laplacian = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(d, d)) / h**2


def drift(t: float, x: NDArray) -> NDArray:
    return rate * x * (1 - x * x)


def negative(x: NDArray) -> NDArray:
    return x.mean(axis=1) < 0


sde = ks.SDE(nu * laplacian, drift, 0.5 * np.sin(np.pi * s), sigma, Q=np.full(d, 1 / h), T=T)
sde

# %% [markdown]
# Forgetting `axis=1` is the commonest slip, and it is caught:

# %%
try:
    ks.solve(sde, lambda x: x.mean() < 0)
except ValueError as error:
    print(error)

# %% [markdown]
# `solve` is the paper's method. `sol.u` holds the whole curve over `sol.t`. `sol.stderr` is its
# sampling noise, and `sol.error` is a 95 % bound that covers the bias of the time step too.

# %%
sol = ks.solve(sde, negative, n_samples=n_samples, dt=dt, seed=seed)
sol

# %% [markdown]
# ## 3. Get a second opinion
#
# `estimate` simulates the equation directly. You name the accuracy, and it chooses the time step
# and the number of paths. The two answers should differ by less than their errors together.
#
# Its standard error is about a quarter of the $\sqrt{u(1 - u)/N}$ of so many random paths. That is no slip:
# the paths' largest features come from Sobol points, which are spread more evenly than random ones.

# %%
second = ks.estimate(sde, negative, atol=atol, seed=seed)
second

# %% [markdown]
# ## 4. When the warning appears
#
# Make the reaction stronger. The weights must supply all of the drift that the shift leaves out, and that
# remainder is cubic: on a Gaussian path that strays far, it is huge. With `restart=None`, `solve` keeps to
# the paper's method. The result comes with a warning, whose text is also in its summary:

# %%
strong = sde.replace(drift=lambda t, x: strong_rate * x * (1 - x * x))
with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
    failed = ks.solve(strong, negative, n_samples=n_samples, dt=dt, restart=None, seed=seed)
failed

# %% [markdown]
# Do not use that answer. With a mean weight so far from 1, more paths will not help. The cause is the cubic
# remainder, not the two phases: the drift $-4v^3$, which has a single well, fails too (see the claims).
#
# Left to itself, `solve` turns to [restarts](11_restarts.ipynb), our addition to the method, and takes a finer step if it needs one. Its summary
# says what it chose.

# %%
rescued = ks.solve(strong, negative, n_samples=n_samples, seed=seed)
rescued

# %% [markdown]
# For whole curves to compare with, `simulate` runs plain Monte Carlo at a step that you give.

# %%
direct = {"n_samples": n_reference, "dt": dt, "substeps": substeps, "seed": seed}
reference, strong_reference = (
    ks.simulate(equation, negative, **direct) for equation in (sde, strong)
)
panels = {
    f"(a) r = {rate:g}": (sol, reference),
    f"(b) r = {strong_rate:g}, ignoring the warning": (failed, strong_reference),
    f"(c) r = {strong_rate:g}, with restarts": (rescued, strong_reference),
}

fig, axes = plt.subplots(1, 3, figsize=(10.8, 3.5), sharey=True, layout="constrained")
for ax, (title, (run, truth)) in zip(axes, panels.items(), strict=True):
    ax.set_prop_cycle(color=["#E6B000", "#0072B2"])
    run.plot(ax).lines[0].set_label("solve")  # the title says if it is flagged
    truth.plot(ax, label="simulate")
    ax.set(title=title, ylabel="")
    ax.get_legend().remove()
axes[0].set(ylabel="P(negative average)")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
alt = "solve follows simulate for a mild reaction, is ragged for a strong one, and follows it again with restarts."
display(fig, metadata={"image/png": {"alt": alt}})
plt.close(fig)

# %% [markdown]
# **Figure.** `solve` against `simulate`, each with the band of its `error`. The run in (b) is flagged, so it has
# no band.
#
# If one number is all that you need from an equation like this one, `estimate` is the simpler tool: see
# [which method when](../docs/methods.md).
#
# ## 5. Outside the paper's class: a Langevin equation
#
# A particle in a double well feels noise through its velocity alone, and its start is uncertain:
#
# $$dq = p\,dt, \qquad dp = (q - q^3 - p)\,dt + dW, \qquad q_0 \sim N(-1, 0.3^2), \qquad p_0 \sim N(0, 0.5^2).$$
#
# The paper's series needs a symmetric $A$, noise in every direction and one start, so `solve`
# refuses this. `estimate` and `simulate` take it as it is. How likely is the particle to be in the
# other well at times 1, 2 and 5?


# %%
def force(t: float, x: NDArray) -> NDArray:
    q = x[:, 0]
    return np.stack([0 * q, q - q * q * q], axis=1)


start = scipy.stats.multivariate_normal([-1, 0], [0.3**2, 0.5**2])
langevin = ks.SDE([[0, 1], [0, -1]], force, start, sigma=[0, 1], T=5)
crossed = ks.estimate(langevin, lambda x: x[:, 0] > 0, atol=atol, times=[1, 2, 5], seed=seed)
for t, u, error in zip(crossed.t, crossed.u, crossed.error, strict=True):
    print(f"P(q > 0) at t = {t:g}: {u:.3f} ± {error:.3f}")

# %% [markdown]
# **Try** `make run NB=09 sigma=0.3`, which makes the negative average rarer. Paths stray less, too, so the
# single cubic well no longer fails, and its check fails.
# **Next:** [an answer to a given accuracy](13_estimate.ipynb).
#
# ## Our claims
#
# This last cell checks the text above and files the figure. Delete it in your copy.

# %%
figure = plots.Figure.around(fig)
for panel, runs in zip(figure, panels.values(), strict=True):
    for name, run in zip(("solve", "simulate"), runs, strict=True):
        band = np.where(run.reliable, run.error, np.nan)
        panel.record(
            name, "half the height of the band", x=run.t, y=run.u, z=band, stderr=run.stderr
        )
report.save(figure, "fig9_allen_cahn")


def agree(one: ks.Estimate, other: ks.Estimate) -> bool:
    distance = abs(one.u[-1] - other.u[-1]) / np.hypot(one.stderr[-1], other.stderr[-1])
    return one.reliable and other.reliable and distance < 4


in_modes = by_bump.get(0.5, by_bump[bumps[0]])
report.claim(
    "Ours:    sine modes on the paper's module and differences on the solver give one answer.",
    f"{in_modes.u[-1, 0]:.3f} ± {in_modes.error[-1, 0]:.3f}, against {second.u[-1]:.3f} by estimate",
    "all starts are reliable, and the two agree within twice their errors",
    all(run.reliable for run in (*by_bump.values(), second))
    and abs(in_modes.u[-1, 0] - second.u[-1])
    < 2 * np.hypot(in_modes.error[-1, 0], second.error[-1]),
)
uncut = paper.Equation(eq.A, lambda t, x: reaction(t, x, np.inf), eq.x0, sigma, T)
with_cut, without = (
    paper.simulate(one, below, n_samples=n_samples // 2, dt=dt, seed=seed) for one in (eq, uncut)
)
moved = np.abs(with_cut.u[-1] - without.u[-1])
report.claim(
    "Ours:    bounding the reaction moves the answers by less than their noise.",
    f"on the same noise, those of the last start move by {moved.max():.4f} at most",
    "under half a standard error",
    bool(np.all(moved <= without.stderr[-1] / 2)),
)
report.claim(
    "Ours:    with a mild reaction the paper's method is right.",
    f"{sol.u[-1]:.3f} ± {sol.error[-1]:.3f}, against {second.u[-1]:.3f} by estimate",
    "reliable, and within four standard errors of estimate and of simulate",
    agree(sol, second) and agree(sol, reference),
)
report.claim(
    "Ours:    with a strong one it warns, and restarts repair it.",
    f"{rescued.u[-1]:.3f} ± {rescued.error[-1]:.3f}, against {strong_reference.u[-1]:.3f}",
    "flagged without restarts; reliable and within four standard errors with them",
    not failed.reliable and agree(rescued, strong_reference),
)
with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
    cubic, linear = (
        ks.solve(
            sde.replace(drift=one_well), negative, n_samples=1000, dt=dt, restart=None, seed=seed
        )
        for one_well in (lambda t, x: -strong_rate * x * x * x, lambda t, x: -strong_rate * x)
    )
report.claim(
    "Ours:    the cause is the cubic remainder, not the two phases.",
    f"least effective paths of 1,000, in a single well: {cubic.ess.min():.0f} if it is cubic, "
    f"{linear.ess.min():.0f} if it is linear",
    "under 10 for the cubic one, and over 100 for the linear one",
    not cubic.ess.min() >= 10 and linear.ess.min() > 100,
)
plain = ks.simulate(langevin, lambda x: x[:, 0] > 0, dt=0.02, seed=seed)
report.claim(
    "Ours:    estimate solves the Langevin equation.",
    f"{crossed.u[-1]:.3f} at t = 5, against {plain.u[-1]:.3f} ± {plain.error[-1]:.3f} by simulate",
    "reliable, and within four standard errors",
    agree(crossed, plain),
)
report.numbers(
    u=sol.u[-1], stderr=sol.stderr[-1], reference=reference.u[-1], u_restarts=rescued.u[-1]
)
report.conclude()
