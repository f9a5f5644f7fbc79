# %% [markdown]
# # Where does the method work?
#
# The series does well on the cubic model, even in 100 dimensions, and fails on the dyadic model in 10. Could we have
# known beforehand? And what happens with more modes, more paths, a finer step, or another shift? These questions are
# ours, not the paper's. This notebook runs in about 30 seconds, on the module [`paper`](../kolmo_helpers/paper/series.py).

# %% tags=["parameters"]
d = 10
b0 = 2.0  # of the cubic model, as are the next four; section 1 has values of its own
y_bar = 2.0
x0 = 1.0
sigma = 1.0
T = 1.0
n_samples = 3_000  # for each effective share
steps = 50  # likewise
powers = [2.0, 1.5, 1.0]  # p, for the spectra -k^p
dimensions = [10, 30, 100, 300]
sizes = [60, 250, 1_000]  # numbers of paths, for the error
step_counts = [25, 50, 100, 200]  # numbers of steps, each twice the last
n_large = 40_000  # paths of those runs; the reference has twice as many
reached = [1, 3, 10, 15, 20]  # modes that keep their remainder, of 100
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import numpy as np
from numpy.typing import NDArray
from scipy.stats import spearmanr

from kolmo_helpers import Report, paper, plots

report = Report("08b_where_it_works", globals())

# %% [markdown]
# ## 1. One number, before any weight
#
# The method fails when a few paths carry nearly all the weight. We measure that by the *effective share* of the paths at $T$,
# $(\sum w)^2 / (N \sum w^2)$: it is 1 if all weights are equal, and below a tenth `solve` warns.
#
# The weights must make up for the remainder $R$. A push costs its square, in units of the noise, but only as far as its mode
# still remembers it at $T$. With $a_k$ the diagonal of $A$, that gives the *energy*
#
# $$E = \sum_k \int_0^T e^{2 a_k (T - r)}\; \frac{\text{mean of } R_k(r)^2}{\sigma^2}\; dr.$$
#
# Without the exponential it would be Girsanov's energy. It needs only Gaussian states, so `paper.energy` finds it in a
# moment, mode by mode. We set it against the share, for the paper's three models and a sine drift.


# %%
def sine(strength: float = 1.0, **others: float) -> paper.Equation:
    """From 0, where this drift is unstable: its remainder pushes paths apart."""
    A = -(np.arange(1, 11) ** 2)
    return paper.Equation(A, lambda t, x: strength * np.sin(2 * x), 0, **others)


settings = {
    "cubic": (paper.cubic_bounded, {"b0": [0.5, 2, 6, 10, 16], "sigma": [0.3, 3], "T": [0.2, 3]}),
    "quadratic": (paper.quadratic, {"b0": [0.3, 1, 3], "sigma": [0.5, 2]}),
    "dyadic": (paper.dyadic, {"T": [0.1, 0.25, 0.5, 1], "sigma": [0.2, 0.5], "forcing": [0]}),
    "sine": (sine, {"strength": [0.3, 0.7, 1, 1.5], "T": [0.3, 2]}),
    "cubic, no shift": (paper.cubic_bounded, {"b0": [0.1, 0.3, 0.7, 2], "sigma": [0.5, 2]}),
}


def trial(eq: paper.Equation, shift: paper.Drift | None = None) -> tuple[float, float]:
    """The energy, and the effective share that the series then has."""
    options = {"shift": shift, "dt": eq.T / steps, "seed": seed}
    sol = paper.solve(eq, paper.mean_coordinate, n_samples=n_samples, check=False, **options)
    return paper.energy(eq, **options).sum(), sol.ess[-1] / n_samples


trials = {}
for name, (model, changes) in settings.items():
    shift = paper.no_shift if "no shift" in name else None
    equations = [model(**{key: value}) for key in changes for value in changes[key]]
    trials[name] = np.transpose([trial(eq, shift) for eq in equations])

# %% [markdown]
# ## 2. The dimension
#
# A fast mode adds about $R_k^2 / (2 \sigma^2 |a_k|)$ to $E$. In the cubic model every mode has a remainder, so for
# $a_k = -k^p$ all depends on how fast that falls with $k$. We keep the paper's drift, and change the spectrum.

# %%
constants = {"b0": b0, "y_bar": y_bar, "x0": x0, "sigma": sigma, "T": T}


def with_spectrum(p: float, d: int) -> paper.Equation:
    A = -(np.arange(1.0, d + 1) ** p)
    return paper.Equation(A, paper.cubic_bounded(d, **constants).drift, x0, sigma, T)


spectra = {p: np.transpose([trial(with_spectrum(p, n)) for n in dimensions]) for p in powers}
print(f"{'E (share), at d':16}", *(f"{n:13}" for n in dimensions))
for p, (energies, shares) in spectra.items():
    print(f"p = {p:<12g}", *(f"{e:6.2f} ({s:4.2f})" for e, s in zip(energies, shares, strict=True)))


def capped(t: float, x: NDArray) -> NDArray:
    """The paper's drift is bounded in each mode, but its norm grows with d. This one's stops at 8."""
    B = flat.drift(t, x)
    return B / np.maximum(np.linalg.norm(B, axis=1, keepdims=True) / 8, 1)


flat = with_spectrum(min(powers), dimensions[-2])
with_cap = trial(paper.Equation(flat.A, capped, x0, sigma, T))
print(
    f"p = {min(powers):g} at d = {flat.d}, with the drift's norm capped: {with_cap[0]:.2f} ({with_cap[1]:.2f})"
)

# %%
figure = plots.Figure(1, 2, share="y")
left, right = figure
colours = plots.BLUE, plots.GREEN, plots.RED, plots.PURPLE, plots.YELLOW
for (name, (E, share)), colour, marker in zip(trials.items(), colours, "os^Dv", strict=True):
    plots.band(left, name, E, share, color=colour, marker=marker, linestyle="none")
E, share = np.hstack(list(trials.values()))
guide = np.geomspace(E.min(), E.max())
plots.band(left, "exp(-E)", guide, np.exp(-guide), color=plots.BLACK, linewidth=1)
for k, (p, (_, shares)) in enumerate(spectra.items()):
    style = {"color": plots.BLACK, "marker": "os^"[k % 3], "linestyle": ("-", "--", ":")[k % 3]}
    plots.band(right, f"p = {p:g}", dimensions, shares, **style)
left.label(f"{len(E)} settings", "energy $E$", "effective share", log="x")
right.label("The cubic drift, $a_k = -k^p$", "dimension $d$", "", log="x")
right.ax.set_xticks(dimensions, map(str, dimensions))
left.ax.set_ylim(-0.03, 1.03)
report.show(
    figure,
    "fig8b_energy",
    alt="The effective share falls with the energy, near the curve exp(-E) or below it. With the "
    "dimension it stays level for p = 2 and 1.5, and falls steeply for p = 1.",
)

# %% [markdown]
# **Figure.** The effective share of the paths (a) against the energy, and (b) against the dimension.
#
# **As a rule of thumb the share is $e^{-E}$.** Below $E = 1$ the method mostly works, and above 3 it fails. But a small energy
# promises nothing: it looks at the time $T$ alone, and the rule can mislead. It is too hopeful where the remainder pushes paths apart, as the sine drift does: the true law is then wider than the
# Gaussian, and rare paths far out must stand for many. The same drift with the other sign has the same energy, and does
# far better. And it is too hopeful on the dyadic model, and for $p = 1$. A small share is also noisy, since it rests on the few
# largest weights.
#
# **The dimension does no harm if the energy stays finite.** For $p = 2$, the paper's Laplacian on a line, the modes beyond the
# tenth add next to nothing. For $p = 1$ the sum has no limit, and most of the share is lost. That is outside the paper's claim: this
# equation has no limit in a Hilbert space, and the drift's norm grows with $d$. With that norm capped, the share stays large even for $p = 1$.
#
# **How many of a hundred dimensions do the weights reach?** We set the remainder to 0 beyond mode $k$, on the same paths, and see how far
# the weights move.

# %%
wide, t = paper.cubic_bounded(100, **constants), np.linspace(0, T, 101)
m, f = paper.mean(wide, t)
Y = paper.fluctuation(wide, t, 300, np.random.default_rng(seed))
R = paper.remainder(wide, t, m + Y, f)
w, *cut = (
    paper.weights(paper.kernel(wide, t, Y, R * (np.arange(100) < k)))[-1] for k in (100, *reached)
)
moved = np.std(np.array(cut) - w, axis=1) / w.std()
print("modes kept          ", *(f"{k:6}" for k in reached))
print(
    "change of the weights", *(f"{share:6.1%}" for share in moved), " of their standard deviation"
)

# %% [markdown]
# So at the paper's step its hundred dimensions are, for the weights, ten or fifteen. The others enter only through the drift and $\varphi$.
#
# ## 3. The error against the paths and the step
#
# The paper takes $N = 10^4$ and $dt = 10^{-2}$, and expects an error near $10^{-2}$ from each. We try both on its cubic model,
# for $u(T) = P(|X_T| \ge 1)$. Independent runs cannot show so small a bias, so we weigh the *same* Gaussian paths at several steps. If the order
# is one, the bias at a step is twice the change that halving it makes. For the number of paths, we cut the run into many small ones.

# %%
eq, phi = paper.cubic_bounded(d, **constants), paper.outside_unit_ball
truth = paper.simulate(eq, phi, n_samples=2 * n_large, dt=T / 100, seed=seed)

t, rng = np.linspace(0, T, step_counts[-1] + 1), np.random.default_rng(seed)
m, f = paper.mean(eq, t)
values, weights = [], []
for block in np.array_split(range(n_large), 1 + n_large // 100):
    Y = paper.fluctuation(eq, t, len(block), rng)
    R = paper.remainder(eq, t, m + Y, f)
    grids = [slice(None, None, step_counts[-1] // count) for count in step_counts]
    weights.append([paper.weights(paper.kernel(eq, t[g], Y[g], R[g]))[-1] for g in grids])
    values.append(phi(m[-1] + Y[-1]))
values, weights = np.hstack(values), np.hstack(weights)

# Every step's weights have the mean 1, so centring phi takes only noise from the changes.
changes = -2 * np.diff(weights, axis=0) * (values - values.mean())
dts = T / np.array(step_counts[:-1])
by_step, step_noise = changes.mean(axis=1), changes.std(axis=1) / np.sqrt(n_large)

samples = values * weights[-2]
batches = [samples[: len(samples) // n * n].reshape(-1, n).mean(axis=1) for n in sizes]
by_paths = np.array([np.sqrt(np.mean((u - truth.u[-1]) ** 2)) for u in batches])

figure = plots.Figure(1, 2)
left, right = figure
direct = np.sqrt(truth.u[-1] * (1 - truth.u[-1]) / np.array(sizes))
rms_noise = by_paths / np.sqrt([2 * len(u) for u in batches])
plots.points(left, "the series", sizes, by_paths, rms_noise, color=plots.YELLOW, linestyle="-")
plots.band(left, "direct simulation", sizes, direct, color=plots.BLUE)
left.label("Against the paths", "paths $N$", "root mean square error", log="xy")
left.ax.set_xticks(sizes, map(str, sizes))
left.ax.set_xticks([], minor=True)
plots.points(right, "the series", dts, by_step, step_noise, color=plots.YELLOW, linestyle="-")
plots.band(
    right, "order one", [0, dts[0]], [0, by_step[-1] * dts[0] / dts[-1]], color=plots.BLACK, ls=":"
)
right.ax.axhline(0, color=plots.BLACK, linewidth=0.6)
right.ax.set_xlim(left=0)
right.label("Against the step", "time step $dt$", "twice the change of $u(T)$")
left.corner = "below"
report.show(
    figure,
    "fig8b_errors",
    alt="The error falls like the root of the number of paths, a little above that of direct "
    "simulation. The bias falls towards 0 with the step.",
)

# %% [markdown]
# **Figure.** The error of $u(T)$ (a) at 100 steps, and (b) twice its change when the step is halved, on 40,000 shared paths. Bars are 1.96 standard errors.
#
# The noise falls like $1 / \sqrt N$, as for any Monte Carlo method, and stays above that of direct simulation. The change is
# in proportion to the step, within its noise, and so is the bias. At the paper's values both are below 0.01.
#
# ## 4. A shift of your own
#
# The paper notes that other shifts are possible. Its own is the drift at the Gaussian's mean. The shift that makes $R$ smallest
# at each time is the drift *averaged over* the Gaussian, and it takes three lines:


# %%
def averaged(eq: paper.Equation) -> paper.Drift:
    normals = np.random.default_rng(seed).standard_normal((500, eq.d))
    return lambda t, m: eq.drift(t, m + np.sqrt(eq.Q(t)) * np.vstack([normals, -normals])).mean(0)


def centre(eq: paper.Equation, shift: paper.Drift | None) -> NDArray:
    return paper.mean(eq, np.linspace(0, eq.T, steps + 1), shift)[0][-1, 0]


own = {}
print(f"{'':14} {'shift':10} energy   share   the Gaussian's centre is off by")
for name, eq in {"cubic, b0 = 8": paper.cubic_bounded(b0=8), "dyadic": paper.dyadic()}.items():
    _, ends = paper.trajectories(eq, np.array([0, 1]), 10_000, np.random.default_rng(seed), 100)
    for kind, shift in {"the paper's": None, "averaged": averaged(eq)}.items():
        off = np.linalg.norm(centre(eq, shift) - ends.mean(axis=0))
        own[name, kind] = (*trial(eq, shift), off)
        print(f"{name:14} {kind:11}", "{:5.2f} {:7.2f} {:7.2f}".format(*own[name, kind]))

# %% [markdown]
# It lowers the energy of the strong cubic model, and brings the dyadic model's Gaussian three times nearer. But most of
# that model's remainder is its spread about the mean, which no shift removes, so the dyadic series still fails. [A fitted Gaussian](12_fitted.ipynb) goes
# one step further, and [restarts](11_restarts.ipynb) keep the energy of each window small.
#
# ## Our claims

# %%
rank = spearmanr(E, share).statistic
report.claim(
    "Ours:    the energy predicts the effective share.",
    f"rank correlation {rank:.2f}; all kept a tenth below E = {E[share < 0.1].min(initial=np.inf):.1f}, "
    f"and none above {E[share >= 0.1].max(initial=0):.1f}",
    "below -0.8; none keeps a tenth above E = 3",
    rank < -0.8 and (share[E > 3] < 0.1).all(),
)
of_the_rule = {name: np.median(np.log(s) / -e) for name, (e, s) in trials.items()}
report.claim(
    "Ours:    the rule is too hopeful for the sine drift and the dyadic model.",
    "the share is exp(-c E), with a median c of "
    + ", ".join(f"{c:.1f} ({name})" for name, c in of_the_rule.items() if "," not in name),
    "c is over 1.5 for those two, and under it for the cubic model",
    min(of_the_rule["sine"], of_the_rule["dyadic"]) > 1.5 > of_the_rule["cubic"],
)
apart, together = trial(sine(1.0)), trial(sine(-1.0))
report.claim(
    "Ours:    a remainder that pushes paths apart costs more than one that draws them together.",
    f"energies {apart[0]:.2f} and {together[0]:.2f}; shares {apart[1]:.2f} and {together[1]:.2f}",
    "the second keeps more paths",
    together[1] > apart[1],
)
kept = {p: shares[-1] / shares[0] for p, (_, shares) in spectra.items()}
report.claim(
    "Ours:    the dimension does no harm to a steep spectrum, and ruins a flat one.",
    f"d = {dimensions[-1]} keeps "
    + ", ".join(f"{ratio:.0%} (p = {p:g})" for p, ratio in kept.items())
    + f" of the share at d = {dimensions[0]}",
    "over 75 % for the steepest, and under half for the flattest",
    kept[max(powers)] > 0.75 and kept[min(powers)] < 0.5,
)
report.claim(
    "Ours:    that ruin takes a drift whose norm grows with the dimension.",
    f"at d = {flat.d} it keeps {spectra[min(powers)][1][-2]:.0%} of the paths, and {with_cap[1]:.0%} with the norm capped",
    "the cap keeps over half",
    with_cap[1] > 0.5 > spectra[min(powers)][1][-2],
)
report.claim(
    "Ours:    of 100 modes, the weights reach about the first fifteen.",
    f"they change by {moved[0]:.0%} with {reached[0]} kept, and by {moved[-1]:.1%} with {reached[-1]}",
    "by over 30 %, and by under 1 %",
    moved[0] > 0.3 and moved[-1] < 0.01,
)
slope = np.polyfit(np.log(sizes), np.log(by_paths), 1)[0]
slope_noise = np.hypot(*(rms_noise / by_paths)[[0, -1]]) / np.log(sizes[-1] / sizes[0])
at_the_papers, bias, noise = samples.std() / np.sqrt(10_000), by_step[-1], step_noise[-1]
order = np.log2(by_step[-2] / by_step[-1])
order_noise = np.hypot(*(step_noise / by_step)[-2:]) / np.log(2)
report.claim(
    "Paper:   10,000 paths and a step of 0.01 give an error of the order of 0.01.",
    f"noise {at_the_papers:.4f}, falling like N^{slope:.2f}; bias {bias:.4f} (standard error {noise:.4f}); "
    f"order {order:.2f} (standard error {order_noise:.2f})",
    "both below 0.01; the power is -1/2 and the order is one, within three standard errors, which are small",
    at_the_papers < 0.01
    and abs(bias) < 0.01
    and noise < 0.002
    and abs(order - 1) < 3 * order_noise
    and by_step[-2] > 3 * step_noise[-2]
    and abs(slope + 0.5) < 3 * slope_noise < 0.25,
)
cubic, dyadic = np.reshape(list(own.values()), (2, 2, 3)).mT  # each number, for the two shifts
report.claim(
    "Paper:   other shifts are possible.",
    "averaging takes the cubic energy from {:.1f} to {:.1f}, ".format(*cubic[0])
    + "and the dyadic centre's error from {:.2f} to {:.2f}".format(*dyadic[2]),
    "the first falls and the second halves, but under a tenth of the dyadic paths are effective",
    cubic[0, 1] < cubic[0, 0] and dyadic[2, 1] < dyadic[2, 0] / 2 and dyadic[1, 1] < 0.1,
)
report.numbers(rank_correlation=rank, stderr=at_the_papers, power=slope, bias=bias)
report.conclude()

# %% [markdown]
# **Try** `make run NB=08b powers=2,1.25,1`, or `paper.energy` on an equation of your own.
# **Next:** [four views of one solve](16_explorer.ipynb).
