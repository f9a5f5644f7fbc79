# %% [markdown]
# # Figure 4: a thousand probabilities from one solve
#
# What does the law of $X_t$ look like? We cut the plane of the first two modes into cells, and
# ask for the probability of each. The weight $w$ of a Gaussian path $Z$ does not depend on the
# question asked, so one set of weights answers them all:
#
# $$P(X_t \in C) \approx \frac{1}{N} \sum_{i \,:\, Z^i_t \in C} w^i_t.$$
#
# That is a weighted histogram, which costs next to nothing beside the solve. The equation is the
# bounded cubic model of [Figure 1](01_cubic.ipynb); the paper gives neither $d$ nor $t$, and we
# take 10 and 1. This notebook runs in about 5 seconds, on the module [`paper`](../kolmo_helpers/paper/series.py).

# %% tags=["parameters"]
d = 10
b0 = 2.0
y_bar = 2.0
x0 = 1.0  # in every mode
sigma = 1.0
T = 1.0
cells = [40, 25]  # along mode 1 and mode 2
n_samples = 10_000
dt = 0.01
n_reference = 100_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np

from kolmo_helpers import Report, paper, plots
from kolmo_helpers.measures import total_variation

report = Report("04_cells", globals())
assert d >= 2, "The figure shows two modes, so d must be at least 2."

# %% [markdown]
# ## Weighted states
#
# A result holds the Gaussian states at $T$, with their weights. The grid is laid over
# all the states, so no mass is lost outside it.

# %%
eq = paper.cubic_bounded(d, b0=b0, y_bar=y_bar, x0=x0, sigma=sigma, T=T)
phi = paper.outside_unit_ball
reference = paper.simulate(
    eq, phi, n_samples=n_reference, dt=dt, substeps=substeps, method=method, seed=seed
)
sol = paper.solve(eq, phi, n_samples=n_samples, dt=dt, check=reference, seed=seed)
sol

# %%
mass, *edges = np.histogram2d(*sol.states[:, :2].T, cells, weights=sol.weights / n_samples)
truth = np.histogram2d(*reference.states[:, :2].T, edges)[0] / n_reference

figure = plots.Figure(2, 2, three_d=[True, True, False])
left, middle, right = figure
plots.bars(left, f"{mass.size:,} cells at t = {T:g}", *edges, mass)
plots.surface(middle, "Smoothed over one cell", *edges, mass)
plots.contours(right, "reference", *edges, truth, plots.BLUE)
plots.contours(right, "reweighted", *edges, mass, plots.YELLOW)
right.label("Against a direct simulation", "mode 1", "mode 2")
right.ax.set_aspect("equal")
report.show(
    figure,
    "fig4_cells",
    alt="A rough hill of bars with a few negative cells at its foot, the same hill smoothed, and "
    "its contours, which lie on those of a direct simulation.",
)

# %% [markdown]
# **Figure 4.** (a) The probability of each cell; negative ones are red. (b) The same, smoothed. (c) Its
# contours that enclose 50 and 90 % of the mass, beside those of a direct simulation that is smoothed
# alike.
#
# The bars are rough because a cell holds few paths. Some are even negative, as weights can be,
# and the total is 1 only up to sampling noise. We neither clip nor normalise:

# %%
total_error = sol.weights.std() / np.sqrt(n_samples)
print(f"total mass     {mass.sum():.4f}, with a standard error of {total_error:.4f}")
print(f"negative mass  {mass[mass < 0].sum():.4f}, in {np.count_nonzero(mass < 0)} cells")
negative = sol.weights[sol.weights < 0]
print(f"before cancelling within cells: {negative.sum() / n_samples:.4f}, on {len(negative)} paths")

# %% [markdown]
# ## The paper's claim
#
# The *total variation* distance is half the sum of the cells' absolute errors: 0 for equal laws,
# 1 for disjoint ones. For scale, we measure it also for the Gaussian before reweighting, and for
# a direct simulation with as few paths.

# %%
steps, rng = (len(sol.t) - 1) * substeps, np.random.default_rng(seed)
_, direct = paper.trajectories(eq, sol.t[[0, -1]], n_samples, rng, steps, method)
gaussian, plain = (np.histogram2d(*x[:, :2].T, edges)[0] / n_samples for x in (sol.states, direct))
ours, before, rival = (total_variation(p, truth) for p in (mass, gaussian, plain))
report.claim(
    "Paper:   with 1,000 cells the result is good, though rough.",
    f"total variation {ours:.3f}; {before:.3f} before reweighting, {rival:.3f} by direct simulation",
    "better than the Gaussian, and within twice the distance of direct simulation",
    ours < before and ours < 2 * rival,
)
report.claim(
    "Ours:    the signed weights make a probability law, up to noise.",
    f"total mass {mass.sum():.3f}, negative mass {mass[mass < 0].sum():.4f}",
    "the run is reliable, and the total is within four standard errors of 1",
    sol.reliable and abs(mass.sum() - 1) < 4 * total_error,
)
report.numbers(
    distance=ours,
    distance_gaussian=before,
    distance_direct=rival,
    mass=mass.sum(),
    effective=sol.ess[-1],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=04 n_samples=1e5 cells=60,40`: ten times the paths give a smoother hill.
# **Next:** [the samples behind these bars](05_clouds.ipynb).
