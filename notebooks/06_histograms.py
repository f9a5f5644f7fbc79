# %% [markdown]
# # Figures 6 and 7: reweighting at work
#
# Can weights turn a Gaussian histogram into the nonlinear one? Equation (4.1) says that they
# should: count the Gaussian sample $Z^i_t$ not once but $w^i_t$ times, where $w$ is the sum of the
# series from [the overview](00_overview.ipynb).
#
# We look at the first mode of the bounded cubic model of [Figure 1](01_cubic.ipynb). The paper
# gives neither $d$ nor $t$, and we take 10 and 1. This notebook runs in about 5 seconds, on the module [`paper`](../kolmo_helpers/paper/series.py).

# %% tags=["parameters"]
d = 10
b0 = 2.0
y_bar = 2.0
x0 = 1.0  # in every mode
sigma = 1.0
T = 1.0
bins = 40
weak_sigmas = [0.2, 0.1]  # for the support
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

report = Report("06_histograms", globals())

# %% [markdown]
# ## Weighted states
#
# A result holds the states at $T$, and their weights. The unshifted run warns.

# %%
eq = paper.cubic_bounded(d, b0=b0, y_bar=y_bar, x0=x0, sigma=sigma, T=T)
phi = paper.outside_unit_ball
common = {"dt": dt, "seed": seed}

reference = paper.simulate(
    eq, phi, n_samples=n_reference, substeps=substeps, method=method, **common
)
unshifted = paper.solve(
    eq, phi, shift=paper.no_shift, n_samples=n_samples, check=reference, **common
)
shifted = paper.solve(eq, phi, n_samples=n_samples, check=reference, **common)
shifted

# %%
everything = np.concatenate([run.states[:, 0] for run in (reference, unshifted, shifted)])
edges = np.histogram_bin_edges(everything, bins)
truth = np.histogram(reference.states[:, 0], edges)[0] / n_reference
gaussian, reweighted = {}, {}
for name, sol in (("none", unshifted), ("ode", shifted)):
    gaussian[name] = np.histogram(sol.states[:, 0], edges)[0] / n_samples
    reweighted[name] = np.histogram(sol.states[:, 0], edges, weights=sol.weights)[0] / n_samples

# %% [markdown]
# ## Figure 6: without the shift

# %%
nonlinear = {"nonlinear": (truth, plots.BLUE)}

figure = plots.Figure(1, 1)
(panel,) = figure
others = {
    "Gaussian": (gaussian["none"], plots.RED),
    "reweighted": (reweighted["none"], plots.YELLOW),
}
plots.histograms(panel, edges, nonlinear | others)
panel.label(f"No shift, t = {T:g}", "mode 1", "density")
report.show(
    figure,
    "fig6_histogram_unshifted",
    alt="The unshifted Gaussian is too far left and too wide. Its reweighted histogram is in the "
    "right place, but ragged.",
)

# %% [markdown]
# **Figure 6.** The law of the first mode: nonlinear, unshifted Gaussian, and that Gaussian reweighted.
#
# The weights do move the mass to the right, but the yellow histogram is ragged, and can even be
# negative. The Gaussian is off centre in the other modes too, so few of its paths resemble
# nonlinear ones, and those few carry huge weights.
#
# The paper describes a histogram that leaves part of the blue one uncovered. At its $\sigma = 1$ ours spans it, and fails by
# its noise. It takes weaker noise to part the two, and then no weights can help:

# %%
uncovered, rng = {}, np.random.default_rng(seed)
for noise in sigma, *weak_sigmas:
    weak = paper.cubic_bounded(d, b0=b0, y_bar=y_bar, x0=x0, sigma=noise, T=T)
    X = list(paper.trajectories(weak, reference.t, 2_000, rng))[-1][:, 0]
    m = paper.mean(weak, reference.t, paper.no_shift)[0][-1]
    Z = (m + paper.fluctuation(weak, reference.t[[0, -1]], n_samples, rng)[-1])[:, 0]
    uncovered[noise] = np.mean((X < Z.min()) | (X > Z.max()))
    print(f"sigma = {noise:g}: {uncovered[noise]:.0%} of the true mass lies beyond every sample")

# %% [markdown]
# ## Figure 7: with the shift

# %%
figure = plots.Figure(1, 2, share="xy")
left, right = figure
plots.histograms(left, edges, nonlinear | {"Gaussian": (gaussian["ode"], plots.RED)})
plots.histograms(right, edges, nonlinear | {"reweighted": (reweighted["ode"], plots.YELLOW)})
left.label("With the shift, before reweighting", "mode 1", "density")
left.corner = right.corner = "below"
right.label("After reweighting", "mode 1", "density")
report.show(
    figure,
    "fig7_histogram_shifted",
    alt="The shifted Gaussian is centred but too wide. After reweighting it matches the nonlinear"
    " histogram.",
)

# %% [markdown]
# **Figure 7.** The law of the first mode, and the shifted Gaussian (a) before and (b) after reweighting.
#
# Now the red law is centred on the blue one, and the weights only have to narrow it.
#
# ## The paper's claims
#
# The *total variation* distance is half the sum of the bins' absolute errors: 0 for equal laws,
# 1 for disjoint ones.

# %%
before = {name: total_variation(mass, truth) for name, mass in gaussian.items()}
after = {name: total_variation(mass, truth) for name, mass in reweighted.items()}
report.claim(
    "Paper:   without the shift, reweighting does not recover the law (Figure 6).",
    f"total variation {before['none']:.3f} before reweighting, {after['none']:.3f} after",
    "flagged as unreliable, and over twice as far off as with the shift",
    not unshifted.reliable and after["none"] > 2 * after["ode"],
)
report.claim(
    "Paper:   the unshifted histogram does not cover the support (Figure 6).",
    ", ".join(f"{share:.0%} uncovered at sigma = {noise:g}" for noise, share in uncovered.items()),
    "under 1 % at the paper's sigma, and over half at the weakest",
    uncovered[sigma] < 0.01 and uncovered[min(uncovered)] > 0.5,
    so="NOT REPRODUCED at the paper's sigma",
)
report.claim(
    "Paper:   with the shift, the two histograms almost coincide (Figure 7).",
    f"total variation {before['ode']:.3f} before reweighting, {after['ode']:.3f} after",
    "reliable, and below 0.05",
    shifted.reliable and after["ode"] < 0.05,
)
report.numbers(
    distance=after["ode"],
    distance_unshifted=after["none"],
    effective=shifted.ess[-1],
    effective_unshifted=unshifted.ess[-1],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=06 n_samples=1e5`: with ten times the paths the unshifted histogram improves too.
# **Next:** [a law in twenty dimensions](08_pca.ipynb).
