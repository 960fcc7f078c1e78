"""convergence.csv, and its figure."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from rieszflow.base.files.csv_files import as_text, write_csv
from rieszflow.figures.curves import line_style
from rieszflow.runs.sweeps.study import Line

_COLUMNS = (
    *("swept", "value", "error", "reference", "order", "error_low", "error_high", "seeds"),
    *("seconds", "measure", "problem", "method", "remark"),
)
_SYMBOLS = {
    "tau": "step size τ",
    "schedule.tolerance": "tolerance",
    "n_particles": "particles N",
    "radial_error_limit": "radial error",
    "w2_error": "W₂",
    "√mmd2": "MMD",
}
_FINE_TICKS = (1, 1.5, 2, 3, 4, 6, 8)
_MARKERS = "osD^vP*X"
_PANEL = (3.4, 2.9)  # Inches: one column of a paper.


def write_table(lines: Sequence[Line], path: Path) -> None:
    write_csv(path, _COLUMNS, ([*map(_cell, row)] for line in lines for row in _rows(line)))


def _rows(line: Line) -> Iterator[list[object]]:
    names = [line.measure, line.problem, line.method, line.remark]
    for value, errors, seconds in line.points:
        value = int(value) if line.swept == "n_particles" else value
        spread = [errors.min(), errors.max(), len(errors), seconds]
        yield [line.swept, value, errors.mean(), line.reference, line.order, *spread, *names]
    if not line.points:
        yield [line.swept, *[None] * 8, *names]


def _cell(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else as_text(value)


def convergence_figure(lines: Sequence[Line]) -> Figure:
    """A row for each swept key and flow: the error against that key, and against the time taken."""
    rows = [*dict.fromkeys((line.swept, line.problem) for line in lines)]
    methods = [*dict.fromkeys(line.method for line in lines)]
    figure = Figure((2 * _PANEL[0], len(rows) * _PANEL[1]), layout="constrained")
    parts = figure.subfigures(len(rows), squeeze=False)[:, 0]
    for (swept, problem), part in zip(rows, parts, strict=True):
        members = [line for line in lines if (line.swept, line.problem) == (swept, problem)]
        by_value, by_seconds = part.subplots(1, 2, sharey=True)
        for line in members:
            _draw(line, methods.index(line.method), by_value, by_seconds)
        against = f"against {members[0].reference}" if members[0].reference else "no reference"
        part.suptitle(f"{problem}, {against}".lstrip(", "), fontsize=9, parse_math=False)
        measure = members[0].measure
        by_value.set(
            xlabel=_SYMBOLS[swept], ylabel=_SYMBOLS.get(measure, measure.replace("_", " "))
        )
        by_seconds.set(xlabel="seconds")
        _scale_axes(members, by_value, by_seconds)
        for text in by_value.legend(fontsize=7, framealpha=0.6).get_texts():
            text.set_parse_math(False)
    return figure


def _draw(line: Line, place: int, by_value: Axes, by_seconds: Axes) -> None:
    """The mean over the seeds, and their range as a band."""
    points = [point for point in line.points if point.errors.min() > 0]
    order = "no order" if line.order is None else f"order {line.order:.2f}"
    style = line_style(place) | {"marker": _MARKERS[place % len(_MARKERS)], "markersize": 4}
    low, mean, high = ([f(point.errors) for point in points] for f in (np.min, np.mean, np.max))
    label = f"{line.method.replace('scheme=', '')}: {order}".lstrip(": ")
    for axes, x in (
        (by_value, [p.value for p in points]),
        (by_seconds, [p.seconds for p in points]),
    ):
        axes.plot(x, mean, label=label, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)


def _scale_axes(lines: Sequence[Line], by_value: Axes, by_seconds: Axes) -> None:
    values = sorted({p.value for line in lines for p in line.points if p.errors.min() > 0})
    if not values:
        by_seconds.text(0.5, 0.5, "No errors: see the report.", ha="center")
        return
    for axes in (by_value, by_seconds):
        axes.set(xscale="log", yscale="log")
        axes.tick_params(labelsize=8)
        axes.grid(alpha=0.3)
    for axis in (by_value.yaxis, by_seconds.xaxis):
        low, high = axis.get_view_interval()
        multiples = (1,) if high > 300 * low else (1, 2, 5) if high > 12 * low else _FINE_TICKS
        axis.set_major_locator(LogLocator(subs=multiples))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    ticks = values[:: 1 + len(values) // 7]
    by_value.set_xticks(ticks, [f"{value:g}" for value in ticks])
    by_value.xaxis.set_minor_locator(NullLocator())
