"""Metrics against flow time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from rieszflow.figures.snapshots import panel_grid, save_figure

Rows = Sequence[Mapping[str, float]]
_MOST_POINTS = 400


class MetricCurve(NamedTuple):
    """`clock` names what the `times` count."""

    clock: str
    times: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, rows: Rows, clock: str, name: str) -> "MetricCurve":
        """The finite values, thinned for a long flow."""
        rows = [row for row in rows if math.isfinite(row.get(name, math.nan))]
        if len(rows) > _MOST_POINTS:
            kept = np.unique(np.geomspace(1, len(rows), _MOST_POINTS).round())
            rows = [rows[int(k) - 1] for k in kept]
        return cls(clock, *(np.array([row[key] for row in rows], float) for key in (clock, name)))


def shared_clock(curves: Iterable[MetricCurve]) -> str:
    return " or ".join(sorted({curve.clock for curve in curves}))


def spans_decades(series: Sequence[np.ndarray], ratio: float) -> bool:
    """Whether an axis should be logarithmic. A D² that rounds below 0 does not prevent it."""
    values = np.concatenate(series)
    positive = values[values > 0]
    if len(positive) < max(1, 0.7 * len(values)) or values.min() < -1e-4 * positive.max():
        return False
    return bool(positive.max() > ratio * positive.min())


def draw_curves(axes: Axes, name: str, curves: Mapping[str, MetricCurve]) -> None:
    for place, (label, (_, times, values)) in enumerate(curves.items()):
        style = ("-", "--", ":")[place // 10 % 3]
        axes.plot(times, values, style, marker="." if len(times) < 30 else "", label=label)
    _, times_of, values_of = zip(*curves.values(), strict=True)
    axes.set_xlabel(shared_clock(curves.values()))
    axes.set_title(name, y=1)
    axes.set_xscale("log" if spans_decades(times_of, 300) else "linear")
    if spans_decades(values_of, 20):
        axes.set_yscale("log", nonpositive="mask")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":  # Powers of ten and minor ticks take longer than the rest.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
            axis.set_major_locator(LogLocator(numticks=5))
        else:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize=8)  # So that seven digits fit the margin.
    axes.grid(alpha=0.3)


def write_curves(curves: Mapping[str, MetricCurve], path: Path) -> None:
    figure, grid = panel_grid(len(curves), min(3, len(curves)), 3.2, 2.3)
    for axes, (name, curve) in zip(grid, curves.items(), strict=True):
        draw_curves(axes, name, {"": curve})
    save_figure(figure, path)
