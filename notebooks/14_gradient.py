# %% [markdown]
# # Which modes of the start decide the outcome?
#
# **This is our addition, not part of the paper.** The paper's sensitivity analysis means solving
# again from another start [on the same samples](10_sweep.ipynb). We build a derivative instead, on its
# formula (2.4) for the Gaussian alone:
#
# $$\nabla_{x_0} E[\varphi(Z_T)] = E\big[\varphi(Z_T)\; e^{TA} Q_T^{-1} Y_T\big].$$
#
# Moving $x_0$ is a push at time 0, like the remainder's pushes in [the overview](00_overview.ipynb). It
# changes the weight at each time $t_j$ by such a factor, and the series carries that change on to $T$.
# With $g$ the last row of $(1 - K)^{-1}$,
#
# $$\nabla_{x_0} E[\varphi(X_T)] = E\Big[\big(\varphi(Z_T) - u\big) \sum_{j \ge 1} g_j\, e^{t_j A} Q_{t_j}^{-1} Y_j\Big],$$
#
# up to [an error of order $dt$](../docs/methods.md#The-gradient). Subtracting $u = E[\varphi(X_T)]$ only
# lowers the noise. So one set of paths gives all $d$ components, even when $\varphi$ is an indicator,
# whose own derivative is of no use.
#
# We take the bounded cubic model of [Figure 1](01_cubic.ipynb), with two observables: the event
# $|X_T| \ge 1$, and the smooth first mode, $X^{(1)}_T$. This notebook runs in about 5 seconds.

# %% tags=["parameters"]
d = 10
horizons = [0.1, 0.2, 0.5, 1.0]  # values of T; the last is used for the comparison
n_samples = 10_000
steps = 100
h = 0.2  # of the central differences
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np
from numpy.typing import NDArray

import kolmo_solver as ks
from kolmo_helpers import Report, plots

report = Report("14_gradient", globals())


# %%
def phi(x: NDArray) -> NDArray:
    return np.stack([ks.observables.outside_unit_ball(x), x[:, 0]], axis=1)


# %% [markdown]
# ## One solve for each horizon
#
# `sol.gradient` has a row for each observable and a column for each mode of the start. Here are the first three for the event,
# with their standard errors.

# %%
solutions = {}
for T in horizons:
    sde = ks.models.cubic_bounded(d, T=T)
    sol = ks.solve(sde, phi, gradient=True, n_samples=n_samples, dt=T / steps, seed=seed)
    solutions[T] = sol
    first_three = zip(sol.gradient[0, :3], sol.gradient_stderr[0, :3], strict=True)
    print(f"T = {T:g}:", ", ".join(f"{g:7.4f} ({e:.4f})" for g, e in first_three))

# %% [markdown]
# ## Two rivals
#
# **Central differences** move one mode of the start by $\pm h$ and simulate twice. One seed gives both runs
# the same noise, path by path, which cancels most of it. For $k$ modes that takes $2k$ runs.


# %%
def differences(mode: int) -> NDArray:
    """The difference quotient of each path, of shape (n_samples, 2)."""
    options = {"n_samples": n_samples, "dt": T / steps, "states_at": T, "seed": seed}
    above, below = (
        ks.simulate(sde.replace(x0=sde.x0 + move * np.eye(d)[mode]), phi, **options).states
        for move in (h, -h)
    )
    return (phi(above) - phi(below)) / (2 * h)


quotients = np.array([differences(mode) for mode in range(2)])
slope, slope_stderr = quotients.mean(axis=1).T, quotients.std(axis=1).T / n_samples**0.5

# %% [markdown]
# **The Bismut-Elworthy-Li formula** is the classical way to [differentiate an indicator](../docs/bibliography.md).
# With $J_t$ the derivative of a path of $X$ in its start, and any function $a$ whose integral is 1,
#
# $$\nabla_{x_0} E[\varphi(X_T)] = E\Big[\big(\varphi(X_T) - u\big) \int_0^T a(t)\, J_t^\top dW_t\Big] \qquad (\sigma = 1,\ Q = I).$$
#
# It too gives all modes from one set of paths. It needs the drift's Jacobian times $J_t$, which we get from one more
# call of the drift for each mode. Paths of this model draw
# together, so $J_t$ is small at late times, and a weight $a$ that favours those lowers the noise.


# %%
def bismut(mode: int, growth: float) -> NDArray:
    """Each path's sample of the derivative in this mode, of shape (n_samples, 2)."""
    dt, rng = T / steps, np.random.default_rng(seed)
    decay, gain = np.exp(sde.A * dt), np.expm1(sde.A * dt) / sde.A
    spread = np.sqrt(np.expm1(2 * sde.A * dt) / (2 * sde.A))
    X, J = np.tile(sde.x0, (n_samples, 1)), np.tile(np.eye(d)[mode], (n_samples, 1))
    a, integral = np.exp(growth * np.arange(steps) / steps), np.zeros(n_samples)
    for j, share in enumerate(a / a.sum()):
        drift, noise = sde.drift(j * dt, X), rng.standard_normal(X.shape)
        along_J = (sde.drift(j * dt, X + 1e-6 * J) - drift) / 1e-6  # the Jacobian times J
        X, J = decay * X + gain * drift + spread * noise, decay * J + gain * along_J
        integral += share * (J * noise) @ (1 / spread)
    return (phi(X) - phi(X).mean(axis=0)) * integral[:, None]


even, samples = bismut(0, growth=0), bismut(0, growth=4)
rival, rival_stderr = samples.mean(axis=0), samples.std(axis=0) / n_samples**0.5
print(
    f"standard error {rival_stderr[0]:.4f}; with a constant a, {even[:, 0].std() / n_samples**0.5:.4f}"
)

# %% [markdown]
# We compare the three at equal work, counted in calls of the drift. For $k$ modes, differences have
# $1/(2k)$ of the paths. Bismut-Elworthy-Li as written here has $1/(k + 1)$; by automatic differentiation
# in reverse, all modes would cost about as much as one. This count is kind to `solve`, since it leaves
# out the kernel.

# %%
modes = np.arange(1, d + 1)
at_equal_work = np.outer(slope_stderr[:, 0], np.sqrt(2 * modes))
rival_at_equal_work = np.outer(rival_stderr, np.sqrt(modes + 1))

figure = plots.Figure(1, 3)
left, *rights = figure
colors = [plots.PURPLE, plots.BLACK, plots.RED, plots.YELLOW]
for i, (horizon, run) in enumerate(solutions.items()):
    g, stderr = run.gradient[0], run.gradient_stderr[0]
    plots.points(left, f"T = {horizon:g}", modes, g, stderr, color=colors[i % 4], linestyle="-")
left.label(r"Sensitivity of $P(|X_T| \geq 1)$", "mode $k$ of the start", "derivative")
rights[1].ax.sharey(rights[0].ax)
for row, (panel, title) in enumerate(zip(rights, ("The event", "The smooth one"), strict=True)):
    series = np.full(d, sol.gradient_stderr[row, 0])
    plots.band(panel, "the series", modes, series, color=plots.YELLOW, lw=2.5)
    plots.band(panel, "differences", modes, at_equal_work[row], color=plots.BLUE)
    plots.band(
        panel, "Bismut-Elworthy-Li", modes, rival_at_equal_work[row], color=plots.GREEN, ls="--"
    )
    panel.label(f"{title}, T = {T:g}", "modes that are wanted", "standard error in mode 1", "y")
report.show(
    figure,
    "fig14_gradient",
    alt="Only the first few modes matter. For the event, differences are the noisiest, and "
    "Bismut-Elworthy-Li beats the series for a few modes.",
)

# %% [markdown]
# **Figure.** (a) The derivative of the probability in each mode of the start. (b, c) The noise of the
# three methods at equal work.
#
# In (a), mode $k$ forgets its start within a time of about $1/k^2$. At $T = 0.1$ most paths are still
# outside the ball, but several modes matter. The influence peaks near $T = 0.2$,
# then narrows to the first mode and fades.
#
# For the event (b), the series is less noisy than differences even if only the first mode is wanted. A wider $h$
# would lower their noise, at the price of a bias of order $h^2$. But **path for path, Bismut-Elworthy-Li is the least
# noisy of the three.** At equal work the series overtakes it from about four modes on, unless the drift can be differentiated in reverse.
# For the smooth observable (c) the two paths of a difference hardly part, and **differences are the better tool**
# while only the leading modes are wanted.
#
# ## Our claims

# %%
distance = np.abs(sol.gradient[:, :2] - slope) / np.hypot(sol.gradient_stderr[:, :2], slope_stderr)
report.claim(
    "Ours:    the formula gives the sensitivity to the start.",
    f"mode 1 of the event: {sol.gradient[0, 0]:.4f} (standard error {sol.gradient_stderr[0, 0]:.4f}), "
    f"against {slope[0, 0]:.4f} (standard error {slope_stderr[0, 0]:.4f}) by differences",
    "all reliable; two modes of both observables within four standard errors, which are below 0.02",
    all(run.reliable for run in solutions.values())
    and distance.max() < 4
    and slope_stderr.max() < 0.02,
)
lead = at_equal_work / sol.gradient_stderr[:, :1]
report.claim(
    "Ours:    at equal work it beats differences for the event, but not always for a smooth observable.",
    f"for 1 to {d} modes they have {lead[0, 0]:.1f} to {lead[0, -1]:.0f} times its noise for the event, "
    f"and {lead[1, 0]:.2f} to {lead[1, -1]:.2f} times for the other",
    "above 1 for any number of modes; below 1 for one mode",
    sol.reliable and lead[0].min() > 1 > lead[1, 0],
)
apart = np.abs(sol.gradient[:, 0] - rival) / np.hypot(sol.gradient_stderr[:, 0], rival_stderr)
report.claim(
    "Ours:    path for path, Bismut-Elworthy-Li is less noisy than the series.",
    f"mode 1 of the event: {rival[0]:.4f} (standard error {rival_stderr[0]:.4f}), "
    f"against {sol.gradient[0, 0]:.4f} (standard error {sol.gradient_stderr[0, 0]:.4f})",
    "within four standard errors of the series for both observables; a smaller one for the event",
    sol.reliable and apart.max() < 4 and rival_stderr[0] < sol.gradient_stderr[0, 0],
)
report.numbers(
    gradient=sol.gradient[0, 0],
    stderr=sol.gradient_stderr[0, 0],
    stderr_differences=at_equal_work[0, 0],
    stderr_bismut=rival_stderr[0],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=14 d=100`: the solve is still one run, where differences would take 200.
# **Next:** [how far the method gets towards fluids](15_fluids.ipynb).
