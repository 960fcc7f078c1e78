"""Metrics against flow time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from rieszflow.figures.snapshots import panel_grid, save_figure

Rows = Sequence[Mapping[str, float]]
_MOST_POINTS = 400


class MetricCurve(NamedTuple):
    """`clock` names what the `times` count. A mean over seeds has their range as its `band`."""

    clock: str
    times: np.ndarray
    values: np.ndarray
    band: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, rows: Rows, clock: str, name: str) -> "MetricCurve":
        """The finite values, thinned for a long flow."""
        rows = [row for row in rows if math.isfinite(row.get(name, math.nan))]
        if len(rows) > _MOST_POINTS:
            kept = np.unique(np.geomspace(1, len(rows), _MOST_POINTS).round())
            rows = [rows[int(k) - 1] for k in kept]
        times, values = (np.array([row[key] for row in rows], float) for key in (clock, name))
        return cls(clock, times, values)

    @classmethod
    def mean(cls, curves: Sequence["MetricCurve"]) -> "MetricCurve":
        """At the times of the longest, and at each over the curves that reach it."""
        if len(curves) == 1:
            return curves[0]
        clock, times, *_ = max(curves, key=lambda curve: curve.times[-1])
        values = np.array([np.interp(times, c.times, c.values, np.nan, np.nan) for c in curves])
        return cls(
            clock, times, np.nanmean(values, 0), (np.nanmin(values, 0), np.nanmax(values, 0))
        )


def shared_clock(curves: Iterable[MetricCurve]) -> str:
    return " or ".join(sorted({curve.clock for curve in curves}))


def logarithmic_axes(curves: Iterable[MetricCurve]) -> tuple[bool, bool]:
    """For the times and for the values. The start, which is often 0 in both, has no say."""
    later = [(c.times[c.times > 0], c.values[c.times > 0]) for c in curves]
    times, values = zip(*later, strict=True)
    return _spans_decades(times, 300), _spans_decades(values, 20)


def _spans_decades(series: Sequence[np.ndarray], ratio: float) -> bool:
    """A D² that rounds below 0 does not prevent it."""
    values = np.concatenate(series)
    positive = values[values > 0]
    if len(positive) < max(1, 0.7 * len(values)) or values.min() < -1e-4 * positive.max():
        return False
    return bool(positive.max() > ratio * positive.min())


def line_style(place: int) -> dict[str, Any]:
    """Dashes differ too, for print in grey, and so that no curve hides an equal one."""
    return {"color": f"C{place % 10}", "linestyle": ("-", "--", ":")[place % 3]}


def draw_curves(
    axes: Axes, name: str, curves: Mapping[str, MetricCurve], labels: Sequence[str] = ("",)
) -> None:
    """A label's place among the `labels` gives it one style in all panels."""
    for label, (_, times, values, band) in curves.items():
        style = line_style(labels.index(label))
        axes.plot(times, values, marker="." if len(times) < 30 else "", **style)
        if band:
            axes.fill_between(times, *band, color=style["color"], alpha=0.2, linewidth=0)
    axes.set_xlabel(shared_clock(curves.values()))
    axes.set_title(name, y=1)
    has_log_times, has_log_values = logarithmic_axes(curves.values())
    if has_log_times:  # Linear up to the first step, so that it has the start.
        first = min(curve.times[curve.times > 0].min(initial=np.inf) for curve in curves.values())
        axes.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(first)), linscale=0.7)
        axes.set_xlim(left=0)
    if has_log_values:
        axes.set_yscale("log", nonpositive="mask")
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        else:  # Powers of ten and minor ticks take longer than the rest.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
            locator: Any = axis.get_major_locator()
            locator.set_params(numticks=5)
    axes.tick_params(labelsize=8)  # So that seven digits fit the margin.
    axes.grid(alpha=0.3)


def write_curves(curves: Mapping[str, MetricCurve], path: Path) -> None:
    figure, grid = panel_grid(len(curves), min(3, len(curves)), 3.2, 2.3)
    for axes, (name, curve) in zip(grid, curves.items(), strict=True):
        draw_curves(axes, name, {"": curve})
    save_figure(figure, path)
