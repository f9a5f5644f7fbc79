# %% [markdown]
# # Figure 8: why is the dyadic model hard?
#
# The series fails on the dyadic model of [Figure 3](03_dyadic.ipynb). The paper looks for the
# reason in a principal component analysis (PCA) at $d = 20$, and finds it in a peculiar shape of
# the nonlinear cloud, which neither Gaussian matches. Is that shape there?
#
# The paper states only $d$; we take the other values from its Figure 3, at $t = 1$. This notebook
# runs in about 10 seconds, on the module [`paper`](../kolmo_helpers/paper/series.py).

# %% tags=["parameters"]
d = 20
lam = 1.1
forcing = 2.0
x0 = 1.0  # of the first mode
sigma = 1.0
T = 1.0
n_samples = 10_000
dt = 0.01
substeps = 2  # steps of the nonlinear simulation in each dt
method = "exponential-trapezoid"  # its time step, of second order
search = False  # also draw clouds of all times pooled, at the values below
pooled_forcing = 10.0
pooled_sigma = 0.1
noise_in_mode_1 = False  # a third variation, which contradicts the paper's Q
first_mode_forcing = 0.0
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.decomposition import PCA

from kolmo_helpers import Report, paper, plots
from kolmo_helpers.measures import cloud_gaps

report = Report("08_pca", globals())
assert d >= 2, "The figure shows two modes, so d must be at least 2."

# %% [markdown]
# ## The clouds, in one basis
#
# We need no weights here, so we sample the Gaussians as their mean plus their fluctuation, $Z = m + Y$. The PCA is
# fitted to the nonlinear cloud, and all the clouds are drawn in its basis.


# %%
steps = round(T / dt)
t, rng = np.linspace(0, T, steps + 1), np.random.default_rng(seed)


def sample(eq: paper.Equation, when: ArrayLike) -> list[NDArray]:
    """States of X, and of Z without and with the shift. The paths take turns at the steps `when`."""
    when = np.resize(when, n_samples)
    X, Y = np.empty((2, n_samples, d))
    for j, x in enumerate(paper.trajectories(eq, t, n_samples, rng, substeps, method)):
        now = when == j
        X[now], Y[now] = x[now], paper.fluctuation(eq, t[[0, j]], now.sum(), rng)[-1]
    return [X, *(paper.mean(eq, t, shift)[0][when, 0] + Y for shift in (paper.no_shift, eq.drift))]


setting = {"lam": lam, "forcing": forcing, "x0": x0 * np.eye(d)[0], "sigma": sigma, "T": T}
eq = paper.dyadic(d, **setting)
nonlinear, unshifted, shifted = sample(eq, [steps])
pca = PCA(svd_solver="full").fit(nonlinear)

# %%
figure = plots.Figure(1, 3)
left, middle, right = figure
middle.ax.sharex(left.ax)
middle.ax.sharey(left.ax)
blue = pca.transform(nonlinear)
for panel, title, states, colour in (
    (left, "No shift", unshifted, plots.PURPLE),
    (middle, "With the shift", shifted, plots.RED),
):
    red = pca.transform(states)
    plots.clouds(panel, {"nonlinear": (blue, plots.BLUE), "Gaussian": (red, plots.RED)})
    panel.label(f"{title}, d = {d}", "principal component 1", "principal component 2")
    offset = np.abs(states.mean(axis=0) - nonlinear.mean(axis=0)) / nonlinear.std(axis=0)
    plots.band(right, title.lower(), range(1, d + 1), offset, color=colour, marker="o", ms=4)
right.label("Distance between the centres", "mode", "distance / standard deviation")
right.ax.locator_params(axis="x", integer=True, nbins=5)
report.show(
    figure,
    "fig8_pca",
    alt="The nonlinear cloud is a blob. The unshifted Gaussian is off centre, and the shifted one"
    " overlaps it, but is off by up to 0.4 deviations in many modes.",
)

# %% [markdown]
# **Figure 8.** (a, b) 2,000 states of each cloud, in the nonlinear one's principal plane; crosses are
# centres. (c) How far each Gaussian's centre is from the nonlinear one, mode by mode.
#
# The nonlinear cloud is a plain blob. The unshifted Gaussian is off centre, while the shifted one
# looks a fair match in this plane. Panel (c) shows what the plane hides: it is off in many modes.
#
# ## How far is each Gaussian, in all the dimensions?
#
# Change coordinates so that the nonlinear cloud has mean 0 and covariance $I$. The *centre gap* of
# another cloud is then the length of its mean, and its *covariance gap* is the Frobenius norm of
# its covariance minus $I$. A second nonlinear sample shows what noise alone gives.

# %%
second = sample(eq, [steps])[0]
clouds = {"no shift": unshifted, "with the shift": shifted, "second nonlinear sample": second}
gaps = {name: cloud_gaps(nonlinear, states) for name, states in clouds.items()}
in_plane = {
    name: cloud_gaps(blue[:, :2], pca.transform(states)[:, :2])[0]
    for name, states in clouds.items()
}
print(f"{'':24} centre gap   covariance gap   centre gap in the plane")
for name, (centre, covariance) in gaps.items():
    print(f"{name:24} {centre:10.2f} {covariance:16.2f} {in_plane[name]:25.2f}")
control = cloud_gaps(*sample(paper.cubic_bounded(d, T=T), [steps])[::2])
print(f"{'the cubic model, shifted':24} {control[0]:10.2f} {control[1]:16.2f}")

# %% [markdown]
# Both Gaussians are far off, and the plane shows only half of the shifted one's gap. As a control we take the cubic model, on which the
# method works. Its covariance gap is as large, so it is the gap between the centres that tells the two models apart.
#
# ## Is there a shape at other values?
#
# **We do not know what the authors plotted**, and we have not seen their images. So we looked further. The *bend* of a cloud is the
# share of one principal component's variance that the other's square explains; it is 0 for a Gaussian.


# %%
def in_its_plane(clouds: list[NDArray]) -> list[NDArray]:
    plane = PCA(2, svd_solver="full").fit(clouds[0])
    return [plane.transform(states) for states in clouds]


def bend(x: NDArray) -> float:
    return max(np.corrcoef(x[:, i] ** 2, x[:, 1 - i])[0, 1] ** 2 for i in (0, 1))


others = [("lam", 1.02), ("lam", 1.15), ("forcing", 10), ("sigma", 0.1), ("sigma", 2), ("T", 0.2)]
at_one_time = {}
for name, value in others:
    other = paper.dyadic(20, **{name: value})
    _, states = paper.trajectories(other, np.array([0, other.T]), 2000, rng, round(400 * other.T))
    at_one_time[f"{name} = {value:g}"] = bend(*in_its_plane([states]))
print("Bend at", ", ".join(f"{name}: {value:.2f}" for name, value in at_one_time.items()))

# %% [markdown]
# At one time, none of these bends the cloud. States from *all* of $0 < t \le T$ together do make an arch, under a stronger force or weaker
# noise. But that is the flow's own path, which the shifted Gaussian follows; and we cannot know that the authors drew it. `search=true` draws those clouds.

# %%
if search or noise_in_mode_1:
    variations = {"forcing": pooled_forcing, "sigma": pooled_sigma}
    readings = {
        f"All times, {name} {value:g}": ({name: value}, range(1, steps + 1))
        for name, value in variations.items()
    }
    if noise_in_mode_1:
        one_noise = {"forcing": first_mode_forcing, "sigma": sigma * np.eye(d)[0]}
        readings["Noise in mode 1"] = one_noise, [steps]
    pooled = plots.Figure(len(readings), 2, share="xy")
    panels = iter(pooled)
    for name, (changes, when) in readings.items():
        x, *gaussians = in_its_plane(sample(paper.dyadic(d, **setting | changes), when))
        for title, z, panel in zip(("no shift", "shifted"), gaussians, panels, strict=False):
            plots.clouds(panel, {"nonlinear": (x, plots.BLUE), "Gaussian": (z, plots.RED)})
            panel.label(f"{name}: {title}", "principal component 1", "principal component 2")
    report.show(
        pooled, "search", alt="Pooled times make an arch, which the shifted Gaussian follows."
    )

# %% [markdown]
# ## The paper's claims

# %%
floor = gaps["second nonlinear sample"][0]
report.claim(
    "Paper:   both Gaussians are poor approximations.",
    f"centre gaps {gaps['no shift'][0]:.2f} and {gaps['with the shift'][0]:.2f}; noise {floor:.2f}",
    "both are over five times the noise",
    min(gaps["no shift"][0], gaps["with the shift"][0]) > 5 * floor,
)
report.claim(
    "Paper:   the nonlinear cloud has a particular shape.",
    f"bend {bend(blue):.2f} at Figure 3's values, and at most {max(at_one_time.values()):.2f} at six others",
    "its bend is below 0.05 at all seven settings, and a Gaussian's is 0",
    np.max([bend(blue), *at_one_time.values()]) < 0.05,
    so="NOT REPRODUCED",
)
report.claim(
    "Ours:    the centres tell the dyadic model from the cubic one, and the covariances do not.",
    "centre and covariance gaps {:.2f} and {:.2f}, ".format(*gaps["with the shift"])
    + "against the cubic model's {:.2f} and {:.2f}".format(*control),
    "the first is over twice as large, and the second is no larger by half",
    gaps["with the shift"][0] > 2 * control[0] and gaps["with the shift"][1] < 1.5 * control[1],
)
report.numbers(
    gap_unshifted=gaps["no shift"][0], gap_shifted=gaps["with the shift"][0], bend=bend(blue)
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=08 noise_in_mode_1=true`. That contradicts the paper, whose $Q$ is the identity, but it does give a
# lopsided cloud, with a curved edge, that both Gaussians miss. **Next:** [where the method works](08b_where_it_works.ipynb).
