# %% [markdown]
# # A fitted Gaussian: less noise than plain Monte Carlo
#
# **This is our addition, not part of the paper.** It combines two known ideas, [statistical
# linearisation](../docs/bibliography.md) and control variates.
#
# Path for path, the paper's method is noisier than direct simulation ([Figure 1](01_cubic.ipynb)).
# Can it be less noisy? It takes two changes, which gain far more together than apart.
#
# **A closer Gaussian.** The paper's shift replaces the drift by a constant. We replace it by a
# straight line in each mode, $f(t) + s(t)\,Y$, fitted by least squares on a small pilot cloud of
# the Gaussian itself. The width of the law is then right as well as its centre, and the weights
# $w$ stay close to 1.
#
# **A split estimate.** Since $E[w] = 1$, for any constant $c$
#
# $$u = E[\varphi(Z)] + E\big[(\varphi(Z) - c)(w - 1)\big].$$
#
# The first term is an integral against a known Gaussian. It needs no paths and no drift, and
# scrambled Sobol points make it very accurate. Only the second needs paths, and it is small; we
# take the first term as $c$. This notebook runs in a minute or two.

# %% tags=["parameters"]
d = 10
sizes = [100, 1_000, 10_000]  # numbers of paths; the last is used where only one is
repeats = 16  # independent runs of the fitted method at each size
variance_repeats = 40  # independent runs at the middle size, for the fitted method's variance
dt = 0.01
tol = 0.01
n_reference = 400_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import warnings

import numpy as np

import kolmo_solver as ks
from kolmo_helpers import Report, plots

report = Report("12_fitted", globals())

# %% [markdown]
# ## One run
#
# We estimate $P(|X_t| \ge 1)$ for the bounded cubic model. The standard error includes the noise
# of both terms. The 95 % error is far wider than that noise. It comes from direct paths, which check every answer of `solve`
# and are noisier, even with this Gaussian as their control variate.

# %%
sde, phi = ks.models.cubic_bounded(d), ks.observables.outside_unit_ball
n = sizes[-1]

both = ks.solve(sde, phi, shift="fitted", n_samples=n, dt=dt, states_at=1, seed=seed)
both

# %% [markdown]
# ## Which change gives the gain?
#
# The weighted states let us try each alone. For the split alone we take the paper's Gaussian, and grant it
# the first term without any noise.

# %%
paper = ks.solve(sde, phi, n_samples=n, dt=dt, restart=None, states_at=1, seed=seed)
on_paper, on_fitted = phi(paper.states), phi(both.states)
noise = {
    "direct simulation": np.sqrt(both.u[-1] * (1 - both.u[-1]) / n),
    "the paper's method": paper.stderr[-1],
    "the fit alone": np.std(on_fitted * both.weights) / np.sqrt(n),
    "the split alone": np.std((on_paper - on_paper.mean()) * (paper.weights - 1)) / np.sqrt(n),
    "both": both.stderr[-1],
}
for name, stderr in noise.items():
    print(f"{name:19} standard error {stderr:.4f}")

# %% [markdown]
# The fit alone makes the weights nearly 1, which only brings the noise down to that of direct simulation. The
# split alone nearly halves the paper's noise. What is left is in proportion to $w - 1$, so it pays most once the fit has
# made that small.
#
# ## Four methods, side by side
#
# Direct simulation and the paper's two methods are plain averages, so one run gives their standard error at
# every number of paths. The fitted method is not, so we run it many times and measure its real error.
# The unshifted run and the smallest ones are unreliable; we count them all the same, and skip the warnings.

# %%
reference = ks.simulate(
    sde, phi, n_samples=n_reference, dt=dt, substeps=substeps, method=method, seed=seed
)
first_seed = 1000 * seed + 100
seeds = range(first_seed, first_seed + repeats)
shifts = {"no shift": "none", "the paper's shift": "ode", "fitted": "fitted"}

with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
    single = {
        name: ks.solve(sde, phi, shift=shift, n_samples=n, dt=dt, tol=tol, states_at=1, seed=seed)
        for name, shift in shifts.items()
    }
    runs = {
        size: [ks.solve(sde, phi, shift="fitted", n_samples=size, dt=dt, seed=s) for s in seeds]
        for size in sizes
    }
at_n = {name: sol.stderr[-1] for name, sol in single.items()}
at_n["direct"] = noise["direct simulation"]
errors = {name: stderr * np.sqrt(n / np.array(sizes)) for name, stderr in at_n.items()}
misses = np.array([[run.u[-1] - reference.u[-1] for run in runs[size]] for size in sizes])
errors["fitted"] = np.sqrt((misses**2).mean(axis=1))

# %%
colours = dict(
    zip([*shifts, "direct"], (plots.PURPLE, plots.YELLOW, plots.GREEN, plots.BLUE), strict=True)
)

figure = plots.Figure(1, 3)
left, middle, right = figure
plots.weight_histograms(left, {name: (sol.weights, colours[name]) for name, sol in single.items()})
for name, sol in single.items():
    terms = sol.iterative_error
    plots.band(middle, name, range(len(terms)), terms, color=colours[name], marker="o", ms=3)
for name, colour in colours.items():
    plots.band(right, name, sizes, errors[name], color=colour, marker="D" * (name == "fitted"))
dotted = {"color": plots.BLACK, "linestyle": ":"}
plots.band(right, "reference's noise", sizes, [reference.stderr[-1]] * len(sizes), **dotted)
right.corner = "below"
left.label("Weights at t = 1", "weight", "paths", log="y")
middle.label(f"Terms needed for tol = {tol:g}", "term $n$", "its size, err(n)", log="y")
right.label("Error of u(1)", "paths", "root mean square error", log="xy")
report.show(
    figure,
    "fig12_fitted",
    alt="The fitted Gaussian has the narrowest weights, needs the fewest terms, and has a smaller"
    " error than direct simulation at every number of paths.",
)

# %% [markdown]
# **Figure.** (a) The weights; those of a direct simulation are all 1. (b) The size of each term, until it
# is below `tol`. (c) The error of $u(1)$ against the number of paths. The diamonds are measured on 16 runs
# each, and include bias and the reference's noise; the other lines are sampling noise alone, scaled
# from one run by $1 / \sqrt N$. The unshifted run is flagged, so its line is only a rough guide.
#
# The closer the Gaussian, the narrower the weights (a) and the shorter the series (b). In (c) the
# paper's method lies above direct simulation, and the fitted one well below it.
#
# A fitted run costs several times as much as a direct one with as many paths.
# [The performance page](../docs/performance.md) lists the time and the error of both, at
# $d = 100$. The fit does not rescue the dyadic model, whose drift acts *between* modes; for that
# there are [restarts](11_restarts.ipynb).
#
# ## Our claims
#
# Plain Monte Carlo has the variance $u(1 - u)/N$. Ours is measured from the spread of the runs, so
# it counts the pilot, the Gaussian term and the correction. We check it at the largest size, and
# more sharply at the middle one, where many runs are cheap.

# %%
# A single run's standard error varies with its seed, so we take that of all the runs.
typical = np.sqrt(np.mean([run.stderr[-1] ** 2 for run in runs[n]]))
alone = noise["the fit alone"], noise["the split alone"]
report.claim(
    "Ours:    the gain takes both changes.",
    f"the fit alone {alone[0]:.4f}, the split alone {alone[1]:.4f}, both {typical:.4f} over {repeats} runs",
    "both runs are reliable, and either change alone has over twice the standard error of both",
    both.reliable and paper.reliable and min(alone) > 2 * typical,
)
for name, model, target in (("cubic", sde, 4), ("quadratic", ks.models.quadratic(d), 8)):
    middle = sizes[len(sizes) // 2]
    for which, size, count in (("largest", n, repeats), ("middle", middle, variance_repeats)):
        group = runs[size][:count] if model is sde else []
        group += [
            ks.solve(model, phi, shift="fitted", n_samples=size, dt=dt, seed=first_seed + i)
            for i in range(len(group), count)
        ]
        u, stderr, bias = np.array([(r.u[-1], r.stderr[-1], r.step_bias[-1]) for r in group]).T
        gain = u.mean() * (1 - u.mean()) / size / u.var(ddof=1)
        spread, reported = u.std(ddof=1), np.sqrt(np.mean(stderr**2))
        report.claim(
            f"Ours:    on the {name} model the fitted Gaussian beats plain Monte Carlo, at the {which} size.",
            f"over {count} runs of {size:,} paths, {gain:.0f} times less variance; spread {spread:.5f}, standard error {reported:.5f}, "
            f"time-step bias {bias.mean():.5f}",
            f"at least {target} times; the standard error fits the spread, and exceeds the bias",
            gain >= target
            and abs(spread / reported - 1) < 3.5 / np.sqrt(2 * (count - 1))
            and abs(bias.mean()) < reported,
        )
report.numbers(
    u=both.u[-1],
    stderr=typical,
    stderr_paper=paper.stderr[-1],
    stderr_direct=noise["direct simulation"],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=12 d=100 sizes=100,1000 n_reference=1e5`.
# **Next:** [gradients in the start](14_gradient.ipynb). See also
# [which method when](../docs/methods.md).
