# %% [markdown]
# # How far does the method get towards fluids?
#
# **This is our addition, not part of the paper.** The paper names fluid dynamics as its aim, and
# stops at the dyadic model. We go on to two equations with periodic boundaries: Burgers' for a
# velocity $v(s)$, and Navier-Stokes in the plane for the vorticity $\omega$, the curl of the velocity $v$,
#
# $$dv = (\nu\,\partial_s^2 v - v\,\partial_s v)\,dt + \sigma\sqrt{Q}\,dW, \qquad d\omega = (\nu \Delta \omega - v \cdot \nabla \omega)\,dt + \sigma\sqrt{Q}\,dW.$$
#
# In the Fourier basis of a [`Torus`](../docs/torus.md) both are in the paper's class: the viscous
# term is $A$, and advection is the drift. As the viscosity $\nu$ falls, the drift takes over.
# This notebook runs in about a minute.

# %% tags=["parameters"]
viscosities = [1.0, 0.5, 0.2, 0.05]
burgers_modes = 16  # the largest wave number
plane_modes = 4  # the same, for Navier-Stokes
chance = 0.25  # roughly, of the event that we ask about
n_samples = 2_000
dt = 0.01
restart = 0.05
atol = 0.01  # of the reference
n_pilot = 200  # paths that place the event's level
picture_modes = [64, 8]  # the first figure's Burgers and Navier-Stokes flows
picture_nu = 0.05
picture_T = 3.0
picture_dt = 0.02
n_picture = 100
seed = 0
page_width = 0.0  # in inches, to draw the figures for print

# %%
import warnings

import numpy as np

import kolmo_solver as ks
from kolmo_helpers import Report, plots
from kolmo_solver.models import burgers, navier_stokes

report = Report("15_fluids", globals())

# %% [markdown]
# ## Where we would like to go
#
# First, by direct simulation, two flows of low viscosity that are stirred mostly at large scales.
# They start from $v = \sin s$ and $\omega = \cos x + \sin(x + y)$. A state is a vector of Fourier
# coefficients, and `to_grid` turns it into a field.

# %%
line = ks.Torus(picture_modes[0], zero_mean=True)
plane = ks.Torus(picture_modes[1], ndim=2, zero_mean=True)
front = burgers(line, nu=picture_nu, sigma=0.4, Q=1 / (1 - line.laplacian), T=picture_T)
eddies = navier_stokes(plane, nu=picture_nu, sigma=2, Q=(1 - plane.laplacian) ** -1.5, T=picture_T)

direct = {"method": "exponential-trapezoid", "seed": seed}
drawn = {"n_samples": n_picture, "dt": picture_dt, "states_at": picture_T, **direct}
canvas = ks.Torus(plane.modes, ndim=2, zero_mean=True, degree=6)  # the same modes, a finer grid
v = line.to_grid(ks.simulate(front, ks.observables.mean_coordinate, **drawn).states)
omega = canvas.to_grid(ks.simulate(eddies, ks.observables.mean_coordinate, **drawn).states)

# %%
figure = plots.Figure(1, 3)
left, middle, right = figure
(s,) = line.points
plots.paths(left, "samples", s, v[:3], plots.GREEN, width=1)
plots.band(left, f"mean of {n_picture}", s, v.mean(axis=0), color=plots.BLUE, linewidth=2.5)
left.corner = "below"
left.label(f"Burgers at t = {picture_T:g}, ν = {picture_nu:g}", "position $s$", "velocity $v$")
shown = {"one sample": omega[0], f"mean of {n_picture}": omega.mean(axis=0)}
limit = np.abs(list(shown.values())).max()
for panel, (name, values) in zip((middle, right), shown.items(), strict=True):
    plots.field(panel, "vorticity", *canvas.points, values, limit)
    panel.label(f"Navier-Stokes: {name}", "$x$", "$y$")
report.show(
    figure,
    "fig15_fluids",
    alt="Burgers samples with sharp fronts and their blurred mean. A vorticity field with small "
    "eddies, and the mean field, which has none.",
)

# %% [markdown]
# **Figure.** (a) Three samples of the Burgers flow, and the mean. (b, c) One sample of the Navier-Stokes
# vorticity, and the mean.
#
# Each Burgers sample has a sharp front, and each has it in another place, so the mean's is
# blurred. Likewise the mean vorticity has lost the small eddies. The paper's method has to reach
# such samples by reweighting *one* Gaussian, whose fluctuations are not carried by the flow.
#
# ## Lowering the viscosity
#
# We give it an easier start: the models' defaults, with few modes, white noise of $\sigma = 0.5$
# and $T = 1$. **What is the probability that the kinetic energy ends above a level?** Viscosity
# changes the energy a great deal, so a small pilot run sets the level anew each time, where about a
# quarter of the paths pass it.
#
# The paper's method, the [fitted Gaussian](12_fitted.ipynb) and [restarts](11_restarts.ipynb) each
# answer. The reference is [`estimate`](13_estimate.ipynb), which uses no weights and chooses its own
# step. Many runs are meant to fail, so we read `reliable` and skip their warnings.

# %%
methods = {
    "the paper's": {"restart": None},
    "fitted": {"shift": "fitted"},
    "restarts": {"restart": restart},
}


def contest(torus: ks.Torus, nu: float) -> tuple[ks.Estimate, dict[str, ks.Solution]]:
    """The reference's answer, and each method's."""
    sde = (burgers if torus.ndim == 1 else navier_stokes)(torus, nu=nu)

    def energy(x: np.ndarray) -> np.ndarray:
        """Half the integral of the squared speed; a vorticity mode has the speed omega / |k|."""
        return (x**2 if torus.ndim == 1 else x**2 / -torus.laplacian).sum(axis=1) / 2

    def passes(x: np.ndarray) -> np.ndarray:
        return energy(x) > level

    common = {"n_samples": n_samples, "dt": dt, "seed": seed}
    with warnings.catch_warnings(action="ignore", category=ks.ReliabilityWarning):
        pilot = ks.simulate(sde, energy, n_samples=n_pilot, dt=dt, states_at=sde.T, **direct)
        level = np.quantile(energy(pilot.states), 1 - chance)
        runs = {name: ks.solve(sde, passes, **how, **common) for name, how in methods.items()}
    return ks.estimate(sde, passes, atol=atol, seed=seed), runs


def row(nu: float, reference: ks.Estimate, runs: dict[str, ks.Solution]) -> str:
    cells = [f"{nu:5g}"]
    for run in (reference, *runs.values()):
        p, error = run.u[-1], run.error[-1]
        answer = f"{p:.3f} ± {error:.3f}" if error < 1 else "no error bar"
        cells.append(f"{answer + ('' if run.reliable else ' *'):16}")
    return "   ".join(cells).rstrip()


tori = {
    "Burgers": ks.Torus(burgers_modes, zero_mean=True),
    "Navier-Stokes": ks.Torus(plane_modes, ndim=2, zero_mean=True),
}
viscosities = sorted(viscosities, reverse=True)
sweeps = {flow: [contest(torus, nu) for nu in viscosities] for flow, torus in tori.items()}

header = "   ".join(["   nu", *(f"{name:16}" for name in ("reference", *methods))]).rstrip()
print("The probability, with its 95 % error; * is flagged as not reliable.")
for flow, sweep in sweeps.items():
    print(f"\n{flow}, d = {tori[flow].d}\n{header}")
    for nu, result in zip(viscosities, sweep, strict=True):
        print(row(nu, *result))

# %%
figure = plots.Figure(1, 2)
for panel, (flow, sweep) in zip(figure, sweeps.items(), strict=True):
    table = [[runs[name] for _, runs in sweep] for name in methods]
    reliable = np.array([[run.reliable for run in line] for line in table])
    shares = np.nan_to_num([[run.ess.min() / n_samples for run in line] for line in table])
    plots.verdicts(panel, list(methods), np.array(viscosities), reliable, shares)
    panel.label(flow, "viscosity ν, falling", "")
report.show(
    figure,
    "fig15_viscosity",
    alt="A map of verdicts. All methods work at viscosity 1. Below 0.5 only restarts do, and only"
    " on Navier-Stokes.",
)

# %% [markdown]
# **Figure.** Which method works where. The number is the least share of the paths that are effective; for
# restarts it counts from the last resampling.
#
# A run flags itself, without a reference, when that share falls below a tenth. The flag says that its error
# bar cannot be trusted. Near the border, a flagged answer may still happen to be right.
#
# ## Where each stops, and why
#
# **The paper's method stops near $\nu = 0.5$,** a Reynolds number of about 2 for a speed and a
# length of 1. Its shift follows the deterministic flow, and the weights must supply the rest of the
# drift: chiefly that the flow carries the fluctuations along. At a speed $|v|$ a mode of wave number
# $k$ is turned at the rate $|v|k$ and damped at the rate $\nu k^2$. Roughly, once turning wins in
# several modes, a few paths take all the weight.
#
# **The fitted Gaussian gets no further,** and on Burgers it can be flagged a step sooner. It fits each mode's
# drift by that mode alone, but advection moves energy *between* modes. So its share of effective paths is about the
# paper's. It only gives a smaller error bar while both work.
#
# **Restarts go further on Navier-Stokes, but hardly on Burgers.** They need the fastest mode to turn
# only a little within a window, and our Burgers flow has wave numbers up to 16, against 4. If that
# is the reason, and not the equation, then Burgers with as few wave numbers should work too:

# %%
coarse = contest(ks.Torus(plane_modes, zero_mean=True), viscosities[-1])
print(f"Burgers, wave numbers up to {plane_modes}\n{header}\n{row(viscosities[-1], *coarse)}")

# %% [markdown]
# It does. So the success of restarts is that of a coarse truncation: every method here answers for
# the modes that were kept, and four wave numbers do not resolve a flow at $\nu = 0.05$. For flows
# like those of the first figure, use `estimate` or `simulate`.
#
# ## Our claims

# %%
results = [*(result for sweep in sweeps.values() for result in sweep), coarse]
low = [sweep[-1][1] for sweep in sweeps.values()]
high = [sweep[0][1] for sweep in sweeps.values()]
series = ("the paper's", "fitted")


def reach(flow: str, name: str) -> str:
    good = [nu for nu, r in zip(viscosities, sweeps[flow], strict=True) if r[1][name].reliable]
    return f"{min(good):g}" if good else "none"


report.claim(
    "Ours:    one Gaussian, shifted or fitted, reaches only viscous flows.",
    "lowest reliable viscosity, the paper's and fitted: "
    + "; ".join(f"{reach(flow, series[0])} and {reach(flow, series[1])} ({flow})" for flow in tori),
    "reliable at the highest viscosity; under 1 % of the paths effective at the lowest",
    all(runs[name].reliable for runs in high for name in series)
    and not any(runs[name].ess.min() > n_samples / 100 for runs in low for name in series),
)
on_burgers, on_plane, on_coarse = (
    np.nan_to_num(runs["restarts"].ess.min()) / n_samples for runs in (*low, coarse[1])
)
report.claim(
    "Ours:    restarts go further, but only with few wave numbers.",
    f"at ν = {viscosities[-1]:g}, {on_plane:.0%} of the paths are effective on Navier-Stokes, "
    f"{on_coarse:.0%} on coarse Burgers and {on_burgers:.0%} on Burgers",
    "over half on the first two, and under 1 % on the last",
    min(on_plane, on_coarse) > 0.5 and on_burgers < 0.01,
)
pairs = [(run, reference) for reference, runs in results for run in runs.values()]
misses = [
    abs(run.u[-1] - reference.u[-1]) / np.hypot(run.error[-1], reference.error[-1])
    for run, reference in pairs
    if run.reliable and reference.reliable
]
wrong = [run for run, _ in pairs if not 0 <= run.u[-1] <= 1]
report.claim(
    "Ours:    the verdict marks the place where a method stops.",
    f"{len(misses)} of {len(pairs)} runs are reliable, the worst off by {max(misses, default=0):.1f} "
    f"times the 95 % error; {sum(not run.reliable for run in wrong)} of the {len(wrong)} that are "
    "not even between 0 and 1 are flagged",
    "no reliable run is off by twice the error, and every impossible answer is flagged",
    misses and max(misses) < 2 and wrong and not any(run.reliable for run in wrong),
)
references = [reference for reference, _ in results]
report.claim(
    "Ours:    estimate answers at every viscosity.",
    f"largest 95 % error {max(r.error[-1] for r in references):.3f}, "
    f"with finest steps from {max(r.dt for r in references):g} to {min(r.dt for r in references):g}",
    f"reliable, and within {atol:g}",
    all(r.reliable and r.error[-1] <= atol for r in references),
)
report.numbers(share_burgers=on_burgers, share_navier_stokes=on_plane, reliable_runs=len(misses))
report.conclude()

# %% [markdown]
# **Try** a larger flow: `make run NB=15 plane_modes=8 viscosities=1,0.05`. With these 196 modes,
# restarts fail on Navier-Stokes too, and their check fails.
# **Next:** [first passage and small probabilities](17_events.ipynb).
