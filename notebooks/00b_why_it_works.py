# %% [markdown]
# # Why it works, and why not Girsanov
#
# [The overview](00_overview.ipynb) found the weights by pushing a Gaussian. Here they come from the
# Kolmogorov equation, as in the paper. In one dimension that equation fits on a grid, so each step of
# the argument can be checked. Then we set the weights against their classical rival. This notebook
# runs in about 25 seconds, on the module [`paper`](../kolmo_helpers/paper/series.py).

# %% tags=["parameters"]
strength = 1.5  # of the drift in one dimension
x0 = 0.5  # its start
terms = 6
x0_picture = 0.0  # the start for the picture of the idea
terms_picture = 12
spacing = 0.02  # of the grid in x
repeats = 16  # independent solves, whose spread is the error bar of an iterate
n_each = 5_000  # paths of each
step_counts = [20, 40, 80, 160]  # for the order in dt
dimensions = [1, 3, 10, 100]  # for the comparison with Girsanov
b0 = 2.0  # there, of the cubic model
b0_quadratic = 1.0
y_bar = 2.0  # of both
x0_paper = 1.0  # their start in every mode, and the dyadic model's in the first
lam = 1.1
forcing = 2.0
sigma = 1.0  # of all the equations, as is T
T = 1.0
n_samples = 10_000
dt = 0.01
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.special import gamma

from kolmo_helpers import Report, grid, paper, plots
from kolmo_helpers.measures import total_variation

report = Report("00b_why_it_works", globals())

# %% [markdown]
# ## 1. The Kolmogorov equation
#
# Start the equation $dX = (AX + B_0(t, X))\,dt + \sigma\sqrt{Q}\,dW$ from $x$ at time $s$, and let
# $U(s, x) = E[\varphi(X_T)]$. The number that we want is $u(T) = U(0, x_0)$. By Itô's formula, $U$
# solves the *backward Kolmogorov equation*, the paper's (1.2):
#
# $$\partial_s U + \tfrac12 \sigma^2\,\mathrm{Tr}(Q D^2 U) + \langle Ax + B_0, DU \rangle = 0, \qquad U(T, \cdot) = \varphi.$$
#
# Here $D$ is the gradient in $x$. The equation is linear in $U$, however nonlinear the drift.
# Split that drift into the shift and the remainder, $B_0(s, x) = f(s) + R(s, x)$:
#
# $$\partial_s U + L_s U = -\langle R, DU \rangle, \qquad L_s = \tfrac12 \sigma^2\,\mathrm{Tr}(Q D^2) + \langle Ax + f(s), D \rangle.$$
#
# With 0 on the right, this is the Kolmogorov equation of the Gaussian $Z$. Its solution is a Gaussian
# average, $S_{s,T}\varphi(x) = E[\varphi(Z_T) \mid Z_s = x]$. Treat the right side as a source, and
# Duhamel's principle gives the paper's **Lemma 1.1**, which it proves for a bounded, smooth remainder:
#
# $$U(s, \cdot) = S_{s,T}\,\varphi + \int_s^T S_{s,r} \big\langle R(r, \cdot), DU(r, \cdot) \big\rangle\,dr.$$
#
# $U$ stands on both sides. Putting the formula into itself, again and again, gives the **Duhamel series**
#
# $$U = \sum_{n \ge 0} v^n, \qquad v^0(s, \cdot) = S_{s,T}\,\varphi, \qquad v^{n+1}(s, \cdot) = \int_s^T S_{s,r} \big\langle R(r, \cdot), Dv^n(r, \cdot) \big\rangle\,dr.$$
#
# So far this is analysis. It becomes Monte Carlo because every $D$ falls on a Gaussian average, where
# it can be traded for a factor: with $\tau = t - r$, the paper's (2.4) is
#
# $$D S_{r,t}\,\varphi(x) = E\big[\varphi(Z_t)\; e^{\tau A} Q_\tau^{-1} (Y_t - e^{\tau A} Y_r) \mid Z_r = x\big].$$
#
# Paired with $R$, that factor is the overview's kernel $K(t, r)$. Term $n$ has $n$ of them, and
# $v^n(0, x_0) = E[\varphi(Z_T)\, I^n_T]$.
#
# ## 2. The same series, twice
#
# We take $dX = (-X + 1.5 \sin 2X)\,dt + dW$ from $0.5$, which has two wells, and ask for $P(X_T > 0)$ at $T = 1$.
# On a grid, each term solves the Gaussian's equation with the term before as its source:
# $\partial_s v^{n+1} + L_s v^{n+1} = -R\,\partial_x v^n$. [`grid.terms`](../kolmo_helpers/grid.py) does that in twenty lines, and solves for $U$ itself alongside.


# %%
def drift(t: float, x: NDArray) -> NDArray:
    return strength * np.sin(2 * x)


def positive(x: NDArray) -> NDArray:
    return x[:, 0] > 0


eq = paper.Equation(-1, drift, x0, sigma, T)
reach = abs(x0) + 4.5 * max(sigma, 1)  # beyond any path
times, x = np.linspace(0, T, 201), grid.points(reach, spacing)
v, exact = grid.terms(eq, positive, terms, x)
on_grid = np.cumsum(v)

# %% [markdown]
# `solve` has no grid in $x$ and takes no derivative. We stop it after as many terms. The grid is our check in this notebook,
# so we switch off its own.

# %%
options = {"n_samples": n_each, "dt": dt, "tol": 1e-12, "max_terms": terms, "check": False}
runs = [paper.solve(eq, positive, seed=1000 * seed + i, **options) for i in range(repeats)]
iterates = np.array([run.iterates[:, -1] for run in runs])
sampled, stderr = iterates.mean(axis=0), iterates.std(axis=0, ddof=1) / np.sqrt(repeats)

print("n   term, on the grid   iterate, on the grid   by solve   its standard error")
for n in range(terms + 1):
    print(f"{n} {v[n]:19.4f} {on_grid[n]:22.4f}   {sampled[n]:8.4f} {stderr[n]:20.4f}")
print(f"The Kolmogorov equation itself gives {exact:.4f}.")

# %% [markdown]
# **Why the series converges.** The factor in $K$ has the size $|R| / (\sigma \sqrt\tau)$ at most, and $1 / \sqrt\tau$ can be
# integrated. Doing so $n$ times shows that for a bounded remainder, term $n$ is at most
# $\sup|\varphi|\; c^n / \Gamma(1 + n/2)$, with $c = \sup|R| \sqrt{\pi T} / \sigma$. The Gamma function wins in the end, but only
# from about $n = 2c^2$ on. So the terms may rise before they fall. Without a bound on the remainder this argument says nothing,
# and the exact terms of [Figure 2](02_quadratic.ipynb) do not fall again.
#
# ## 3. The picture of the idea
#
# The same terms can be carried forwards, as densities. Term 0 is the Gaussian's density $p^0$, and each further
# one is fed by the one before: $\partial_t p^{n+1} = L_t^* p^{n+1} - \partial_x (R\, p^n)$. This is what a histogram of
# infinitely many weighted paths would show. For the picture we start at 0, between the two wells.


# %%
def densities_of(eq: paper.Equation, terms: int) -> tuple[NDArray, NDArray]:
    """At T: the partial sums of p^0, p^1, ..., and the true density."""
    shift, wide = paper.mean(eq, times)[1].ravel(), np.pad(x, 1, "edge")

    def forwards(t: float, flat: NDArray) -> NDArray:
        p, f = np.pad(flat.reshape(-1, len(x)), [(0, 0), (1, 1)]), np.interp(t, times, shift)
        flux = (f - wide) * p + (drift(t, wide) - f) * np.vstack([0 * wide, p[:-2], p[-1]])
        diffusion = sigma**2 * np.diff(p, 2) / (2 * spacing**2)
        return (diffusion - (flux[:, 2:] - flux[:, :-2]) / (2 * spacing)).ravel()

    first = np.zeros((terms + 2, len(x)))
    first[[0, -1]] = np.maximum(1 - np.abs(x - eq.x0) / spacing, 0) / spacing  # all the mass at x0
    rows = solve_ivp(forwards, (0, T), first.ravel(), t_eval=[T], rtol=1e-6, atol=1e-8).y
    *p, true_density = rows.reshape(first.shape)
    return np.cumsum(p, axis=0), true_density


between = paper.Equation(-1, drift, x0_picture, sigma, T)
densities, true_density = densities_of(between, terms_picture)
sol = paper.solve(between, positive, n_samples=3 * n_samples, dt=dt, check=False, seed=seed)
ends, edges = sol.states[:, 0], np.linspace(-3, 3, 41) * max(sigma, 1)
plain, weighted = (np.histogram(ends, edges, weights=w)[0] / len(ends) for w in (None, sol.weights))

# %%
figure = plots.Figure(1, 3, share="x")
left, middle, right = figure
right.ax.sharey(left.ax)
plots.histograms(left, edges, {"Gaussian samples": (plain, plots.RED)}, filled=plots.RED)
plots.histograms(right, edges, {"weighted samples": (weighted, plots.YELLOW)})
for panel in left, right:
    plots.band(panel, "true", x, true_density, color=plots.BLUE, linewidth=2.5)
    panel.corner = "below"
for n, density in enumerate(densities):
    right.record(f"{n} term{'s' * (n > 1)}" if n else "Gaussian", x=x, y=density)
right.ax.plot(x, densities[-1], "--", color=plots.BLACK, label=f"sum of {terms_picture} terms")
middle.ax.plot(ends[:600], sol.weights[:600], "o", color=plots.YELLOW, ms=3, mew=0)
middle.record("paths", x=ends[:600], y=sol.weights[:600])
middle.ax.axhline(1, color=plots.BLACK, linewidth=0.6)
left.ax.set_xlim(edges[0], edges[-1])
left.label("Sample a linear equation,", "state at time $T$", "density")
middle.label("give each path a weight,", "state at time $T$", "weight")
right.label("and get the nonlinear law", "state at time $T$", "density")
report.show(
    figure,
    "fig0b_idea",
    alt="Gaussian samples make one hump, and the true law has two. The weights are small in the "
    "middle and large on either side, and the weighted samples make the two humps.",
)

# %% [markdown]
# **Figure.** (a) The end points of 30,000 Gaussian paths, and the true density. (b) The weights of 600 of them. (c) The same
# end points, each counted by its weight, and the sum of the series on the grid.
#
# Paths that end on the barrier count for less than 1, and those that end in a well for more. Paths with one end point differ in
# weight, since it depends on the whole path. A weight can be negative, and from other starts so can a partial sum of the densities: only
# the limit is a probability law.
#
# ## 4. The order in the time step
#
# The overview corrected the paper's discrete formula (3.7). How fast does each version converge as
# $dt$ falls? Sampling noise would hide the answer, so we take the expectation exactly. Let $p_j(y)$ be
# the density of $Y_j$, with each path counted by its weight. Averaging $w = 1 + Kw$ over the paths gives
#
# $$p_j(y) = \gamma_j(y) + \sum_l \int K_{jl}(y, y')\; \gamma_{j-l}(y - e^{-(t_j - t_l)} y')\; p_l(y')\,dy',$$
#
# where $\gamma_j$ is the normal density of variance $Q_{t_j}$. The printed formula differs in two places.


# %%
def without_noise(steps: int, printed: bool) -> float:
    """What infinitely many paths would give, on so many steps."""
    t, dt = np.linspace(0, T, steps + 1, retstep=True)
    dy = sigma * np.sqrt(dt) / 2  # which resolves one step's noise
    m, Q = paper.mean(eq, t)[0].ravel(), eq.Q
    y = grid.points(reach, dy) - m[-1]
    R = drift(0, m[:, None] + y) - drift(0, m[:, None])

    def normal(z: NDArray, tau: float) -> NDArray:
        return np.exp(-z * z / (2 * Q(tau))) / np.sqrt(2 * np.pi * Q(tau))

    move = {k: dy * normal(y[:, None] - np.exp(-t[k]) * y, t[k]) for k in range(1, steps)}
    p = np.zeros((steps + 1, len(y)))
    for j in range(1, steps + 1):
        p[j] = normal(y, t[j])
        for l in range(1, j):  # at l = 0 the remainder is 0
            tau = t[j - l]
            lag = tau + dt if printed else tau  # the first difference
            e, pushed = np.exp(-lag), R[l] * p[l]
            end = y + (np.exp(-tau) - e) * m[l]
            bracket = end * (move[j - l] @ pushed) - e * (move[j - l] @ (y * pushed))
            p[j] += dt * e / Q(lag) * bracket
        if printed:  # the second: a term l = j
            e = np.exp(-dt)
            p[j] /= 1 - dt * e / Q(dt) * R[j] * (1 - e) * (m[j] + y)
    return dy * p[-1] @ (m[-1] + y > 0)


steps = np.array(sorted(step_counts))
rules = {"our rule": False, "(3.7) as printed": True}
bias = {
    name: np.array([without_noise(count, printed) - exact for count in steps])
    for name, printed in rules.items()
}

figure = plots.Figure(1, 2)
left, right = figure
n = np.arange(terms + 1)
plots.band(left, "on the grid", n, on_grid, color=plots.BLACK)
plots.band(left, "Kolmogorov equation", n, np.full(len(n), exact), color=plots.BLUE, ls="--")
plots.points(left, "solve", n, sampled, stderr, color=plots.YELLOW, markersize=6)
left.label("The iterates, with and without paths", "iterate $n$", "$P(X_T > 0)$")
for (name, error), colour, marker in zip(
    bias.items(), (plots.YELLOW, plots.PURPLE), "os", strict=True
):
    plots.band(right, name, T / steps, np.abs(error), color=colour, marker=marker)
guide = np.abs(bias["our rule"][-1]) * steps[-1] / steps / 1.5
plots.band(right, "order one", T / steps, guide, color=plots.BLACK, ls=":")
right.label("The whole series, without noise", "time step $dt$", "error", log="xy")
right.ax.set_xticks(T / steps, [f"{T:g}/{count}" for count in steps])
right.ax.set_xticks([], minor=True)
report.show(
    figure,
    "fig0b_duhamel",
    alt="Sampled iterates lie on the grid's partial sums. Our rule's error falls in proportion to"
    " the step, and the printed rule's more slowly.",
)

print(f"{'error / dt, at steps':21}", *(f"{count:7}" for count in steps))
for name, error in bias.items():
    print(f"{name:21}", *(f"{ratio:7.2f}" for ratio in error * steps / T))

# %% [markdown]
# **Figure.** (a) The partial sums from the grid and from `solve`, whose bars are 1.96 standard errors. (b) The error of the whole series with
# infinitely many paths, against the time step.
#
# In (a) each Monte Carlo iterate lands on its own partial sum. These swing about the answer before
# they settle, so an early one can be close by accident.
#
# In (b) our rule has order one: its error over $dt$ settles. For the printed one that ratio keeps
# growing, by about as much at each halving. So it does converge here, but like $dt \log(1/dt)$, and the
# overview shows what that costs in ten dimensions at the paper's step.
#
# ## 5. Why not Girsanov?
#
# Girsanov's theorem also turns the Gaussian's paths into those of $X$, and its weights are positive:
#
# $$w = \exp\Big(\int_0^T \langle R_t, dW_t \rangle - \tfrac12 \int_0^T |R_t|^2\,dt\Big) \qquad (\sigma = 1,\ Q = I).$$
#
# They cost one pass over a path, where the series needs every pair of times. But they correct the law
# of the *whole path*, and pay for each push in each mode. The series corrects only the law of $Z_T$,
# and its kernel has the factor $e^{\tau A}$: a push that a fast mode has forgotten costs next to nothing.
#
# On the time grid, a step's remainder moves the Gaussian by $G_0 R$, with $G_0 = \int_0^{dt} e^{rA} dr$,
# and the weight is a ratio of normal densities. The left-point rule has $dt\,e^{dt\,A}$ in place of $G_0$,
# which drops the remainder in the stiffest modes. That helps the series, so we offer it to Girsanov too.


# %%
def girsanov(eq: paper.Equation) -> tuple[NDArray, NDArray]:
    """States of the shifted Gaussian at T, and their weights by each of the two rules."""
    m, f = paper.mean(eq, t)
    rng, decay = np.random.default_rng(seed), np.exp(eq.A * dt)
    G = np.array([(decay - 1) / eq.A, dt * decay]).T  # a column for each rule
    states, log_w = [], []
    for block in np.array_split(range(n_samples), 1 + n_samples // 200):
        Y = paper.fluctuation(eq, t, len(block), rng)
        R, noise = paper.remainder(eq, t, m + Y, f)[:-1], Y[1:] - decay * Y[:-1]
        gain = G / eq.Q(dt)[:, None]
        log_w += [(R * noise).sum(axis=0) @ gain - (R * R).sum(axis=0) @ (G * gain) / 2]
        states += [m[-1] + Y[-1]]
    return np.vstack(states), np.exp(np.vstack(log_w).T)


t = np.linspace(0, T, round(T / dt) + 1)
phi = paper.outside_unit_ball
pull = {"y_bar": y_bar, "x0": x0_paper, "sigma": sigma, "T": T}
cubic = {f"cubic, d = {d}": paper.cubic_bounded(d, b0=b0, **pull) for d in sorted(dimensions)}
models = cubic | {
    "quadratic, d = 10": paper.quadratic(b0=b0_quadratic, **pull),
    "dyadic, d = 10": paper.dyadic(
        lam=lam, forcing=forcing, x0=x0_paper * np.eye(10)[0], sigma=sigma, T=T
    ),
}
methods = ["the series", "Girsanov", "Girsanov, left-point"]

weights, answers, effective = {}, {}, {}
print(f"Effective paths at t = {T:g}, of {n_samples:,}\n{'':18}", *(f"{m:>21}" for m in methods))
for name, model in models.items():
    sol = paper.solve(model, phi, n_samples=n_samples, dt=dt, check=False, seed=seed)
    states, rival = girsanov(model)
    w = weights[name] = np.vstack([sol.weights, rival])
    answers[name] = w * [phi(sol.states), phi(states), phi(states)]
    effective[name] = paper.effective_size(w)
    print(f"{name:18}", *(f"{size:21,.0f}" for size in effective[name]))

# %%
figure = plots.Figure(1, 2)
left, right = figure
largest = list(cubic)[-1]
colours = plots.YELLOW, plots.GREEN, plots.BLACK
curves = np.transpose([effective[name] for name in cubic])
for method, curve, colour, marker in zip(methods, curves, colours, "osd", strict=True):
    plots.band(left, method, sorted(dimensions), curve, color=colour, marker=marker)
left.label(
    f"The cubic model at t = {T:g}", "dimension $d$", f"effective paths, of {n_samples:,}", log="x"
)
left.ax.set_xticks(dimensions, map(str, dimensions))
left.ax.set_ylim(0, n_samples)
left.corner = "below"
plots.weight_histograms(right, {methods[i]: (weights[largest][i], colours[i]) for i in (0, 1)})
right.label(f"The weights at d = {max(dimensions)}", "weight", "paths", log="y")
report.show(
    figure,
    "fig0b_girsanov",
    alt="The series keeps about 6,500 effective paths in any dimension, while Girsanov's fall. "
    "Its weights have the longer tail.",
)

# %% [markdown]
# **Figure.** (a) Effective paths against the dimension. (b) Histograms of the weights, on an axis that is
# linear near 0 and logarithmic beyond.
#
# In one dimension there is little to choose. As modes are added Girsanov's weights spread out, and the
# series hardly notices: **at $d = 100$ it keeps over ten times the effective paths.** Girsanov's count
# rests on its few largest weights, so that factor moves with the seed. Part of the lead is the time
# grid's doing: when Girsanov may drop the stiffest modes too, the factor is about three.
#
# The series has a risk of its own. Its weights have both signs, and when they grow they cancel. **On
# the dyadic model both fail, and Girsanov is the less bad.** [Figure 3](03_dyadic.ipynb) looks at that failure.
#
# **The two are one series.** The paper's Remark 2.4 says that they are related. Expand Girsanov's weight in iterated Itô integrals,
# $J^0 = 1$ and $dJ^{n+1} = J^n R\,dW / \sigma$. Then $E[\varphi(Z_T) J^n_T]$ is our term $v^n$, by another estimator:

# %%
m, f = paper.mean(eq, t)
Y = paper.fluctuation(eq, t, 4 * n_samples, np.random.default_rng(seed))
pushes = paper.remainder(eq, t, m + Y, f)[:-1] * (Y[1:] - np.exp(-dt) * Y[:-1]) * dt / eq.Q(dt)
J = np.outer(np.eye(5)[0], np.ones(4 * n_samples))
for push in pushes[..., 0]:
    J[1:] += J[:-1] * push
by_ito = positive(m[-1] + Y[-1]) * J
ito, ito_noise = by_ito.mean(axis=1), by_ito.std(axis=1) / np.sqrt(4 * n_samples)
for n, (term, found, noise) in enumerate(zip(v, ito, ito_noise, strict=False)):
    print(
        f"term {n}: {term:7.4f} on the grid, {found:7.4f} by Itô integrals (standard error {noise:.4f})"
    )

# %% [markdown]
# [The authors' earlier paper](../docs/bibliography.md) introduces the series without a shift, and proves that it converges, also
# in infinite dimension. The comparison with Girsanov is ours.
#
# ## The claims

# %%
score = np.abs(sampled - on_grid) / stderr
report.claim(
    "Paper:   the weighted averages are the partial sums of the Duhamel series.",
    f"they differ by at most {np.abs(sampled - on_grid).max():.4f}, or {score.max():.1f} standard errors",
    "below 4.5 for every iterate, with standard errors below 0.02",
    score.max() < 4.5 and stderr.max() < 0.02,
)
c = (abs(strength) + np.abs(paper.mean(eq, times)[1]).max()) * np.sqrt(np.pi * T) / sigma
bounds = c ** np.arange(terms + 1) / gamma(1 + np.arange(terms + 1) / 2)
gaps = [total_variation(spacing * density, spacing * true_density) for density in densities]
report.claim(
    "Paper:   for a bounded drift the series converges.",
    f"the picture's sum is off by {gaps[0]:.2f} with no term, and by {gaps[-1]:.0e} with {terms_picture}",
    "below 0.01 in total variation; each term on the grid is within its bound",
    gaps[-1] < 0.01 and (np.abs(v) <= bounds).all(),
)
score = (np.abs(ito[: terms + 1] - v[:5]) / ito_noise[: terms + 1]).max()
report.claim(
    "Paper:   the series is related to Girsanov's weight (Remark 2.4).",
    f"its terms and those by Itô integrals differ by at most {score:.1f} standard errors",
    "below 4.5, with standard errors below 0.02",
    score < 4.5 and ito_noise.max() < 0.02,
)
sums = np.vstack(densities_of(eq, terms))
forward = spacing * sums @ (x > 0)
report.claim(
    "Ours:    the densities of the picture are the same series.",
    f"their mass above 0 differs from the iterates by at most {abs(forward - [*on_grid, exact]).max():.0e}; "
    f"from x0 = {x0:g} they dip to {sums.min():.2f}",
    "below the square of the grid's spacing",
    abs(forward - [*on_grid, exact]).max() < spacing**2,
)
ours, theirs = (np.log(abs(e[-2] / e[-1])) / np.log(steps[-1] / steps[-2]) for e in bias.values())
report.claim(
    "Ours:    the corrected (3.7) has order one in dt, and the printed one does not.",
    f"between the two finest steps, orders {ours:.2f} and {theirs:.2f}",
    "only ours is within 0.2 of 1",
    abs(ours - 1) < 0.2 < abs(theirs - 1),
)
series, plain, left_point = effective[largest]
u, noise = answers[largest].mean(axis=1), answers[largest].std(axis=1) / np.sqrt(n_samples)
report.claim(
    "Ours:    in high dimension the series keeps far more effective paths than Girsanov.",
    f"{series / plain:.0f} times as many, or {series / left_point:.1f} by the left-point rule; "
    f"u({T:g}) = "
    + ", ".join(f"{a:.3f}" for a in u)
    + f", with standard errors up to {noise.max():.3f}",
    "over 5 and over 2 times; the answers agree within four standard errors, which are below 0.1",
    series > max(5 * plain, 2 * left_point)
    and noise.max() < 0.1
    and (abs(u[1:] - u[0]) < 4 * np.hypot(noise[1:], noise[0])).all(),
)
series, plain, _ = effective["dyadic, d = 10"]
report.claim(
    "Ours:    on the dyadic model both fail, and Girsanov is the less bad.",
    f"{series:.1f} effective paths for the series, {plain:.0f} for Girsanov",
    "Girsanov has more, but under a tenth of the paths",
    series < plain < n_samples / 10,
)
report.numbers(
    exact=exact,
    order=ours,
    order_as_printed=theirs,
    effective_series=effective[largest][0],
    effective_girsanov=effective[largest][1],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=00b dt=0.005 dimensions=1,30`. A finer step drops fewer modes, so even the
# left-point Girsanov pays for more of them. The series keeps its paths, and its lead grows.
# **Next:** [Figure 1: what the shift buys](01_cubic.ipynb).
