"""Figures that set the runs of a sweep side by side: the paper's Figures 2, 3 and 4."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from rieszflow.exact import jko_scales, limit_scale
from rieszflow.figures.curves import draw_curves
from rieszflow.figures.report.page import ShownRun
from rieszflow.figures.snapshots import draw_frame, panel_height, save_figure, view_limits

_MOST_ROWS = 24


def write_errors(runs: Sequence[ShownRun], path: Path) -> None:
    """Each metric against time, with one row of panels for each exponent and dimension."""
    groups: dict[str, list[ShownRun]] = {}
    for run in runs:
        kernel = f"r = {run.summary['r']:g}" if run.summary["r"] else run.summary["kernel"]
        groups.setdefault(f"{kernel}, d = {run.summary['dim']}", []).append(run)
    names = list(dict.fromkeys(name for run in runs for name in run.curves))
    names = [name for name in names if name != "energy"] or names
    figure = Figure((3.8 * len(names) + 2, 3 * len(groups)), layout="constrained")
    grid = figure.subplots(len(groups), len(names), squeeze=False)
    for line, (title, members) in zip(grid, groups.items(), strict=True):
        for axes, name in zip(line, names, strict=True):
            curves = {run.label: run.curves[name] for run in members if name in run.curves}
            if curves:
                draw_curves(axes, name, curves)
        line[0].set_ylabel(title)
        if line[-1].lines:
            legend = line[-1].legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))
            for text in legend.get_texts():
                text.set_parse_math(False)
    save_figure(figure, path)


def write_side_by_side(runs: Sequence[ShownRun], path: Path) -> None:
    """A row of snapshots for each run; runs of equal length show the same times."""
    films = [(run.label, run.film) for run in runs[:_MOST_ROWS] if run.film]
    limits = [view_limits(film) for _, film in films]
    height = 0.75 + 2.5 * panel_height(films[0][1], limits[0])
    figure = Figure((13, height * len(films)), layout="constrained")
    key_times: dict[float, np.ndarray] = {}
    rows = figure.subfigures(len(films), 1, squeeze=False)[:, 0]
    for row, (label, film), view in zip(rows, films, limits, strict=True):
        row.suptitle(label, x=0.01, ha="left", fontweight="bold", fontsize=10, parse_math=False)
        times = key_times.setdefault(film.times[-1], film.times[film.key_frames(5)])
        for place, time in enumerate(times, 1):
            nearest = int(abs(film.times - time).argmin())
            draw_frame(row.add_subplot(1, 5, place), film, nearest, view)
    save_figure(figure, path, dpi=90)


def write_scales(runs: Sequence[ShownRun], path: Path) -> None:
    """The JKO scales f_τ as steps, against their limit f, for each exponent."""
    exponents = sorted({run.summary["r"] or 0 for run in runs})
    figure = Figure((4.2 * len(exponents), 3.4), layout="constrained")
    for place, r in enumerate(exponents, 1):
        axes = figure.add_subplot(1, len(exponents), place)
        members = [run.rows for run in runs if (run.summary["r"] or 0) == r]
        for taus in sorted({tuple(row["tau"] for row in rows[1:]) for rows in members}):
            axes.step(np.cumsum([0, *taus]), jko_scales(taus, r), label=f"$f_τ$, τ = {taus[0]:g}")
        times = np.linspace(0, max(rows[-1]["time"] for rows in members), 200)
        axes.plot(times, [limit_scale(time, r) for time in times], "k", label="$f$")
        axes.set(xlabel="time", title=f"r = {r:g}" if r else "−log s")
        axes.legend(fontsize=8)
    save_figure(figure, path)
