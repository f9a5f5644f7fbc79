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
search = True  # give the two variations the forcings below, and not the one above
pooled_forcing = 10.0
first_mode_forcing = 0.0
seed = 0

# %%
import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.decomposition import PCA

from kolmo_helpers import Report, paper, plots
from kolmo_helpers.measures import cloud_gaps, total_variation

report = Report("08_pca", globals())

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
right.ax.set_xticks(range(1, d + 1, max(1, d // 7)))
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

# %% [markdown]
# Both Gaussians are far off, and the plane shows only half of the shifted one's gap. The law at one
# time is close to *some* Gaussian, but not to either of these: they have the wrong centre, and lack
# the correlations between neighbouring modes. [A fitted Gaussian](12_fitted.ipynb) mends only the centre and the
# widths, and does not rescue this model either.
#
# ## Two variations that do give a shape
#
# **We do not know what the authors plotted**, and we have not seen their images. We tried two changes:
#
# - **Pooled times.** The cloud holds states from all of $0 < t \le T$, not from $T$ alone. We take
#   one state from each path, at times spread evenly.
# - **Noise in mode 1 alone**, where the force acts. This contradicts the paper, whose $Q$ is the identity in
#   all its examples, and `solve` refuses it. It only shows what such a shape would take.
#
# Neither bends the cloud at Figure 3's force, so we choose a stronger force for the first, and none
# for the second.


# %%
def in_its_plane(clouds: list[NDArray]) -> list[NDArray]:
    plane = PCA(2, svd_solver="full").fit(clouds[0])
    return [plane.transform(states) for states in clouds]


strong, weak = (pooled_forcing, first_mode_forcing) if search else (forcing, forcing)
forced = paper.dyadic(d, **setting | {"forcing": strong})
pooled = in_its_plane(sample(forced, range(1, steps + 1)))
one_noise = paper.dyadic(d, **setting | {"forcing": weak, "sigma": sigma * np.eye(d)[0]})
first_mode = in_its_plane(sample(one_noise, [steps]))
readings = {
    f"Pooled times, force {strong:g}": pooled,
    f"Noise in mode 1, force {weak:g}": first_mode,
}

figure = plots.Figure(2, 2)
for (name, (x, *gaussians)), row in zip(
    readings.items(), (figure.panels[:2], figure.panels[2:]), strict=True
):
    row[1].ax.sharex(row[0].ax)
    row[1].ax.sharey(row[0].ax)
    for panel, title, z in zip(row, ("no shift", "shifted"), gaussians, strict=True):
        plots.clouds(panel, {"nonlinear": (x, plots.BLUE), "Gaussian": (z, plots.RED)})
        panel.label(f"{name}: {title}", "principal component 1", "principal component 2")
report.show(
    figure,
    "fig8_pca_search",
    alt="With pooled times the cloud is an arch, which the shifted Gaussian follows. With noise "
    "in mode 1 alone it is a crescent, and both Gaussians are lines.",
)

# %% [markdown]
# **Figure.** Two variations that bend the cloud, each at a force of our choosing. Top: states from all
# times together. Bottom: noise in mode 1 alone.
#
# Two numbers describe these pictures. The *bend* of the nonlinear cloud is the share of one
# component's variance that the other's square explains; it is 0 for a Gaussian. The *total
# variation* from that cloud, on 8 × 8 cells of the plane, is 0 for equal laws and 1 for disjoint
# ones. Its noise is at most the distance between the cloud's two halves.


# %%
def bend(x: NDArray) -> float:
    return max(np.corrcoef(x[:, i] ** 2, x[:, 1 - i])[0, 1] ** 2 for i in (0, 1))


def distance(x: NDArray, z: NDArray) -> float:
    edges = [[-np.inf, *np.quantile(x[:, i], np.arange(1, 8) / 8), np.inf] for i in (0, 1)]
    return total_variation(*(np.histogram2d(*c[:, :2].T, edges)[0] / len(c) for c in (x, z)))


stated = [pca.transform(states) for states in (nonlinear, unshifted, shifted)]
rows = []
print(f"{'':26} bend   total variation: no shift   with the shift   noise")
for name, (x, *gaussians) in ({"The stated model": stated} | readings).items():
    none, ode, noise = *(distance(x, z) for z in gaussians), distance(*np.array_split(x, 2))
    rows.append((bend(x), none, ode, noise))
    print(f"{name:26} {bend(x):4.2f} {none:27.2f} {ode:16.2f} {noise:7.2f}")
bends, no_shift, with_shift, noises = np.transpose(rows)

# %% [markdown]
# Pooled times give an arch, but the arch is the flow's own path. The shifted Gaussian follows it,
# and in this plane **it is a good match**; only the unshifted one is poor. With noise in mode 1
# alone the cloud is a crescent with a sharp edge, and **both Gaussians are as poor as the paper
# says**: each lies on a line, since only the nonlinear term passes noise to the other modes. No
# weights can spread a line over the plane.
#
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
    "Paper:   the nonlinear cloud has a particular shape. NOT REPRODUCED at the stated model.",
    f"bend {bends[0]:.2f}; {bends[1]:.2f} with pooled times, {bends[2]:.2f} with noise in mode 1",
    "below 0.05 at the stated model, and over 0.1 in both variations",
    bends[0] < 0.05 and min(bends[1:]) > 0.1,
)
report.claim(
    "Ours:    a curved cloud defeats the shift with noise in mode 1, but not with pooled times.",
    f"total variation with the shift {with_shift[2]:.2f} and {with_shift[1]:.2f}; "
    f"without it {no_shift[2]:.2f} and {no_shift[1]:.2f}",
    "all are over 1/2, except the shifted Gaussian at pooled times",
    min(*no_shift[1:], with_shift[2]) > 0.5 > with_shift[1],
)
report.conclude()

# %% [markdown]
# **Try** `make run NB=08 search=false`: at Figure 3's force neither variation is bent. Weak noise
# bends the pooled cloud too: add `sigma=0.1`.
# **Next:** [your own equation](09_your_equation.ipynb), or
# [this model solved by restarts](11_restarts.ipynb).
