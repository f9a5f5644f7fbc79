# %% [markdown]
# # Figure 5: the first guess, without and with the shift
#
# Weights can make a sample count for more or for less, but they cannot move it. So the method is
# only as good as the overlap between the Gaussian $Z_t$ and the nonlinear $X_t$. How good is that
# overlap, before any reweighting?
#
# Without the shift, $Z$ ignores the nonlinear drift $B_0$, and its mean is $e^{tA} x_0$. With the
# shift, its mean solves $m' = A m + B_0(m)$. The equation is the bounded cubic model of
# [Figure 1](01_cubic.ipynb); the paper gives neither $d$ nor $t$, and we take 10 and 1. This
# notebook runs in about 5 seconds, on the module [`paper`](../kolmo_helpers/paper/series.py).

# %% tags=["parameters"]
d = 10
b0 = 2.0
y_bar = 2.0
x0 = 1.0  # in every mode
sigma = 1.0
T = 1.0
n_samples = 10_000
dt = 0.01
substeps = 2  # steps of the nonlinear simulation in each dt
method = "exponential-trapezoid"  # its time step, of second order
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np

from kolmo_helpers import Report, paper, plots

report = Report("05_clouds", globals())
assert d >= 2, "The figure shows two modes, so d must be at least 2."

# %% [markdown]
# ## Three clouds
#
# No weights are needed here, so we call the pieces of the method apart: the Gaussian is its mean plus
# its fluctuation, $Z = m + Y$. One exact step takes $Y$ to $T$.

# %%
eq = paper.cubic_bounded(d, b0=b0, y_bar=y_bar, x0=x0, sigma=sigma, T=T)
steps, rng = round(T / dt), np.random.default_rng(seed)
t = np.linspace(0, T, steps + 1)
_, nonlinear = paper.trajectories(eq, t[[0, -1]], n_samples, rng, steps * substeps, method)

Y = paper.fluctuation(eq, t[[0, -1]], n_samples, rng)[-1]
unshifted = paper.mean(eq, t, paper.no_shift)[0][-1] + Y
shifted = paper.mean(eq, t)[0][-1] + Y

# %%
figure = plots.Figure(1, 2, share="xy")
everything = np.concatenate([nonlinear, unshifted, shifted])
edges = np.histogram2d(*everything[:, :2].T, 40)[1:]
for panel, title, states in zip(
    figure, ("No shift", "With the shift"), (unshifted, shifted), strict=True
):
    clouds = {"nonlinear": (nonlinear, plots.BLUE), "Gaussian": (states, plots.RED)}
    plots.clouds(panel, clouds)
    for name, (cloud, colour) in clouds.items():
        mass = np.histogram2d(*cloud[:, :2].T, edges)[0] / n_samples
        plots.contours(panel, name, *edges, mass, colour)
    panel.label(f"{title}, t = {T:g}", "mode 1", "mode 2")
report.show(
    figure,
    "fig5_clouds",
    alt="Without the shift the Gaussian cloud lies below and to the left of the nonlinear one. "
    "With it they share a centre, but the Gaussian is wider.",
)

# %% [markdown]
# **Figure 5.** 2,000 states of each cloud in the first two modes. The contours enclose 50 and 90 % of
# a cloud, and the cross is its centre.
#
# The two red clouds are the same points, translated. The shift brings the centres together, but
# it cannot change the shape: the drift also squeezes the nonlinear cloud along mode 1. That is
# left to the weights, or to [a fitted Gaussian](12_fitted.ipynb).
#
# ## The paper's claim

# %%
far, near = (np.linalg.norm((z - nonlinear).mean(axis=0)[:2]) for z in (unshifted, shifted))
report.claim(
    "Paper:   the shifted Gaussian is much closer to the nonlinear process.",
    f"centres {far:.2f} apart without the shift, {near:.2f} with it; "
    f"widths in mode 1: Gaussian {shifted[:, 0].std():.2f}, nonlinear {nonlinear[:, 0].std():.2f}",
    "the shift divides the distance by more than 4",
    near < far / 4,
)
report.numbers(gap_unshifted=far, gap_shifted=near)
report.conclude()

# %% [markdown]
# **Try** `make run NB=05 T=0.2`, for the clouds at an earlier time.
# **Next:** [what the weights then do](06_histograms.ipynb).
