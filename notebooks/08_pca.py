# %% [markdown]
# # Figure 8: why is the dyadic model hard?
#
# The series fails on the dyadic model of [Figure 3](03_dyadic.ipynb). The paper looks for the
# reason in a principal component analysis (PCA) at $d = 20$, and finds it in a peculiar shape of
# the nonlinear cloud, which neither Gaussian matches. Is that shape there?
#
# The paper states only $d$; we take the other values from its Figure 3, at $t = 1$. This notebook
# runs in about 30 seconds.

# %% tags=["parameters"]
d = 20
lam = 1.1
forcing = 2.0
sigma = 1.0
T = 1.0
n_samples = 10_000
dt = 0.01
substeps = 10  # steps of the nonlinear simulation in each dt
search = True  # look for a shape at other times and parameters too
seed = 0

# %%
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from sklearn.decomposition import PCA

import kolmo_helpers as kh
from kolmo_helpers import plots
from kolmo_helpers.measures import cloud_gaps

report = kh.Report("08_pca", globals())

# %% [markdown]
# ## The clouds, in one basis
#
# We use only the states here, so the two warnings about their weights do no harm. The PCA is
# fitted to the nonlinear cloud, and all the clouds are drawn in its basis.

# %%
setting = {"lam": lam, "forcing": forcing, "sigma": sigma, "T": T}
sde, phi = kh.models.dyadic(d, **setting), kh.observables.mean_coordinate
common = {"n_samples": n_samples, "dt": dt, "states_at": T}

nonlinear = kh.simulate(sde, phi, substeps=substeps, seed=seed, **common).states
unshifted = kh.solve(sde, phi, shift="none", seed=seed, **common).states
shifted = kh.solve(sde, phi, shift="ode", seed=seed, **common).states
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
    plots.band(right, title.lower(), range(1, d + 1), offset, None, color=colour, marker="o", ms=4)
right.label("Distance between the centres", "mode", "distance / standard deviation")
right.ax.set_xticks(range(1, d + 1, max(1, d // 7)))
report.show(figure, "fig8_pca")

# %% [markdown]
# The nonlinear cloud is a plain blob. The unshifted Gaussian is off centre, while the shifted one
# looks a fair match in this plane. Panel (c) shows what the plane hides: it is off in many modes.
#
# ## Is there a shape anywhere else?
#
# A cloud is curved if one direction depends on the square of another. The two need not be
# principal components, so we search **all** directions, climbing from each component to the pair
# with the largest third moment. The *bend* is the share of the one's variance that the other's
# square explains. Two controls come first: a Gaussian cloud, and that cloud bent into a banana.


# %%
def most_bent_view(states: NDArray) -> NDArray:
    white = PCA(whiten=True, svd_solver="full").fit_transform(states)
    third = np.array([(white.T * column) @ white for column in white.T]) / len(white)

    def axes(direction: NDArray) -> tuple[NDArray, NDArray]:
        """A unit vector, and the pull of its square on the directions at right angles to it."""
        across = direction / np.linalg.norm(direction)
        pull = third @ across @ across
        return across, pull - (pull @ across) * across

    climbs = [minimize(lambda v: -np.linalg.norm(axes(v)[1]), start) for start in np.eye(d)]
    across, up = axes(min(climbs, key=lambda climb: climb.fun).x)
    return white @ np.array([across, up / np.linalg.norm(up)]).T


def bend(view: NDArray) -> float:
    return np.corrcoef(view[:, 0] ** 2, view[:, 1])[0, 1] ** 2


banana = shifted.copy()
banana[:, 1] += 0.5 * (banana[:, 0] - banana[:, 0].mean()) ** 2
gaussian_view, banana_view = most_bent_view(shifted), most_bent_view(banana)
print(f"control: a Gaussian      {bend(gaussian_view):.2f}")
print(f"control: a bent Gaussian {bend(banana_view):.2f}\n")

others = {"T": (0.1, 0.3, 3), "sigma": (0.2, 3), "forcing": (0.1, 20), "lam": (1.02, 1.3)}
views = {"our setting": most_bent_view(nonlinear)}
for name, choices in others.items() if search else ():
    for value in choices:
        other = kh.models.dyadic(d, **setting | {name: value})
        run = kh.simulate(
            other, phi, n_samples=n_samples, dt=dt, substeps=substeps, states_at=other.T, seed=seed
        )
        views[f"{name} = {value}"] = most_bent_view(run.states)
bends = {name: bend(view) for name, view in views.items()}
for name, value in bends.items():
    print(f"{name:24} {value:.2f}")

# %%
worst = max(bends, key=bends.get)
figure = plots.Figure(1, 3)
for panel, (title, view, colour) in zip(
    figure,
    (
        ("Nonlinear, our setting", views["our setting"], plots.BLUE),
        (f"Most bent: {worst}", views[worst], plots.BLUE),
        ("Control: a bent Gaussian", banana_view, plots.RED),
    ),
    strict=True,
):
    plots.clouds(panel, {f"bend {bend(view):.2f}": (view, colour)})
    panel.label(title, "the direction that is squared", "the direction that depends on it")
report.show(figure, "fig8_pca_search")

# %% [markdown]
# At our setting the bend is hardly above what the search finds in pure noise. A strong force
# gives a real one, but so slight that even the best view of it looks like a blob.
#
# ## How far is each Gaussian, in all the dimensions?
#
# Change coordinates so that the nonlinear cloud has mean 0 and covariance $I$. The *centre gap* of
# another cloud is then the length of its mean, and its *covariance gap* is the Frobenius norm of
# its covariance minus $I$. A second nonlinear sample shows what noise alone gives.

# %%
second = kh.simulate(sde, phi, substeps=substeps, seed=seed + 1, **common).states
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
# the correlations between neighbouring modes. The weights must moreover follow whole paths, which
# is why even [a fitted Gaussian](12_fitted.ipynb) does not rescue this model.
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
    "Paper:   the nonlinear cloud has a particular shape. NOT REPRODUCED.",
    f"bend {bends['our setting']:.2f}, and at most {bends[worst]:.2f} ({worst}); "
    f"the banana has {bend(banana_view):.2f}",
    "below 0.05 at our setting, and below the banana's at every setting",
    bends["our setting"] < 0.05 and bends[worst] < bend(banana_view),
)
report.conclude()

# %% [markdown]
# The paper may have used values that we did not try.
# **Try** `make run NB=08 sigma=3 lam=1.4 search=false`.
# **Next:** [your own equation](09_your_equation.ipynb), or
# [this model solved by restarts](11_restarts.ipynb).
