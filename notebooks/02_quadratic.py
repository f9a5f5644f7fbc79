# %% [markdown]
# # Figure 2: a series that diverges, and an answer that is right
#
# The series is proved to converge for a bounded drift. What happens with an unbounded one? We
# estimate $u(t) = P(|X_t| \ge 1)$ for the *quadratic model* (3.9),
#
# $$dX^{(k)} = \big(-k^2 X^{(k)} + (\bar y - X^{(k)})\,|\bar y - X^{(k)}|\big)\,dt + dW^{(k)}, \qquad X_0^{(k)} = 1.$$
#
# The paper does not give $\bar y$ here; we keep the 2 of its cubic model.
# [The overview](00_overview.ipynb) explains the method, and the module [`paper`](../kolmo_helpers/paper/series.py) is its code. This notebook runs in about 30 seconds.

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
sizes = [100, 1_000, 10_000]  # numbers of paths, in one dimension
count = 39  # terms there
spacing = 0.05  # of the grid in x
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
from itertools import cycle

import numpy as np

from kolmo_helpers import Report, grid, paper, plots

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

# %% [markdown]
# That rule watches the average alone. Now and then it stops while one path's weight is still far from its sum, and `solve` warns, as
# with `seed = 2`. So we judge the weights by the whole series, on the same paths:

# %%
whole = paper.solve(eq, phi, **options | {"tol": None})
whole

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
    alt="With the shift the error climbs by several powers of ten and comes back to 0.01. Without "
    "it, it climbs far higher and ends above 1.",
)

# %% [markdown]
# **Figure 2.** (a) The Gaussian term, iterates 1 to 3 and the last iterate, with the bands of their `error`. The axes stay on the answer,
# and the iterates in between leave them. (b, c) The size of each term, and each iterate's distance from
# the reference.
#
# The middle iterates are useless, and yet the last one is right. It looks as if the terms rise and then cancel, as those of
# $e^{-10}$ do. They do not, as the next section shows.
#
# In (b) iterate 1 is already close to the reference, and it is tempting to stop there. But the black curve
# needs the reference. The run sees only the purple one, where the next terms outgrow the whole first
# correction: nothing tells it that the later terms of its sample will cancel.
#
# Without the shift the peak is far higher. On a time grid the series has only $T/dt$ terms, so
# err(n) has to come down in the end; but the absolute error does not follow it.
#
# ## The terms without noise
#
# In one dimension the exact terms $v^n = E[\varphi(Z_T)\, I^n_T]$ can be had [on a grid](00b_why_it_works.ipynb), with no sampling. We take two grids, and
# the bounded cubic model as a control. Beside them we put the same terms as `solve` samples them, with 50 steps.

# %%
line = paper.quadratic(1)  # at the paper's constants, whatever those above are
exact, truth = grid.terms(line, phi, count, grid.points(8, spacing))
finer, _ = grid.terms(line, phi, count, grid.points(10, 0.8 * spacing))
bounded, _ = grid.terms(paper.cubic_bounded(1), phi, count, grid.points(8, spacing))

every_term = {"dt": 0.02, "tol": 1e-30, "check": False}
sampled, sums = np.full((len(sizes), 5, count + 1), np.nan), np.empty((len(sizes), 5))
for i, j in np.ndindex(sums.shape):
    run = paper.solve(line, phi, n_samples=sizes[i], seed=5 * seed + j, **every_term)
    terms = np.diff(run.iterates[:, -1], prepend=0)[: count + 1]
    sampled[i, j, : len(terms)], sums[i, j] = abs(terms), run.u[-1]
peaks = np.nanmax(sampled[..., 1:], axis=2)
print(f"The true u(1) is {truth:.3f}. Over five seeds:\n paths   the largest term   the whole sum")
for n, peak, total in zip(sizes, peaks, sums, strict=True):
    print(
        f"{n:6,} {peak.min():7.1g} to {peak.max():<7.1g}   {total.min():.2f} to {total.max():.2f}"
    )

figure = plots.Figure(1, 1)
(panel,) = figure
plots.band(panel, "exact", range(count + 1), abs(exact), color=plots.BLACK, linewidth=2.5)
for n, terms, style in zip(sizes, sampled, cycle([":", "--", "-"])):
    plots.band(
        panel,
        f"{n:,} paths",
        range(count + 1),
        np.median(terms, axis=0),
        color=plots.YELLOW,
        ls=style,
    )
plots.band(panel, "bounded, exact", range(count + 1), abs(bounded), color=plots.BLUE)
panel.label("The quadratic model's terms at d = 1, t = 1", "term $n$", "its size", log="y")
panel.ax.set_ylim(1e-14, 1e14)
panel.corner = "upper left"
report.show(
    figure,
    "fig2_exact_terms",
    alt="The exact terms of the quadratic model grow to 1e10, and those of the bounded model fall. "
    "Sampled terms follow the exact ones at first, and then fall away.",
)

# %% [markdown]
# **Figure.** The size of each term of the quadratic model, exactly and as sampled (the median of five seeds), and the exact terms of the bounded cubic model.
#
# **The exact terms never come back.** They pass $10^{10}$ before the fortieth, while those of the bounded drift fall as the theory says.
# So for this drift the paper's series, which averages each term and then adds the averages, shows no sign of a limit.
#
# **The sampled terms come back because a sample is finite.** Term $n$ has $n$ factors of the remainder, which is large far out. So ever
# rarer paths carry the later terms, and a sample has none of those. It follows the exact terms for a while, and then falls away. More
# paths tend to follow for longer. The peak is set by the one or two paths that went furthest, and so it moves by orders of magnitude with the seed.
#
# **The whole sum is right all the same**, because `solve` in effect does the two steps in the other order. Each path's own series
# ends, and its huge terms cancel within that path, to a weight of ordinary size. Only then are the paths averaged. For finitely many paths
# the order makes no difference; for the true averages it does. The paper does not remark on this. It is numerical evidence, on forty terms,
# and not a proof.
#
# ## The claims

# %%
peak, final = shifted.iterative_error.max(), np.abs(shifted.u - reference.u).max()
noise = np.hypot(shifted.stderr, reference.stderr).max()
report.claim(
    "Paper:   the error first rises to the order of 1e4.",
    f"err(n) peaks at {peak:.2g}, at n = {shifted.iterative_error.argmax()}",
    "the whole series is reliable, and err(n) rises after n = 1 to over 1,000 times tol; the height is an accident",
    whole.reliable and shifted.iterative_error.argmax() > 1 and peak > 1000 * tol,
    so="REPRODUCED IN PART",
)
report.claim(
    "Paper:   at the last iteration it is of the order of 1e-2.",
    f"largest error {final:.3g} at n = {len(shifted.iterates) - 1}, standard error {noise:.2g}",
    "the whole series is reliable; at most 0.03 plus two standard errors, which are below 0.03",
    whole.reliable and final <= 0.03 + 2 * noise and noise < 0.03,
)
wild, off = unshifted.iterative_error.max(), np.abs(unshifted.u - reference.u).max()
report.claim(
    "Paper:   without the shift the iterations blow up.",
    f"err(n) peaks at {wild:.1g}, and the last iterate is off by {off:.2g}",
    "flagged as unreliable, and off by more than 1",
    not unshifted.reliable and off > 1,
)
last, other = (np.abs(terms[-5:]).max() for terms in (exact, finer))
rises = np.diff([np.abs(part).max() for part in np.array_split(exact, 8)])
report.claim(
    "Ours:    the exact terms grow without end, unless the drift is bounded.",
    f"the last five reach {last:.1g}, or {other:.1g} on a finer grid; {abs(bounded[-5:]).max():.0e} if it is bounded",
    "each eighth of them is larger than the last, to over 1e10; the grids agree to 20 %; the control is below 1e-9",
    (rises > 0).all() and last > 1e10 and abs(other / last - 1) < 0.2 and abs(bounded[-1]) < 1e-9,
)
early, miss = (
    np.median(abs(sampled[-1, :, :4] - abs(exact[:4])), axis=0).max(),
    abs(sums[-1] - truth).max(),
)
report.claim(
    "Ours:    a sample loses the later terms, and its whole sum is right all the same.",
    f"terms 0 to 3 are right to {early:.2f}, and the median peak grows from {np.median(peaks[0]):.1g} to "
    f"{np.median(peaks[-1]):.1g} with the paths; every sum is right to {miss:.3f}",
    "to 0.2; the peak grows, and stays under a thousandth of the exact terms; the sums are within 0.04",
    early < 0.2 and np.median(peaks[0]) < np.median(peaks[-1]) < last / 1000 and miss < 0.04,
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
