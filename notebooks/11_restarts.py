# %% [markdown]
# # The dyadic model, solved by restarts
#
# **This is our addition, not part of the paper.** It applies a known idea, the sequential
# resampling of [particle filters](../docs/bibliography.md), to the paper's weights.
#
# In [Figure 3](03_dyadic.ipynb) the series degenerates, because over a long time no single
# Gaussian stays close to the paths. Over a short time one does. So cut $[0, T]$ into windows:
#
# 1. In each window, shift every path along the deterministic flow from *where it stands*.
# 2. Sum the series inside the window, and multiply the path's weight by the result.
# 3. When the effective sample size $(\sum w)^2 / \sum w^2$ falls below 70 % of the paths, resample
#    them in proportion to $|w|$, keeping the signs.
#
# Resampling makes paths dependent, so we run 20 independent groups, and their spread is the error
# bar. `solve` turns to restarts by itself when its weights degenerate; here we choose the windows. This notebook runs in about 30 seconds.

# %% tags=["parameters"]
d = 10
d_large = 20
restart = 0.05
windows = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0]
T_long = 10.0
n_samples = 10_000
dt = 0.01
n_reference = 50_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import warnings

import numpy as np
from sklearn.decomposition import PCA

import kolmo_solver as ks
from kolmo_helpers import Report, plots
from kolmo_helpers.measures import cloud_gaps

report = Report("11_restarts", globals())

# %% [markdown]
# ## Figure 3 again
#
# The observable is again the average of the coordinates.

# %%
sde, phi = ks.models.dyadic(d), ks.observables.mean_coordinate
common = {"n_samples": n_samples, "dt": dt, "seed": seed}
fine = {"dt": dt, "substeps": substeps, "method": method, "seed": seed}

reference = ks.simulate(sde, phi, n_samples=n_reference, **fine)
sol = ks.solve(sde, phi, restart=restart, **common)
sol

# %% [markdown]
# For comparison we take the paper's best iterate, other windows, and a ten times longer run. Some
# of these runs are meant to fail, so we read `reliable` and skip the warnings.

# %%
with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
    iterates = ks.solve(sde, phi, tol=0.01, max_terms=8, **common).iterates
    by_window = [sol if w == restart else ks.solve(sde, phi, restart=w, **common) for w in windows]
iterate_errors = np.abs(iterates - reference.u).max(axis=1)
best = iterate_errors.argmin()
errors = np.array([np.abs(run.u - reference.u).max() for run in by_window])
flagged = np.array([not run.reliable for run in by_window])

long = ks.solve(sde.replace(T=T_long), phi, restart=restart, **common)
long_reference = ks.simulate(sde.replace(T=T_long), phi, n_samples=n_samples, **fine)
long

# %%
figure = plots.Figure(1, 3)
left, middle, right = figure
plots.band(left, f"the paper's iterate {best}", sol.t, iterates[best], color=plots.GREEN)
left.corner = "below"
right.ax.sharey(left.ax)
for panel, run, truth in ((left, sol, reference), (right, long, long_reference)):
    plots.result(panel, "restarts", run, color=plots.YELLOW, linewidth=2)
    plots.result(panel, "reference", truth, color=plots.BLUE, linewidth=1)
    panel.label(
        f"Windows of {restart:g}, to T = {run.t[-1]:g}", "time $t$", "mean of the coordinates"
    )
plots.band(middle, "largest error", windows, errors, color=plots.BLACK, marker="o", ms=4)
cross = {"color": plots.RED, "marker": "x", "ms": 10, "linestyle": "none"}
plots.band(middle, "flagged", np.array(windows)[flagged], errors[flagged], **cross)
middle.label("Error against the window", "length of a window", "largest error over time", log="xy")
report.show(
    figure,
    "fig11_restarts",
    alt="With restarts the answer follows the reference to times 1 and 10. The error grows with "
    "the window, and windows from 0.2 on are flagged.",
)

# %% [markdown]
# **Figure.** (a) Restarts beside the best of the paper's iterates. (b) Their largest distance from the
# reference, for each length of window. (c) A run ten times as long.
#
# The two ends of panel (b) are methods that we know. One window is the paper's method, but with the weights divided by
# their mean, which makes its error smaller than in Figure 3. Windows of one step have all weights equal to 1, and *are* direct simulation. Nothing in between beats that
# end: restarts make the series work on this model, but `simulate` remains the cheaper way to the
# same numbers. The cost is linear in $T$, since each window has its own small kernel.
#
# In (c) the restarts lie slightly below the reference. That is the bias of the time step, which the summary
# above reports and the band includes.
#
# ## The cloud of Figure 8 again
#
# As in [Figure 8](08_pca.ipynb), we change coordinates so that the nonlinear cloud has mean 0 and
# covariance $I$. The *centre gap* of another cloud is the length of its mean, and its *covariance
# gap* is the Frobenius norm of its covariance minus $I$.
#
# An average of more coordinates is less noisy, so here the step's bias can outweigh the noise, and
# make `solve` warn. We halve the step of the restarts.

# %%
large = ks.models.dyadic(d_large)
target = ks.simulate(large, phi, n_samples=n_reference, states_at=1, **fine)
second = ks.simulate(large, phi, n_samples=n_samples, states_at=1, **fine | {"seed": seed + 1})
cloud = ks.solve(large, phi, restart=restart, states_at=1, **common | {"dt": dt / 2})
with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
    gaussian = ks.solve(large, phi, restart=None, states_at=1, **common)

gaps = {
    "the paper's Gaussian": cloud_gaps(target.states, gaussian.states),
    "restarts, reweighted": cloud_gaps(target.states, cloud.states, cloud.weights),
    "direct simulation": cloud_gaps(target.states, second.states),
}
print(f"{'':22} centre gap   covariance gap")
for name, (centre, covariance) in gaps.items():
    print(f"{name:22} {centre:10.2f} {covariance:16.2f}")

# %%
figure = plots.Figure(1, 2)
left, right = figure
pca = PCA(1, svd_solver="full").fit(target.states)
scores = [pca.transform(run.states)[:, 0] for run in (target, gaussian, cloud)]
edges = np.histogram_bin_edges(np.concatenate(scores), 40)
histograms = {}
for label, run, score, weights, colour in (
    ("nonlinear", target, scores[0], np.ones(n_reference), plots.BLUE),
    ("the paper's Gaussian", gaussian, scores[1], np.ones(n_samples), plots.RED),
    ("restarts, reweighted", cloud, scores[2], cloud.weights, plots.YELLOW),
):
    histograms[label] = np.histogram(score, edges, weights=weights)[0] / len(score), colour
    offset = np.average(run.states, 0, weights) - target.states.mean(axis=0)
    if run is not target:
        offset = np.abs(offset) / target.states.std(axis=0)
        plots.band(right, label, range(1, d_large + 1), offset, color=colour, marker="o", ms=4)
plots.histograms(left, edges, histograms)
left.corner = "below"
left.label(f"The law at t = 1, d = {d_large}", "principal component 1", "density")
right.label("Distance from the nonlinear centre", "mode", "distance / standard deviation")
right.ax.set_xticks(range(1, d_large + 1, max(1, d_large // 7)))
report.show(
    figure,
    "fig11_restarts_cloud",
    alt="The reweighted histogram matches the nonlinear one, and its centre is close in every "
    "mode, unlike the paper's Gaussian.",
)

# %% [markdown]
# **Figure.** (a) The law along the nonlinear cloud's first principal component. (b) How far each centre
# is from the nonlinear one, mode by mode.
#
# The reweighted cloud has lost the Gaussian's offset. Its gaps are larger than those of a direct
# simulation with as many paths, as its weights are unequal and its paths share ancestors.
#
# ## Our claims

# %%
error, large_error = np.abs(sol.u - reference.u).max(), np.abs(cloud.u[::2] - target.u).max()
report.claim(
    "Ours:    restarts solve the dyadic model.",
    f"largest error {error:.4f} at d = {d} and {large_error:.4f} at d = {d_large}; "
    f"the paper's best iterate has {iterate_errors[best]:.3f} at d = {d}",
    "both are reliable, and at most 0.01",
    sol.reliable and cloud.reliable and max(error, large_error) <= 0.01,
)
noise = np.hypot(long.stderr[-1], long_reference.stderr[-1])
report.claim(
    "Ours:    they keep working over long times.",
    f"u({T_long:g}) = {long.u[-1]:.4f} ± {long.error[-1]:.4f}, against {long_reference.u[-1]:.4f}; "
    f"largest error {np.abs(long.u - long_reference.u).max():.3f}",
    "reliable, and within four standard errors at the end",
    long.reliable and abs(long.u[-1] - long_reference.u[-1]) < 4 * noise,
)
before, after = gaps["the paper's Gaussian"][0], gaps["restarts, reweighted"][0]
report.claim(
    "Ours:    the weighted states follow the nonlinear law.",
    f"centre gap {after:.2f}, against {before:.2f} for the paper's Gaussian",
    "at least five times smaller",
    5 * after < before,
)
report.numbers(
    error=error, error_large=large_error, error_best_iterate=iterate_errors[best], gap=after
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=11 restart=0.1`. The long run then fails, and the one at $d = 20$ warns too:
# resampling keeps negative weights, so they pile up until they cancel the rest. Longer times need
# shorter windows.
# **Next:** [beating plain Monte Carlo](12_fitted.ipynb).
