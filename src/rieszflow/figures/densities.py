"""density.png: a diffusion's density at a few times, and the exact one."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rieszflow.figures.snapshots import EXACT, PARTICLES, panel_grid

_TONES = LinearSegmentedColormap.from_list("density", ["white", "#6f9cc9"])
_LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9])  # Of the highest value.


def density_figure(arrays: Mapping[str, np.ndarray]) -> Figure:
    """From the arrays of trajectory.npz. In the plane, both are drawn at the same levels."""
    times, exact = arrays["density_times"], arrays.get("exact_density")
    name = "density" if "density" in arrays else "estimated_density"  # As up to format 10.
    figure, panels = panel_grid(len(times), len(times), 2.5, 2.5, heading=0.25)
    all_nodes = arrays["density_axes"]  # One view for all times, so that the spreading shows.
    limits = np.stack([all_nodes.min((0, 2)), all_nodes.max((0, 2))], 1)
    for place, axes in enumerate(panels):
        nodes, values = arrays["density_axes"][place], arrays[name][place]
        axes.set(title=f"t = {times[place]:.3g}".replace("inf", "∞"), xlim=limits[0])
        if len(nodes) == 1:
            axes.fill_between(nodes[0], values, color=PARTICLES, alpha=0.15)
            axes.plot(nodes[0], values, color=PARTICLES)
            if exact is not None:
                axes.plot(nodes[0], exact[place], "--", color=EXACT)
            continue
        levels = _LEVELS * values.max()
        axes.imshow(values, _TONES, extent=(*nodes[:, [0, -1]].flat,), origin="lower")
        axes.contour(*nodes, values, levels, colors=PARTICLES, linewidths=1)
        if exact is not None:
            axes.contour(*nodes, exact[place], levels, colors=EXACT, linewidths=1, linestyles="--")
        axes.set(xlim=limits[0], ylim=limits[1])
    label = "the run's density" if name == "density" else "estimated from the particles"
    lines = [Line2D([], [], color=PARTICLES, label=label)]
    lines += [Line2D([], [], color=EXACT, linestyle="--", label="exact")] * (exact is not None)
    figure.legend(handles=lines, loc="upper center", ncols=2, frameon=False, borderaxespad=0)
    return figure
