# %% [markdown]
# # First passage and small probabilities
#
# **This is our addition, not part of the paper.** The paper aims at climate, where the probabilities
# that matter are of a threshold being crossed, and are small. This notebook runs in about 20 seconds.
#
# ## When does the circulation reach its tipping point?
#
# In [Stommel's box model](../docs/bibliography.md) the salinity contrast $q$ between two oceans follows
#
# $$dq = \big(0.2 - |1 - q|\,q\big)\,dt + \sigma\,dW.$$
#
# The flow between them is $1 - q$, so in the stable state at $q = 1.1708$ it runs in reverse. If the noise
# takes $q$ down to 0.7236, it stands on the unstable point between the two stable states. From there about half of the paths
# go on to the usual circulation, and the rest fall back. We ask for the law of the time $\tau$ at which it first gets there.

# %% tags=["parameters"]
sigma = 0.3
T = 5.0
atol = 0.01
d = 100
radii = [2.0, 2.7, 3.4, 4.1]
rtol = 0.1
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import ndtr

import kolmo_solver as ks
from kolmo_helpers import Report, plots
from kolmo_solver.observables import exceeds, reaches

report = Report("17_events", globals())

# %%
START, TIPPING = 1.1708, 0.7236


def stommel(t: float, q: NDArray) -> NDArray:
    return 0.2 - abs(1 - q) * q


ocean = ks.SDE(0, stommel, START, sigma, T=T)
times = np.linspace(0, T, 51)
falls = reaches(lambda q: -q[:, 0], -TIPPING)  # a fall of q is a rise of -q
escape = ks.estimate(ocean, falls, atol=atol, times=times, seed=seed)
escape

# %% [markdown]
# In one dimension a grid is the better tool, so it is our reference. The probability of not having
# reached it solves the Kolmogorov equation $\partial_t v = b\,v' + \tfrac12 \sigma^2 v''$, with $v = 0$ at
# the tipping point.
#
# The obvious way by sampling is to store the paths, and look for a step beyond the level.

# %%
h = (START - TIPPING) / 50
q = TIPPING + h * np.arange(1, 401)  # so that q[49] is the start
up, down = (sigma**2 / (2 * h * h) + sign * stommel(0, q) / (2 * h) for sign in (1, -1))
up[-1] = 0  # a wall, far from any path
generator = np.diag(up[:-1], 1) - np.diag(up + down) + np.diag(down[1:], -1)
fine_times = np.linspace(0, T, 101)
step, v, on_grid = expm(fine_times[1] * generator), np.ones(len(q)), []
for _ in fine_times:
    on_grid.append(1 - v[49])
    v = step @ v
on_grid = np.array(on_grid)

stored = ks.simulate(
    ocean, np.ravel, dt=T / 100, method="exponential-trapezoid", states_at=fine_times, seed=seed
)
seen = np.logical_or.accumulate(stored.states[..., 0] <= TIPPING).mean(axis=1)
seen_stderr = np.sqrt(seen * (1 - seen) / stored.n_samples)

figure = plots.Figure(1, 1)
(law,) = figure
plots.band(law, "grid", fine_times, on_grid, color=plots.BLUE)
plots.points(law, "looking at steps", times[::5], seen[::10], seen_stderr[::10], color=plots.RED)
plots.result(law, "reaches", escape, color=plots.BLACK, marker="o", ms=4, markevery=5, ls="")
law.label("The time to the tipping point", "time $t$", r"$P(\tau \leq t)$")
report.show(
    figure,
    "fig17_passage",
    alt="reaches lies on the grid's curve, while looking at the steps alone falls short of it by "
    "many of its error bars.",
)

# %% [markdown]
# **Figure.** The probability of having reached the tipping point by time $t$: from the grid, from `reaches`, and from
# looking at 100 steps of each path.
#
# The stored paths miss those that cross and come back within one step, and their bars know nothing of
# it. That bias falls only as the root of the step: a tenth of it would take 10,000 steps. `reaches`
# [counts the chance of such a crossing](../docs/events.md#First-passage) in each step, and its band includes
# the bias that is left.
#
# ## The tail of the paper's cubic model
#
# Figure 1 asks for $P(|X_T| \ge 1)$ at $T = 1$ and $d = 100$. Further out, plain sampling soon sees no path at all.
# With `exceeds` and a relative tolerance, `estimate` first drives groups of paths to the event by
# *splitting*, which shows what noise it takes. Then it shifts the Gaussian noise that way, and reweights,
# which is classical importance sampling.
#
# Beside it we put the tail of the paper's own Gaussian $Z$, which is shifted along the deterministic flow.
# Its modes are independent, so given all the others, the first passes the radius with a known chance.

# %%
cubic = ks.models.cubic_bounded(d)
flow = solve_ivp(
    lambda t, m: cubic.A * m + cubic.drift(t, m[None])[0],
    (0, cubic.T),
    cubic.x0,
    method="BDF",
    rtol=1e-8,
    atol=1e-10,
    dense_output=True,
).sol
centre, width = flow(cubic.T), np.sqrt(np.expm1(2 * cubic.A * cubic.T) / (2 * cubic.A))
others = np.random.default_rng(seed).normal(centre[1:], width[1:], (10_000, d - 1))
needed = np.sqrt(np.maximum(np.square(radii)[:, None] - (others**2).sum(axis=1), 0))
chances = ndtr((centre[0] - needed) / width[0]) + ndtr((-centre[0] - needed) / width[0])
gaussian_tail, gaussian_stderr = chances.mean(axis=1), chances.std(axis=1) / np.sqrt(len(others))


def norm(x: NDArray) -> NDArray:
    return np.sqrt(np.einsum("ij,ij->i", x, x))


tails = [ks.estimate(cubic, exceeds(norm, r), rtol=rtol, seed=seed) for r in radii]
rarest = tails[-1]
rarest

# %%
figure = plots.Figure(1, 2)
tail, how = figure
u, stderr = np.array([(run.u[-1], run.stderr[-1]) for run in tails]).T
plots.points(
    tail, "Gaussian", radii, gaussian_tail, gaussian_stderr, color=plots.RED, linestyle="-"
)
plots.points(tail, "cubic", radii, u, stderr, color=plots.BLUE, linestyle="-")
tail.label(f"The tail at d = {d}", "radius $r$", r"$P(|X_T| \geq r)$", log="y")
t, paths = rarest.event_times, rarest.event_paths
if paths is not None:  # which needs a rare event
    how.ax.plot(t, paths[:30, :, 0].T, color=plots.BLUE, linewidth=0.5, alpha=0.4)
    plots.band(how, "mode 1, mean", t, paths[..., 0].mean(0), color=plots.BLUE, lw=3)
    plots.band(how, "mode 2, mean", t, paths[..., 1].mean(0), color=plots.GREEN, lw=2)
    plots.band(how, "mode 1, noiseless", t, flow(t)[0], color=plots.RED, ls="--")
how.label(f"Paths that end beyond {radii[-1]:g}", "time $t$", "value of the mode")
report.show(
    figure,
    "fig17_tail",
    alt="The cubic model's tail falls to 1e-9, far below the Gaussian's. On the paths of the "
    "event the first mode climbs steadily, and the second does not.",
)

# %% [markdown]
# **Figure.** (a) The tail of the cubic model, and of the paper's Gaussian. (b) How the rarest of those
# events happens; the thin lines are 30 of the result's `event_paths`.
#
# The nonlinear drift pulls back towards the middle, so its tail (a) is ever thinner beside the Gaussian's.
# There the paper's series would have to cancel nearly all of its first term. In (b) the event is the
# work of the slowest mode alone, of a hundred. The noise pushes it outwards from the start, and hardest at
# the end.
#
# ## Our claims

# %%
exact = on_grid[::2]
report.claim(
    "Ours:    reaches gives the law of the passage time, and looking at the steps does not.",
    f"at t = {T:g}: grid {exact[-1]:.3f}, reaches {escape.u[-1]:.3f}, the steps {seen[-1]:.3f}",
    "within twice its error at every time; the steps are over four standard errors low",
    escape.reliable
    and (abs(escape.u - exact) <= 2 * escape.error).all()
    and exact[-1] - seen[-1] > 4 * seen_stderr[-1],
)
report.claim(
    "Ours:    the tail is found down to 1e-9, where the paper's Gaussian is far off.",
    f"{rarest.u[-1]:.1e} beyond {radii[-1]:g}, against the Gaussian's {gaussian_tail[-1]:.1e}",
    "all reliable; the last is below 2e-9, and under a tenth of the Gaussian's",
    all(run.reliable for run in tails) and rarest.u[-1] < min(2e-9, gaussian_tail[-1] / 10),
)
report.numbers(passage=escape.u[-1], on_grid=exact[-1], at_the_steps=seen[-1], tail=rarest.u[-1])
report.conclude()

# %% [markdown]
# **Try** `make run NB=17 sigma=0.2 d=10`: with less noise, fewer oceans tip.
# This is the last notebook. **Next:** [the manual](../docs/api.md), whose [events page](../docs/events.md) has these methods and their limits.
