# %% [markdown]
# # Start here: the method in thirty lines
#
# ![Gaussian samples make one hump, and the true law has two. Each sample gets a weight, and the weighted samples make the two humps.](../figures/fig0b_idea.png)
#
# **The idea, in one dimension.** (a) Paths of a linear equation are cheap and Gaussian, but they miss what
# the nonlinear equation does: here, its paths settle in two wells. (b) So each Gaussian path gets a
# weight, which is a series. (c) Counted by their weights, the same paths have the true law. Weights, and partial sums of the
# series, can be negative. [The next notebook](00b_why_it_works.ipynb) draws this picture.
#
# We want $u(t) = E[\varphi(X_t)]$ for the nonlinear equation
#
# $$dX_t = \big(A X_t + B_0(t, X_t)\big)\,dt + \sigma \sqrt{Q}\,dW_t, \qquad X_0 = x_0 \in \mathbb{R}^d.$$
#
# If $\varphi$ is the indicator of a set, $u$ is a probability.
#
# **Why not solve the Fokker-Planck equation** for the density of $X_t$? In one dimension that is the best way.
# But a grid with only ten points a side has $10^d$ points, and a discretised PDE easily has $d = 100$. Nor do we need
# the whole density: we want one number, from one start. That is a single value of the solution of
# [the Kolmogorov equation](00b_why_it_works.ipynb), and a single value can be found by sampling.
#
# Flandoli, Luo and Ricci ([arXiv:2009.10497](https://arxiv.org/abs/2009.10497)) sample only a
# *linear* equation, and give each of its paths a weight that accounts for the nonlinear term.
# This notebook builds their method from scratch. Equation numbers are theirs, and
# [a table](../docs/methods.md#Notation) matches their symbols to ours. It runs in about 5 seconds.

# %% tags=["parameters"]
d = 10
b0 = 2.0
y_bar = 2.0
x0 = 1.0  # in every mode
sigma = 1.0
T = 1.0
n_samples = 4_000
dt = 0.01
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from kolmo_helpers import Report, paper, plots

report = Report("00_overview", globals())

# %% [markdown]
# Our example is the paper's first. $A$ is diagonal with entries $-k^2$, like the Laplacian in
# Fourier modes; $B_0$ is a bounded cubic pull towards $(2, \dots, 2)$; $\sigma = 1$ and $Q = I$.
# We ask for the probability that $|X_t| \ge 1$.

# %%
eq = paper.cubic_bounded(d, b0=b0, y_bar=y_bar, x0=x0, sigma=sigma, T=T)
phi = paper.outside_unit_ball

# %% [markdown]
# ## 1. The shift
#
# Switch the noise off, and solve $m' = A m + B_0(t, m)$ from $x_0$. Freeze the nonlinear term
# along that solution, $f(t) = B_0(t, m(t))$, and switch the noise on again:
#
# $$dZ_t = \big(A Z_t + f(t)\big)\,dt + \sigma \sqrt{Q}\,dW_t.$$
#
# This equation is linear, so $Z = m + Y$ is Gaussian and can be sampled exactly. Over a time
# $\tau$ its centred part $Y$ shrinks by $e^{\tau A}$, and gains noise of covariance
# $Q_\tau = \sigma^2 \int_0^\tau e^{sA} Q e^{sA} ds$. The function $f$ is the *shift*: it moves the
# Gaussian to where $X$ is. What $Z$ still lacks is the remainder $R_t = B_0(t, Z_t) - f(t)$.
#
# ## 2. The series
#
# Suppose that the remainder acts only during a short time $dr$, at time $r$. It moves the path by
# $R_r\,dr$, and so moves the centre of the Gaussian law of $Z_t$ by $e^{(t-r)A} R_r\,dr$. Moving
# a Gaussian slightly is the same as multiplying its density by $1 + K(t, r)\,dr$, where
#
# $$K(t, r) = \big\langle e^{(t-r)A} R_r,\; Q_{t-r}^{-1} \big(Y_t - e^{(t-r)A} Y_r\big) \big\rangle.$$
#
# So a path gains weight if its noise happened to push the way the remainder would have. No
# derivative of $\varphi$ appears, which is why indicators are allowed. Letting the remainder act
# once, twice, and so on gives the series (2.6):
#
# $$u(t) = \sum_{n \ge 0} E\big[\varphi(Z_t)\, I^n_t\big], \qquad I^0 = 1, \qquad I^{n+1}_t = \int_0^t K(t, r)\, I^n_r \, dr.$$
#
# The sum up to $n$ is the *iterate* $u^n$, and the total $w_t = \sum_n I^n_t$ is the path's weight.
# Weights can be negative, but their mean must be 1: take $\varphi = 1$.
#
# ## 3. The code
#
# On a time grid, with the left-point rule for the integral, $K$ is a strictly lower triangular
# matrix for each path, and $w = 1 + K w$.

# %%
t = np.linspace(0, T, round(T / dt) + 1)
a, steps = eq.A, len(t) - 1


def Q(tau: float) -> NDArray:
    return sigma**2 * np.expm1(2 * a * tau) / (2 * a)


# The shift.
flow = solve_ivp(lambda s, x: a * x + eq.drift(s, x[None])[0], (0, T), eq.x0, "LSODA", t, rtol=1e-7)
m = flow.y.T[:, None]  # time, path, mode

# The Gaussian paths, and the remainder along them.
rng = np.random.default_rng(seed)
Y = np.zeros((steps + 1, n_samples, d))
for j in range(steps):
    Y[j + 1] = np.exp(a * dt) * Y[j] + np.sqrt(Q(dt)) * rng.standard_normal((n_samples, d))
Z = m + Y
R = [eq.drift(t[l], Z[l]) - eq.drift(t[l], m[l]) for l in range(steps + 1)]

# The weights.
w = np.ones((steps + 1, n_samples))
for j in range(steps + 1):
    for l in range(j):
        tau = t[j] - t[l]
        e = np.exp(a * tau)
        w[j] += dt * (R[l] * (Y[j] - e * Y[l])) @ (e / Q(tau)) * w[l]

values = np.array([phi(z) for z in Z])
u, stderr = (values * w).mean(axis=1), (values * w).std(axis=1) / np.sqrt(n_samples)
print(f"Gaussian alone: {values[-1].mean():.3f}")
print(f"reweighted:     {u[-1]:.3f}, with a standard error of {stderr[-1]:.3f}")

# %% [markdown]
# ## 4. The module
#
# The notebooks on the paper's figures use `kolmo_helpers.paper`. It is plain NumPy too, and made to be read:
# [series.py](../kolmo_helpers/paper/series.py) has one short function for each of the steps above, and `solve` calls them
# in turn. `simulate`, on the schemes of [direct.py](../kolmo_helpers/paper/direct.py), simulates the nonlinear equation itself, and is our
# reference. The two runs below and the one above have independent noise.
#
# **The ± of a result, and its band in a figure, is its `error`**: a 95 % bound on sampling noise and the bias of the time step
# together. `simulate` measures its bias on twin paths at twice the step. `solve` measures its distance from a simulation, which it runs
# itself unless we hand it one as `check`. A result that fails these checks is flagged as not reliable, and is drawn without a band.
#
# The number of *effective* paths, $(\sum w)^2 / \sum w^2$, says how many equally weighted paths the weighted ones are
# worth. `solve` also flags its result when under a tenth of the paths are effective.

# %%
reference = paper.simulate(eq, phi, n_samples=10 * n_samples, dt=dt, substeps=2, seed=seed)
reference

# %%
sol = paper.solve(eq, phi, n_samples=n_samples, dt=dt, check=reference, seed=seed)
sol

# %% [markdown]
# ## Where to go next
#
# **Next:** [why it works](00b_why_it_works.ipynb), which derives the series from the Kolmogorov equation. The others can be
# read in any order.
#
# | The paper | Your own equation | Beyond the paper |
# |---|---|---|
# | [Why it works](00b_why_it_works.ipynb) | [A template to copy](09_your_equation.ipynb) | [Restarts](11_restarts.ipynb) |
# | [Figure 1: what the shift buys](01_cubic.ipynb) | [The accuracy you ask for](13_estimate.ipynb) | [A fitted Gaussian](12_fitted.ipynb) |
# | [Figure 2: a quadratic drift](02_quadratic.ipynb) | [A sweep on one noise bank](10_sweep.ipynb) | [Gradients in the start](14_gradient.ipynb) |
# | [Figure 3: the dyadic model](03_dyadic.ipynb) | | [Burgers and Navier-Stokes](15_fluids.ipynb) |
# | [Figure 4: 1,000 probabilities](04_cells.ipynb) | | [First passage and small probabilities](17_events.ipynb) |
# | [Figure 5: sample clouds](05_clouds.ipynb) | | |
# | [Figures 6 and 7: histograms](06_histograms.ipynb) | | |
# | [Figure 8: principal components](08_pca.ipynb) | | |
# | [Where the method works](08b_where_it_works.ipynb) | | |
# | [Four views of one solve](16_explorer.ipynb) | | |
#
# ## A correction to (3.7)
#
# If you read the paper beside our code, one formula differs. With $Q_k$ short for $Q_{k\,dt}$ and $e_k$ for
# $e^{k\,dt\,A}$, the paper prints
#
# $$I^{n+1}_j = dt \sum_{l=1}^{j} \big\langle e_{j-l+1} R_l,\; Q_{j-l+1}^{-1} \big(Z_j - e_{j-l+1} Z_l - F_{l,j}\big) \big\rangle\, I^n_l,$$
#
# where $F_{l,j} = m_j - e_{j-l}\, m_l$ is what the shift adds between the two times. We use
#
# $$I^{n+1}_j = dt \sum_{l=0}^{j-1} \big\langle e_{j-l} R_l,\; Q_{j-l}^{-1} \big(Z_j - e_{j-l} Z_l - F_{l,j}\big) \big\rangle\, I^n_l.$$
#
# The two states are $j - l$ steps apart, so only with that lag is the round bracket pure noise, with mean zero.
# Here is the printed formula on the very same paths. It has a term $l = j$, so its series never ends, and we
# sum it by solving for $w_j$.

# %%
printed = np.ones_like(w)
for j in range(1, steps + 1):
    for l in range(1, j + 1):
        tau = t[j] - t[l]
        e, F = np.exp(a * (tau + dt)), m[j] - np.exp(a * tau) * m[l]
        K = dt * (R[l] * (Z[j] - e * Z[l] - F)) @ (e / Q(tau + dt))
        printed[j] = printed[j] + K * printed[l] if l < j else printed[j] / (1 - K)

rules = {"our rule": (w, plots.YELLOW), "printed (3.7)": (printed, plots.PURPLE)}
figure = plots.Figure(1, 2)
left, right = figure
for panel, factor in ((left, values), (right, 1)):
    for label, (weights, colour) in rules.items():
        plots.band(panel, label, t, (factor * weights).mean(axis=1), color=colour)
plots.band(left, "paper.solve", t, sol.u, color=plots.BLACK, linestyle=":")
plots.result(left, "reference", reference, color=plots.BLUE)
plots.band(right, "reference", t, np.ones_like(t), color=plots.BLUE)
left.corner = "below"
left.label("Our rule and the printed (3.7)", "time $t$", r"$P(|X_t| \geq 1)$")
right.label("The mean weight must be 1", "time $t$", "mean weight")
report.show(
    figure,
    "fig0_overview",
    alt="Our rule follows the reference and keeps a mean weight of 1. The printed one falls well "
    "below both.",
)

# %% [markdown]
# **Figure.** Both rules on the same Gaussian paths: (a) the probability, and (b) the mean of the weights.
# The reference's band is its `error`.
#
# Our rule follows the reference, in the thirty lines and in the module. At this step the printed one is far off,
# and panel (b) shows it to be wrong without any reference. We take it for a misprint, since the
# paper's reported results agree with the corrected rule.
# [The reproduction page](../docs/reproduction.md) lists every such departure.

# %%
noise = np.hypot(stderr, sol.stderr)
gap = np.abs(u - sol.u)[noise > 0] / noise[noise > 0]
report.claim(
    "Ours:    the thirty lines are the module's method.",
    f"they differ by at most {gap.max():.1f} standard errors",
    "below 4.5 at every time, with a standard error below 0.05",
    gap.max() < 4.5 and noise.max() < 0.05,
)
miss = [np.abs((values * rule).mean(axis=1) - reference.u).max() for rule in (w, printed)]
mass = [np.abs(rule.mean(axis=1) - 1).max() for rule in (w, printed)]
report.claim(
    "Ours:    (3.7) cannot be followed as printed.",
    f"largest error {miss[0]:.3f} with our rule, {miss[1]:.3f} as printed; "
    f"mean weight off by {mass[0]:.3f} and {mass[1]:.3f}",
    "ours is within 0.1; as printed, both are over twice as large",
    miss[0] < 0.1 and miss[1] > 2 * miss[0] and mass[1] > 2 * mass[0],
)
report.numbers(
    u=sol.u[-1],
    stderr=sol.stderr[-1],
    reference=reference.u[-1],
    error=miss[0],
    error_as_printed=miss[1],
)
report.conclude()
