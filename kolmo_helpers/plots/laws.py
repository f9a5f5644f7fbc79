"""Pictures of probability laws: cells, clouds and histograms."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from numpy.typing import NDArray
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter

from .style import BLACK, RED, YELLOW, Panel

SHOWN = 2000  # points of a cloud that are drawn
ENCLOSED = np.array([0.5, 0.9])
WEIGHT_BINS = 80
HEIGHTS = "GnBu"  # pale at 0, where a red cell must stand out
# Of a bar's bottom, top and sides. Matplotlib's own shading blackens the bottom, which is what
# shows of a negative bar.
FACE_LIGHT = np.array([1, 1, 0.85, 0.85, 0.7, 0.7])


def _centres(edges: NDArray) -> NDArray:
    return (edges[1:] + edges[:-1]) / 2


def _label_3d(panel: Panel, title: str, z: str) -> None:
    panel.label(title, "mode 1", "mode 2")
    panel.ax.set_zlabel(z, labelpad=9)
    panel.ax.tick_params(axis="z", pad=3)
    panel.ax.set_box_aspect((1.2, 1, 0.75), zoom=0.95)
    panel.ax.figure.get_layout_engine().set(rect=(0, 0, 0.94, 1))  # it leaves no room for z
    panel.ax.locator_params(nbins=4)
    panel.ax.view_init(elev=25, azim=-60)


def bars(panel: Panel, title: str, x_edges: NDArray, y_edges: NDArray, mass: NDArray) -> None:
    """The probability of each cell as a bar, on a 3-D panel. Negative ones are red."""
    x, y = np.meshgrid(x_edges[:-1], y_edges[:-1], indexing="ij")
    colours = colormaps[HEIGHTS](mass.ravel() / mass.max())
    colours[mass.ravel() < 0] = to_rgba(RED)
    width, depth = x_edges[1] - x_edges[0], y_edges[1] - y_edges[0]
    faces = (colours[:, None, :3] * FACE_LIGHT[:, None]).reshape(-1, 3)
    boxes = x.ravel(), y.ravel(), 0, width, depth, mass.ravel()
    panel.ax.bar3d(*boxes, faces, shade=False, rasterized=True)
    panel.record("probability", "the cell's probability", x=x + width / 2, y=y + depth / 2, z=mass)
    _label_3d(panel, title, "probability")


def _blurred(x_edges: NDArray, y_edges: NDArray, mass: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The cells' centres, and the density blurred by one cell. Negative values are not clipped."""
    area = (x_edges[1] - x_edges[0]) * (y_edges[1] - y_edges[0])
    return _centres(x_edges), _centres(y_edges), gaussian_filter(mass, 1.0, mode="constant") / area


def contours(
    panel: Panel, label: str, x_edges: NDArray, y_edges: NDArray, mass: NDArray, color: str
) -> None:
    """The level lines of the blurred density that enclose 50 and 90 % of the mass."""
    x, y, density = _blurred(x_edges, y_edges, mass)
    ordered = np.sort(density, axis=None)[::-1]
    levels = ordered[np.searchsorted(np.cumsum(ordered.clip(0)), ENCLOSED * density.sum())]
    panel.ax.contour(x, y, density.T, np.unique(levels), colors=color, linewidths=1.6)
    panel.ax.plot([], [], color=color, label=label)
    panel.corner = "lower left"
    panel.record(
        f"{label}, density", "the density, blurred by one cell", x=x[:, None], y=y, z=density
    )


def surface(panel: Panel, title: str, x_edges: NDArray, y_edges: NDArray, mass: NDArray) -> None:
    """The density, blurred by one cell."""
    x, y, density = _blurred(x_edges, y_edges, mass)
    fine_x, fine_y = np.linspace(x[0], x[-1], 100), np.linspace(y[0], y[-1], 100)
    spline = RectBivariateSpline(x, y, density, kx=min(3, len(x) - 1), ky=min(3, len(y) - 1))
    mesh = *np.meshgrid(fine_x, fine_y, indexing="ij"), spline(fine_x, fine_y)
    panel.ax.plot_surface(*mesh, cmap=HEIGHTS, rcount=100, ccount=100, rasterized=True, aa=False)
    panel.record("density", "the density, blurred by one cell", x=x[:, None], y=y, z=density)
    _label_3d(panel, title, "density")


def clouds(panel: Panel, named: Mapping[str, tuple[NDArray, str]]) -> None:
    """The first two columns of each (states, colour), with a cross at the mean of all states."""
    # The first cross is the larger, so that both show where the centres meet.
    for (label, (states, colour)), (cross, size) in zip(
        named.items(), cycle([("X", 16), ("P", 9)])
    ):
        x, y = states[:SHOWN, :2].T
        panel.ax.plot(x, y, ".", color=colour, ms=3.5, mew=0, alpha=0.35, rasterized=True)
        panel.ax.plot([], [], "o", color=colour, ms=5, label=label)
        centre = states[:, :2].mean(axis=0)
        panel.ax.plot(*centre, cross, color=colour, ms=size, mec="white", mew=1.2, zorder=3)
        panel.record(label, x=x, y=y)
        panel.record(f"{label}, centre", x=centre[0], y=centre[1])


def histograms(
    panel: Panel, edges: NDArray, named: Mapping[str, tuple[NDArray, str]], filled: str = YELLOW
) -> None:
    """Each (probabilities of the bins, colour) as a density; that of one colour is `filled`."""
    for label, (mass, colour) in named.items():
        density, fill = mass / np.diff(edges), colour == filled
        style = {"alpha": 0.7, "zorder": 1} if fill else {"linewidth": 1.8, "zorder": 2}
        dashes = "--" if colour == RED else "-"
        panel.ax.stairs(density, edges, fill=fill, color=colour, ls=dashes, label=label, **style)
        panel.record(label, x=_centres(edges), y=density)
    panel.ax.axhline(0, color=BLACK, linewidth=0.6)


def weight_histograms(panel: Panel, named: Mapping[str, tuple[NDArray, str]]) -> None:
    """Counts of each (weights, colour), on an axis that is linear near 0 and logarithmic beyond."""
    scaled = np.arcsinh(np.concatenate([weights for weights, _ in named.values()]))
    scaled = np.append(scaled[np.isfinite(scaled)], np.arcsinh([0, 2]))
    width = np.ptp(scaled) / WEIGHT_BINS
    first, last = np.floor(np.array([scaled.min(), scaled.max()]) / width)
    edges = np.sinh(width * np.arange(first, last + 2))  # 0 is one, so no bin mixes the signs
    for label, (weights, colour) in named.items():
        counts = np.histogram(weights, edges)[0]
        panel.ax.stairs(counts, edges, color=colour, linewidth=1.6, label=label)
        panel.record(label, x=_centres(edges), y=counts)
    decades = int(np.log10(np.abs(edges).max()))
    if decades <= 0:
        sizes = [0.5, 1, 2, 3, 5]
    else:
        stride = decades // 4 + 1
        sizes = [10.0**power for power in range(stride if stride > 1 else 0, decades + 1, stride)]
    ticks = [x for x in (*(-size for size in sizes), 0, *sizes) if edges[0] < x < edges[-1]]
    panel.ax.set_xscale("asinh")
    panel.ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    panel.ax.set_xticks([], minor=True)
    panel.ax.set_xlim(edges[0], edges[-1])
