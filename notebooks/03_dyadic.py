# %% [markdown]
# # Figure 3: where the series degenerates
#
# The *dyadic model* (3.10) is a caricature of turbulence: a force feeds the first mode, and a
# quadratic term passes the energy on to ever faster ones.
#
# $$dX^{(i)} = \big(-k_i X^{(i)} + k_{i-1} (X^{(i-1)})^2 - k_i X^{(i)} X^{(i+1)}\big)\,dt + dW^{(i)}, \qquad k_i = \lambda^{2i}.$$
#
# In the first equation a constant force replaces the square, and the last has no product. The first mode
# starts at 1, and the others at 0.
# Can the method find the expected average of the coordinates?
# [The overview](00_overview.ipynb) explains the method, and the module [`paper`](../kolmo_helpers/paper/series.py) is its code. This notebook runs in about 10 seconds.

# %% tags=["parameters"]
d = 10
lam = 1.1
forcing = 2.0
x0 = 1.0  # of the first mode
sigma = 1.0
T = 1.0
n_samples = 10_000
dt = 0.01
tol = 0.01
max_terms = 8
smooth = True  # draw the moving average
window = 11  # its length, in grid points
n_reference = 100_000
substeps = 1  # steps of the reference in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np

from kolmo_helpers import Report, paper, plots

report = Report("03_dyadic", globals())

# %% [markdown]
# ## The first few iterates
#
# The iterate $u^n$ sums the series up to term $n$. We stop at `max_terms`, because later ones
# only get wilder.

# %%
eq = paper.dyadic(d, lam=lam, forcing=forcing, x0=x0 * np.eye(d)[0], sigma=sigma, T=T)
phi = paper.mean_coordinate
reference = paper.simulate(
    eq, phi, n_samples=n_reference, dt=dt, substeps=substeps, method=method, seed=seed
)

options = {"n_samples": n_samples, "dt": dt, "seed": seed}
sol = paper.solve(eq, phi, tol=tol, max_terms=max_terms, check=reference, **options)

# %% [markdown]
# The paper smooths its result by a moving average in time, and says neither of which iterate nor
# how wide. We smooth the first iterate, with a centred window that narrows at both ends.

# %%
first, last = sol.iterates[1], len(sol.t) - 1
halves = [min(window // 2, j, last - j) for j in range(last + 1)]
average = np.array([first[j - half : j + half + 1].mean() for j, half in enumerate(halves)])

figure = plots.Figure(1, 2)
left, right = figure
plots.iterates(left, f"Dyadic model with the shift, d = {d}", sol, reference, stress=1)
if smooth:
    plots.band(left, "moving average of iterate 1", sol.t, average, color=plots.GREEN, lw=1.2)
left.corner = "below"
if len(sol.iterates) > 2:
    left.ax.plot(sol.t, sol.iterates[2], color=plots.BLACK, linewidth=0.8, label="iterate 2")
plots.errors(right, "Errors", sol, reference, tol)
report.show(
    figure,
    "fig3_dyadic",
    alt="Iterate 1 closes most of the gap between the Gaussian and the reference. From iterate 3 "
    "on the error grows.",
)

# %% [markdown]
# **Figure 3.** (a) The Gaussian term and iterates 1 and 2, with 3 and 4 in grey until they leave the
# axes. The reference's band is its `error`; the series is flagged, and has none. (b) The size of each term, and each iterate's distance from
# the reference.
#
# The Gaussian (red) is too low. Noise raises the mean of every $(X^{(i-1)})^2$ and so drives the
# cascade, which a shift taken from the noiseless flow cannot know. One correction closes the gap
# at first, and overshoots later. Which of the first two iterates is the nearer depends on the seed. But the remainder is large, and after a term or two
# each adds more noise than it removes bias. Summing the whole series does not help:

# %%
whole = paper.solve(eq, phi, check=reference, **options)

# %% [markdown]
# The cause is the strong coupling of the first few modes, and not the number of modes. Three of them hold most of
# [the energy](08b_where_it_works.ipynb) of the remainder, and a model with only those three fails as well:

# %%
energy = paper.energy(eq, dt=dt, seed=seed)
three = paper.dyadic(3, lam=lam, forcing=forcing, x0=[x0, 0, 0], sigma=sigma, T=T)
kept = paper.solve(three, phi, n_samples=2000, dt=dt, check=False, seed=seed).ess.min() / 2000
print(
    f"Three modes hold {energy[:3].sum() / energy.sum():.0%} of the energy. Alone, they leave {2000 * kept:.1g} of 2,000 paths effective."
)

# %% [markdown]
# ## Does it take the shift?
#
# The paper says that this result can be had only with the shift. So we take the first iterate without it too, and look
# at each mode apart as well as at their average.

# %%
misses = {}
print("Error of iterate 1   in the average, over time   in the worst mode, at T")
for name, shift in {"with the shift": None, "no shift": paper.no_shift}.items():
    run = paper.solve(eq, phi, shift=shift, tol=tol, max_terms=1, check=False, **options)
    by_mode = run.weights @ run.states / n_samples - reference.states.mean(axis=0)
    misses[name] = np.abs(run.u - reference.u).max(), np.abs(by_mode).max()
    print(f"{name:18} {misses[name][0]:27.3f} {misses[name][1]:25.2f}")

# %% [markdown]
# **For the paper's observable, the first iterate is about as good without the shift.** But that is luck: its errors in
# the single modes are far larger, and cancel in their average. So the shift does help, though not in this figure.
#
# ## The claims

# %%
errors = np.abs(sol.iterates - reference.u).max(axis=1)
report.claim(
    "Paper:   the first iteration improves the result.",
    f"error {errors[0]:.3f} at n = 0 and {errors[1]:.3f} at n = 1 "
    f"({np.abs(average - reference.u).max():.3f} after smoothing)",
    "the first iterate has the smaller error",
    reference.reliable and errors[1] < errors[0],
)
final = np.abs(whole.u - reference.u).max()
report.claim(
    "Paper:   further iterates degenerate.",
    f"errors {', '.join(f'{error:.2g}' for error in errors[2:])}; {final:.2g} for the whole series",
    "the last iterate and the whole series are worse than the first iterate, and are flagged",
    min(errors[-1], final) > errors[1] and not (sol.reliable or whole.reliable),
)
(average_with, mode_with), (average_without, mode_without) = misses.values()
report.claim(
    "Paper:   this result can be had only with the shift.",
    f"iterate 1 is off by {average_without:.3f} without it, and by {average_with:.3f} with it",
    "without it too, under half of the shifted Gaussian's error is left",
    average_without < errors[0] / 2,
    so="NOT REPRODUCED",
)
report.claim(
    "Ours:    mode by mode, the shift does help.",
    f"the worst mode is off by {mode_without:.2f} without it, and by {mode_with:.2f} with it",
    "the shift has the smaller error",
    mode_with < mode_without,
)
report.claim(
    "Ours:    the first three modes are enough for the failure.",
    f"they hold {energy[:3].sum() / energy.sum():.0%} of the energy, and alone leave {2000 * kept:.1g} of 2,000 paths effective",
    "over half, and under a tenth",
    energy[:3].sum() > energy.sum() / 2 and kept < 0.1,
)
report.numbers(
    reference=reference.u[-1],
    error_0=errors[0],
    error_1=errors[1],
    error_whole=final,
    effective=whole.ess[-1],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=03 n_samples=1e5`: ten times the paths postpone the trouble by only a term or two.
# [Restarts](11_restarts.ipynb), our addition, remove it.
# **Next:** [a whole distribution from one solve](04_cells.ipynb).
