# %% [markdown]
# # Figure 2: an error that climbs and comes back
#
# The series is proved to converge for a bounded drift. What happens with an unbounded one? We
# estimate $u(t) = P(|X_t| \ge 1)$ for the *quadratic model* (3.9),
#
# $$dX^{(k)} = \big(-k^2 X^{(k)} + (\bar y - X^{(k)})\,|\bar y - X^{(k)}|\big)\,dt + dW^{(k)}, \qquad X_0^{(k)} = 1.$$
#
# The paper does not give $\bar y$ here; we keep the 2 of its cubic model.
# [The overview](00_overview.ipynb) explains the method, and the module [`paper`](../kolmo_helpers/paper/series.py) is its code. This notebook runs in about 10 seconds.

# %% tags=["parameters"]
d = 10
b0 = 1.0
y_bar = 2.0
x0 = 1.0  # in every mode
sigma = 1.0
T = 1.0
n_samples = 10_000
dt = 0.01
tol = 0.01
n_reference = 100_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np

from kolmo_helpers import Report, paper, plots

report = Report("02_quadratic", globals())

# %% [markdown]
# ## With the shift, and without
#
# The iterate $u^n$ sums the series up to term $n$, and `solve` stops when
# $\mathrm{err}(n) = \max_t |u^n(t) - u^{n-1}(t)|$ is below `tol`.

# %%
eq, phi = paper.quadratic(d, b0=b0, y_bar=y_bar, x0=x0, sigma=sigma, T=T), paper.outside_unit_ball
reference = paper.simulate(
    eq, phi, n_samples=n_reference, dt=dt, substeps=substeps, method=method, seed=seed
)
reference

# %%
options = {"n_samples": n_samples, "dt": dt, "tol": tol, "check": reference, "seed": seed}
shifted = paper.solve(eq, phi, **options)
shifted

# %%
unshifted = paper.solve(eq, phi, shift=paper.no_shift, **options)

# %%
figure = plots.Figure(1, 3)
left, middle, right = figure
left.corner = "below"
right.ax.sharey(middle.ax)
plots.iterates(left, f"With the shift, d = {d}", shifted, reference)
plots.errors(middle, "Errors, with the shift", shifted, reference, tol)
plots.errors(right, "Errors, no shift", unshifted, reference, tol)
report.show(
    figure,
    "fig2_quadratic",
    alt="With the shift the error climbs by many powers of ten and comes back to 0.01. Without "
    "it, it climbs far higher and ends above 1.",
)

# %% [markdown]
# **Figure 2.** (a) The Gaussian term, iterates 1 to 3 and the last iterate, with the bands of their `error`. The axes stay on the answer,
# and the iterates in between leave them. (b, c) The size of each term, and each iterate's distance from
# the reference.
#
# The middle iterates are useless, and yet the last one is right. The Taylor series of $e^{-10}$
# behaves in the same way: its terms alternate and grow into the thousands before they cancel.
# The height of the peak is set by the few most extreme paths, and changes by orders of magnitude from
# seed to seed.
#
# In (b) iterate 1 is about as good as the last, and it is tempting to stop there. But the black curve
# needs the reference. The run sees only the purple one, where the next term is larger than the whole first
# correction: nothing tells it that all the later terms will cancel. On [the dyadic model](03_dyadic.ipynb)
# they do not, and iterate 1 keeps a bias that no number of paths removes.
#
# Without the shift the peak is far higher. On a time grid the series has only $T/dt$ terms, so
# err(n) has to come down in the end; but the absolute error does not follow it.
#
# ## The paper's claims

# %%
peak, final = shifted.iterative_error.max(), np.abs(shifted.u - reference.u).max()
noise = np.hypot(shifted.stderr, reference.stderr).max()
report.claim(
    "Paper:   the error first rises to the order of 1e4.",
    f"err(n) peaks at {peak:.2g}, at n = {shifted.iterative_error.argmax()}",
    "it rises after n = 1, to over 1,000 times tol (the height itself is not reproducible)",
    shifted.iterative_error.argmax() > 1 and peak > 1000 * tol,
)
report.claim(
    "Paper:   at the last iteration it is of the order of 1e-2.",
    f"largest error {final:.3f} at n = {len(shifted.iterates) - 1}, standard error {noise:.3f}",
    "at most 0.03 plus two standard errors",
    final <= 0.03 + 2 * noise,
)
wild, off = unshifted.iterative_error.max(), np.abs(unshifted.u - reference.u).max()
report.claim(
    "Paper:   without the shift the iterations blow up.",
    f"err(n) peaks at {wild:.1g}, and the last iterate is off by {off:.2g}",
    "flagged as unreliable, and off by more than 1",
    not unshifted.reliable and off > 1,
)
report.numbers(
    u=shifted.u[-1],
    stderr=shifted.stderr[-1],
    reference=reference.u[-1],
    error=final,
    peak=peak,
    effective=shifted.ess[-1],
    error_unshifted=off,
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=02 seed=1`, and watch the peak move.
# **Next:** [a model on which the method fails](03_dyadic.ipynb).
