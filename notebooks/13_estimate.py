# %% [markdown]
# # A confident wrong answer, and how to ask for accuracy
#
# **This is our addition, not part of the paper.** A standard error measures the sampling noise.
# It knows nothing of the time step, so it can be small beside an answer that is far off. We take
# the Lorenz system with noise,
#
# $$dx = 10\,(y - x)\,dt + \sigma\,dW_1, \qquad dy = \big(x\,(28 - z) - y\big)\,dt + \sigma\,dW_2, \qquad dz = \big(xy - \tfrac83 z\big)\,dt + \sigma\,dW_3,$$
#
# from $(1, 0, 0)$, and ask for the mean of $z$. This notebook runs in about 15 seconds.

# %% tags=["parameters"]
sigma = 3.0
T = 1.0
tolerances = [0.8, 0.4, 0.2, 0.1]
repeats = 6  # runs of estimate at each tolerance
n_reference = 200_000
substeps = 4  # steps of the reference in each 0.01
early_T = 0.2  # for the picture of the levels
early_tolerances = [0.02, 0.005]
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
from itertools import cycle, pairwise

import numpy as np
from numpy.typing import NDArray

import kolmo_solver as ks
from kolmo_helpers import Report, plots

report = Report("13_estimate", globals())


# %%
def lorenz(t: float, state: NDArray) -> NDArray:
    x, y, z = state.T
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]).T


def height(state: NDArray) -> NDArray:
    return state[:, 2]


sde = ks.SDE(0, lorenz, [1, 0, 0], sigma, T=T)

# %% [markdown]
# ## The wrong answer, and the warning
#
# Ten thousand paths and an Euler step of 0.01 look ample, and the standard error is tiny:

# %%
wrong = ks.simulate(sde, height, dt=0.01, method="exponential-euler", seed=seed)
print(f"{wrong.u[-1]:.2f}, with a standard error of {wrong.stderr[-1]:.2f}")

# %% [markdown]
# `simulate` ran some further paths twice on the same noise, the second time with a better scheme at
# half the step. The noise cancels in the difference, so a few paths are enough to expose a bias.
# Had we left the step out, it would have refined it. Here is the mean with a step of second order that is also finer, and many more paths:

# %%
reference = ks.simulate(
    sde, height, n_samples=n_reference, method="exponential-trapezoid", substeps=substeps, seed=seed
)
reference

# %% [markdown]
# ## Ask for an accuracy instead
#
# `estimate` takes no step and no number of paths. It runs many paths with few steps, and corrects
# them with fewer pairs of paths at ever finer steps: [multilevel Monte Carlo](../docs/bibliography.md). The last
# correction tells how much bias is left. It stops when noise and bias together are within `atol`.

# %%
times = np.linspace(0, T, 11)[1:]
right = ks.estimate(sde, height, atol=tolerances[1], times=times, seed=seed)
right

# %% [markdown]
# Here one fine level was the cheapest, for a reason that we come to below. Its standard error is smaller than so
# few random paths would give: by a third at the end, and severalfold early on. The paths' largest features come from
# Sobol points, which are spread more evenly than random ones. The standard error is still measured, from 32 or more
# independent sets of them.
#
# ## Is the stated error honest?
#
# We repeat the request at several tolerances, and measure each answer against the reference.

# %%
asked = np.repeat(tolerances, repeats)
runs = [ks.estimate(sde, height, atol=tol, seed=1000 * seed + i) for i, tol in enumerate(asked)]
stated = np.array([run.error[-1] for run in runs])
true = np.array([abs(run.u[-1] - reference.u[-1]) for run in runs])

figure = plots.Figure(1, 2)
left, errors = figure
errors.corner = "below"
plots.result(left, "step 0.01", wrong, color=plots.RED)
plots.result(left, "reference", reference, color=plots.BLUE)
plots.points(left, "estimate", right.t, right.u, right.stderr, color=plots.BLACK)
left.label("The mean height", "time $t$", "mean of $z$")
plots.band(errors, "tolerance", tolerances, tolerances, color=plots.BLACK, linewidth=1)
plots.band(errors, "stated error", asked, stated, color=plots.PURPLE, ls="", marker="_", ms=14)
plots.band(errors, "true error", asked, true, color=plots.GREEN, ls="", marker="o", ms=4)
errors.ax.axhline(reference.error[-1], color=plots.BLUE, ls=":", label="reference's error")
errors.label(f"estimate at t = {T:g}, {repeats} seeds each", "atol", "error", log="xy")
errors.ax.set_xticks(tolerances, [f"{tol:g}" for tol in tolerances])
errors.ax.set_xticks([], minor=True)
report.show(
    figure,
    "fig13_estimate",
    alt="At a step of 0.01 the curve overshoots the reference, while estimate lies on it. Its "
    "true errors lie below its stated ones, and those below the tolerance.",
)

# %% [markdown]
# **Figure.** (a) The Euler step, which is flagged, against the reference and `estimate`. The noise is
# thinner than the lines. (b) The error that `estimate` states, and its true one.
#
# In (a) the coarse step overshoots each turn, and ends out of phase. In (b) the stated error stays
# under the tolerance. It is a 95 % bound, so about one true error in twenty may exceed it, and most
# are far smaller. [Reliability](../docs/reliability.md) has the same test on hundreds of equations
# with exact answers.
#
# ## The levels
#
# With $\varphi_k$ for the height of a path on level $k$, and each level at half the step of the one before,
#
# $$E[\varphi_L] = E[\varphi_0] + E[\varphi_1 - \varphi_0] + \dots + E[\varphi_L - \varphi_{L-1}].$$
#
# The first term is the *base*, and the others are *corrections*. Both paths of a correction have the same
# noise. By $t = 1$ chaos has parted some pairs however fine the step, so a correction's variance stops falling. There
# `estimate` starts from a fine base, and adds few corrections, if any. At an earlier time the pairs stay together, and
# we get the standard picture of the method.

# %%
early = [ks.estimate(sde, height, atol=tol, times=early_T, seed=seed) for tol in early_tolerances]
early[-1]

# %%
figure = plots.Figure(1, 3)
means, variances, paths = figure
for tol, run, colour, marker in zip(
    early_tolerances, early, cycle([plots.GREEN, plots.BLUE, plots.PURPLE]), cycle("so^")
):
    steps = [level.steps for level in run.levels]
    for panel, values in (
        (means, [abs(level.mean[0]) for level in run.levels]),
        (variances, [level.variance[0] for level in run.levels]),
        (paths, [level.paths for level in run.levels]),
    ):
        plots.band(panel, f"atol = {tol:g}", steps, values, color=colour, marker=marker)
all_steps = sorted({level.steps for run in early for level in run.levels})
for panel, title, name in (
    (means, f"Each term at t = {early_T:g}", "size of the mean"),
    (variances, "Its variance", "variance for one path"),
    (paths, "Its paths", "paths"),
):
    panel.label(title, "steps", name, log="xy")
    panel.ax.set_xticks(all_steps, map(str, all_steps))
    panel.ax.set_xticks([], minor=True)
report.show(
    figure,
    "fig13_levels",
    alt="The mean, the variance and the number of paths all fall steadily from each level to the "
    "next.",
)

# %% [markdown]
# **Figure.** The base and the corrections of two calls of `estimate`, against their number of steps.
#
# The corrections' means (a) fall about fourfold a level, as a scheme of order two should, until they are
# lost in their noise. The last one bounds the bias, so a tighter tolerance tends to add a level. Their
# variances (b) fall as fast while the cost of a path only doubles, so the fine levels need few paths (c).
# [The methods page](../docs/methods.md#estimate) has the rules.
#
# ## Our claims

# %%
off = abs(wrong.u[-1] - reference.u[-1]) / wrong.stderr[-1]
report.claim(
    "Ours:    a plausible step gives a confident wrong answer, and it is flagged.",
    f"{wrong.u[-1]:.2f} against {reference.u[-1]:.2f}, which is {off:.0f} standard errors",
    "over ten standard errors off, and not reliable",
    off > 10 and not wrong.reliable and reference.reliable,
)
bound = np.hypot(stated, reference.error[-1])
report.claim(
    "Ours:    estimate meets the tolerance, and its stated error is honest.",
    f"{np.sum(true <= stated)} of {len(runs)} true errors are within the stated one",
    "all reliable and stated within the tolerance; none off by twice its bound (four standard errors)",
    all(run.reliable for run in (*runs, reference))
    and (stated <= asked).all()
    and (true < 2 * bound).all(),
)
plain = np.interp(times, reference.t, reference.stderr) * np.sqrt(
    n_reference / right.levels[0].paths
)
gain = plain / np.sqrt(right.levels[0].variance / right.levels[0].paths)
report.claim(
    "Ours:    Sobol points lower the standard error, most of all early on.",
    f"{gain[0]:.1f} times at t = {times[0]:g}, and {gain[-1]:.1f} times at t = {T:g}",
    "over twice at the first time, and more there than at the last",
    gain[0] > max(2, gain[-1]),
)
base, *corrections = early[-1].levels
spread = [level.variance[0] for level in early[-1].levels]
report.claim(
    "Ours:    before chaos parts the pairs, the fine levels need few paths.",
    f"{base.paths:,} paths at {base.steps} steps, {early[-1].levels[-1].paths:,} at the finest level",
    "there are corrections, and each has under half the variance of the term before",
    corrections and all(2 * fine < coarse for coarse, fine in pairwise(spread)),
)
report.numbers(
    u=right.u[-1], error=right.error[-1], reference=reference.u[-1], default_step_off=off
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=13 sigma=10 repeats=2`: with more noise, each tolerance takes more paths.
# **Next:** [many equations on the same noise](10_sweep.ipynb).
