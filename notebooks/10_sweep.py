# %% [markdown]
# # A sweep on one noise bank
#
# How does a probability depend on the start, on the noise and on the drift? In the method of
# [the overview](00_overview.ipynb), the Gaussian path is $Z = m + Y$, where $Y / \sigma$ knows
# nothing of $x_0$, $\sigma$ or the drift. So, as the paper points out, the randomness can be drawn
# once and used for all of them.
#
# We vary each in turn in the bounded cubic model of [Figure 1](01_cubic.ipynb), whose $b_0$ sets
# the drift's strength, and follow $P(|X_t| \ge 1)$ at $t = 1$. This notebook runs in about 15 seconds.

# %% tags=["parameters"]
d = 10
starts = [-1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0]  # every coordinate of x0
sigmas = [0.4, 0.6, 0.8, 1.0, 1.2, 1.4, 1.6, 1.8, 2.0]
strengths = [0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 6.0]
n_samples = 10_000
dt = 0.01
n_reference = 20_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np

import kolmo_solver as ks
from kolmo_helpers import Report, plots

report = Report("10_sweep", globals())

# %% [markdown]
# ## Draw once, solve many times

# %%
base, phi = ks.models.cubic_bounded(d), ks.observables.outside_unit_ball
bank = ks.NoiseBank(base, n_samples=n_samples, dt=dt, seed=seed)
bank

# %%
sweeps = {
    "start $x_0$": {x0: base.replace(x0=x0) for x0 in starts},
    r"noise $\sigma$": {sigma: base.replace(sigma=sigma) for sigma in sigmas},
    "strength $b_0$": {b0: ks.models.cubic_bounded(d, b0=b0) for b0 in strengths},
}
solutions = {
    name: [ks.solve(sde, phi, bank=bank) for sde in sweep.values()]
    for name, sweep in sweeps.items()
}

# %% [markdown]
# We check every fourth point by a direct simulation. Any point that came with a warning is checked
# too, and is a cross instead of a part of the curve.

# %%
figure = plots.Figure(1, 3, share="y")
scores = []
for panel, (name, sweep) in zip(figure, sweeps.items(), strict=True):
    x = np.array(list(sweep))
    u, stderr, error = np.array([(s.u[-1], s.stderr[-1], s.error[-1]) for s in solutions[name]]).T
    reliable = np.array([sol.reliable for sol in solutions[name]])
    checked = (np.arange(len(x)) % 4 == 0) | ~reliable
    references = [
        ks.simulate(
            sweep[value],
            phi,
            n_samples=n_reference,
            dt=dt,
            substeps=substeps,
            method=method,
            seed=seed,
        )
        for value in x[checked]
    ]
    truth, truth_error = np.array([(run.u[-1], run.stderr[-1]) for run in references]).T
    distance = np.abs(u[checked] - truth) / np.hypot(stderr[checked], truth_error)
    scores += list(distance[reliable[checked]])

    curve = np.where(reliable, u, np.nan)
    plots.band(panel, "solve", x, curve, stderr, error=error, color=plots.YELLOW, marker="o", ms=3)
    plots.points(panel, "simulate", x[checked], truth, truth_error, color=plots.BLUE)
    if not reliable.all():
        cross = {"color": plots.BLACK, "marker": "x", "linestyle": "none"}
        panel.ax.plot(x[~reliable], u[~reliable].clip(0, 1), label="not reliable", **cross)
        panel.record("not reliable", x=x[~reliable], y=u[~reliable])
    panel.label(f"Varying the {name}", name, r"$P(|X_t| \geq 1)$ at $t = 1$")
report.show(
    figure,
    "fig10_sweep",
    alt="The probability rises smoothly with the start, the noise and the strength. Direct "
    "simulations lie within its band.",
)

# %% [markdown]
# **Figure.** Every curve is made from the same Gaussian noise. A flagged run would be a cross, drawn at 0
# or 1 if it lies beyond.
#
# The points of a curve share their noise, so they tend to err together: a curve is smoother than
# its band suggests, and the band is not narrowed by having many points.
#
# The bank saves only the time of drawing the numbers
# ([measured here](../docs/performance.md)). Passing the same `seed` gives the same curves with
# no memory spent, and `simulate` can share noise in that way too.
#
# ## The claims

# %%
drawn_again = ks.solve(base.replace(sigma=sigmas[-1]), phi, n_samples=n_samples, dt=dt, seed=seed)
report.claim(
    "Paper:   one set of Gaussian samples serves any x0, sigma and drift.",
    f"{len(scores)} reliable points checked, at most {max(scores, default=0):.1f} standard errors off",
    "most of the checked points are reliable, and those are within four standard errors",
    len(scores) > 4 and max(scores) < 4,
)
difference = np.abs(drawn_again.u - solutions[r"noise $\sigma$"][-1].u).max()
report.claim(
    "Ours:    a bank gives what its seed gives.",
    f"largest difference {difference:g}",
    "exactly 0",
    difference == 0,
)
report.numbers(checked=len(scores), worst_in_stderrs=max(scores, default=0))
report.conclude()

# %% [markdown]
# **Try** `make run NB=10 strengths=2,8,16,32`, to see where the method gives way.
# **Next:** our additions, [restarts](11_restarts.ipynb) and [a fitted Gaussian](12_fitted.ipynb).
