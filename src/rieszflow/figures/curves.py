"""Metrics against flow time."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from rieszflow.figures.clocks import Rows, clock
from rieszflow.figures.snapshots import panel_grid, save_figure

Curve = tuple[np.ndarray, np.ndarray]
_MOST_POINTS = 400


def metric_names(rows: Rows) -> list[str]:
    """The metrics worth a panel. An MMD flow's energy is its mmd2, and a generator has its own."""
    if "held_out_mmd2" in rows[-1]:
        return ["held_out_mmd2", "held_out_score"]
    same = rows[-1].get("mmd2") == rows[-1]["energy"]
    names = [name for name in rows[-1] if name not in ("step", "time", "tau", "energy" * same)]
    return sorted(names, key=lambda name: name == "energy")  # It says least.


def curve(rows: Rows, name: str) -> Curve:
    """Times and values after the start, thinned for a long flow."""
    steps = np.arange(1, len(rows))
    if len(steps) > _MOST_POINTS:
        steps = np.unique(np.geomspace(1, len(rows) - 1, _MOST_POINTS).round().astype(int))
    times, values = (
        np.array([rows[i][key] for i in steps.tolist()], np.float64) for key in (clock(rows), name)
    )
    return times[np.isfinite(values)], values[np.isfinite(values)]


def spans_decades(series: Sequence[np.ndarray], ratio: float) -> bool:
    """Whether an axis should be logarithmic. A D² that rounds below 0 does not prevent it."""
    values = np.concatenate(series)
    positive = values[values > 0]
    if (
        not len(positive)
        or values.min() < -1e-4 * positive.max()
        or len(positive) < 0.7 * len(values)
    ):
        return False
    return bool(positive.max() > ratio * positive.min())


def draw_curves(axes: Axes, name: str, curves: Mapping[str, Curve], against: str) -> None:
    for place, (label, (times, values)) in enumerate(curves.items()):
        style = ("-", "--", ":")[place // 10 % 3]
        axes.plot(times, values, style, marker="." if len(times) < 30 else "", label=label)
    times_of, values_of = zip(*curves.values(), strict=True)
    axes.set(xlabel=against, title=name)
    axes.set_xscale("log" if spans_decades(times_of, 300) else "linear")
    if spans_decades(values_of, 20):
        axes.set_yscale("log", nonpositive="mask")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":  # Powers of ten and minor ticks take longer than the rest.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.3)


def write_curves(rows: Rows, path: Path) -> None:
    names = [*metric_names(rows), *["tau"] * (clock(rows) == "time")]
    figure, grid = panel_grid(len(names), min(3, len(names)), 3.2, 2.3)
    for axes, name in zip(grid, names, strict=True):
        draw_curves(axes, name, {"": curve(rows, name)}, clock(rows))
    save_figure(figure, path)
