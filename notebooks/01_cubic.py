# %% [markdown]
# # Figure 1: what the shift buys
#
# Does centring the Gaussian on the deterministic flow matter? We estimate
# $u(t) = P(|X_t| \ge 1)$ for the *bounded cubic model* (3.8),
#
# $$dX^{(k)} = \left(-k^2 X^{(k)} + \frac{4\,(2 - X^{(k)})^3}{4 + \max_i |2 - X^{(i)}|^3}\right) dt + dW^{(k)}, \qquad k = 1, \dots, d,$$
#
# where $X^{(k)}$ is mode $k$ and starts at 1. We do so once without the shift in dimension 10, and once with it
# in dimension 100.
# [The overview](00_overview.ipynb) explains the method, and the module [`paper`](../kolmo_helpers/paper/series.py) is its code. This notebook runs in about 20 seconds.

# %% tags=["parameters"]
d_unshifted = 10
d_shifted = 100
b0 = 2.0
y_bar = 2.0
x0 = 1.0  # in every mode
sigma = 1.0
T = 1.0
n_samples = 10_000
dt = 0.01
tol = 0.01
n_reference = 40_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np

from kolmo_helpers import Report, paper, plots

report = Report("01_cubic", globals())

# %% [markdown]
# ## The references
#
# These are direct simulations, with more paths and a step of second order. `solve` measures its `error` against them.

# %%
phi = paper.outside_unit_ball
small, large = (
    paper.cubic_bounded(d, b0=b0, y_bar=y_bar, x0=x0, sigma=sigma, T=T)
    for d in (d_unshifted, d_shifted)
)
small_reference, large_reference = (
    paper.simulate(
        eq, phi, n_samples=n_reference, dt=dt, substeps=substeps, method=method, seed=seed
    )
    for eq in (small, large)
)
large_reference

# %% [markdown]
# ## Two solves
#
# The iterate $u^n$ is the sum of the series up to term $n$. With `tol`, `solve` keeps them all and
# applies the paper's rule: stop when $\mathrm{err}(n) = \max_t |u^n(t) - u^{n-1}(t)|$ is below
# `tol`. First without the shift, where we expect a warning:

# %%
options = {"n_samples": n_samples, "dt": dt, "tol": tol, "seed": seed}
unshifted = paper.solve(small, phi, shift=paper.no_shift, check=small_reference, **options)

# %% [markdown]
# The *effective sample size*, $(\sum w)^2 / \sum w^2$, is the number of equally weighted paths
# that the weighted ones are worth. With the shift, most of them count:

# %%
shifted = paper.solve(large, phi, check=large_reference, **options)
shifted

# %% [markdown]
# The *absolute error* of an iterate is its largest distance from the reference over time.

# %%
figure = plots.Figure(2, 2, share="xy")
a, b, c, d = figure
plots.iterates(a, f"No shift, d = {d_unshifted}", unshifted, small_reference)
plots.iterates(b, f"With the shift, d = {d_shifted}", shifted, large_reference)
plots.errors(c, "Errors, no shift", unshifted, small_reference, tol)
plots.errors(d, "Errors, with the shift", shifted, large_reference, tol)
report.show(
    figure,
    "fig1_cubic",
    alt="Without the shift the last iterate is ragged and its error stays large. With the shift "
    "it follows the reference.",
)

# %% [markdown]
# **Figure 1.** Top: the Gaussian term, iterates 1 to 3, and the last iterate, against the reference.
# The iterates between those are left out. A band is the result's
# `error`; the flagged run has none. Bottom: the size of each term, and each iterate's distance from the reference.
#
# On the left, the Gaussian (red) starts far from the answer. The series does converge, but to a
# ragged curve: a few huge weights carry the average. A small iterative error means only that the
# series has been summed, not that the sum is accurate.
#
# On the right, the Gaussian starts close and the corrections are mild. The absolute error ends
# at the level of the sampling noise. The dimension does no harm, because mode $k$ forgets a push within a
# time $1/k^2$, so the high modes hardly enter the weights. The last claim below tests that, and
# [a later notebook](08b_where_it_works.ipynb) tries other spectra.
#
# ## The paper's claims

# %%
without = np.abs(unshifted.u - small_reference.u).max()
with_shift = np.abs(shifted.u - large_reference.u).max()
# The median over time, so that one large weight does not widen the allowance below.
noise = np.median(np.hypot(shifted.stderr, large_reference.stderr))
report.claim(
    "Paper:   without the shift, at d = 10, the result oscillates and is inaccurate.",
    f"largest error {without:.3f}, standard error up to {unshifted.stderr.max():.3f}",
    "flagged as unreliable, with over twice the error of the shifted run",
    not unshifted.reliable and without > 2 * with_shift,
)
report.claim(
    "Paper:   with the shift, at d = 100, the final error is 0.02.",
    f"largest error {with_shift:.3f}, median standard error {noise:.3f}",
    "reliable, and at most 0.02 plus two such standard errors, which are below 0.01",
    shifted.reliable and with_shift <= 0.02 + 2 * noise and noise < 0.01,
)
plain = large_reference.stderr[-1] * np.sqrt(n_reference / n_samples)
report.claim(
    "Ours:    path for path, direct simulation is still less noisy.",
    f"final standard error {plain:.4f}, against {shifted.stderr[-1]:.4f} reweighted",
    "both are reliable, and the direct one is smaller",
    shifted.reliable and plain < shifted.stderr[-1],
)
flat = paper.Equation(-1, large.drift, large.x0, sigma, T)
slow = paper.solve(flat, phi, n_samples=200, dt=dt, check=False, seed=seed)
report.claim(
    "Ours:    the dimension does no harm because the high modes forget.",
    f"{shifted.ess[-1] / n_samples:.0%} of the paths are effective; "
    f"{slow.ess[-1] / 200:.0%} if every mode decays as slowly as the first",
    "the first is reliable; the second is below the tenth at which solve flags a run",
    shifted.reliable and slow.ess[-1] < 200 / 10,
)
report.numbers(
    u=shifted.u[-1],
    stderr=shifted.stderr[-1],
    reference=large_reference.u[-1],
    error=with_shift,
    error_unshifted=without,
    effective=shifted.ess[-1],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=01 d_shifted=1000 n_reference=1e4`: the standard error does not grow.
# **Next:** [a drift that is not bounded](02_quadratic.ipynb).
