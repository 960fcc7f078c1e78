"""Figures that set the runs of a sweep side by side: the paper's Figures 2, 3 and 4."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rieszflow.figures.curves import draw_curves
from rieszflow.figures.report.page import ShownRun
from rieszflow.figures.snapshots import (
    draw_frame,
    panel_grid,
    panel_height,
    save_figure,
    view_limits,
)
from rieszflow.problem.exact.explosion import jko_scales, limit_scale

_MOST_ROWS = 24
_SHOWN = 5  # Snapshots of each run.


def write_figures(runs: Sequence[ShownRun], folder: Path) -> None:
    write_snapshot_rows(runs, folder / "snapshots.png")
    write_errors(runs, folder / "errors.png")
    if explosions := [run for run in runs if "radial_error" in run.rows[-1]]:
        write_scales(explosions, folder / "scales.png")


def write_errors(runs: Sequence[ShownRun], path: Path) -> None:
    """Each metric against time, with one row of panels for each exponent and dimension."""
    groups: dict[str, list[ShownRun]] = {}
    for run in runs:
        kernel = f"r = {run.summary['r']:g}" if run.summary["r"] else run.summary["kernel"]
        groups.setdefault(f"{kernel}, d = {run.summary['dim']}", []).append(run)
    names = list(dict.fromkeys(name for run in runs for name in run.curves))
    names = [name for name in names if name != "energy"] or names
    figure, grid = panel_grid((len(names) + 1) * len(groups), len(names) + 1, 3.0, 2.2)
    for row, (title, members) in enumerate(groups.items()):
        *line, key = grid[row * (len(names) + 1) :][: len(names) + 1]
        for axes, name in zip(line, names, strict=True):
            curves = {run.label: run.curves[name] for run in members if name in run.curves}
            if curves:
                draw_curves(axes, name, curves)
        key.set_axis_off()
        fullest = max(line, key=lambda axes: len(axes.lines))
        legend = key.legend(
            handles=fullest.lines, fontsize=7, loc="upper left", bbox_to_anchor=(-0.25, 1)
        )
        legend.set_title(title)
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_parse_math(False)
    save_figure(figure, path)


def write_snapshot_rows(runs: Sequence[ShownRun], path: Path) -> None:
    """A row of snapshots for each run; runs of equal length show the same times."""
    films = [(run.label, run.film) for run in runs[:_MOST_ROWS] if run.film]
    limits = [view_limits(film) for _, film in films]
    height = 2 * panel_height(films[0][1], limits[0])
    shared = "" if any(film.kind == "line" for _, film in films) else "y"
    figure, grid = panel_grid(_SHOWN * len(films), _SHOWN, 2, height, 0.2, shared)
    key_times: dict[float, np.ndarray] = {}
    for row, ((label, film), view) in enumerate(zip(films, limits, strict=True)):
        top = 1 - (row + 0.02) / len(films)
        figure.text(0.01, top, label, va="top", fontweight="bold", fontsize=10, parse_math=False)
        times = key_times.setdefault(film.times[-1], film.times[film.key_frames(_SHOWN)])
        for place, axes in enumerate(grid[row * _SHOWN :][:_SHOWN]):
            if place < len(times):
                draw_frame(axes, film, int(abs(film.times - times[place]).argmin()), view)
            else:
                axes.remove()
    save_figure(figure, path, dpi=90)


def write_scales(runs: Sequence[ShownRun], path: Path) -> None:
    """The JKO scales f_τ as steps, against their limit f, for each exponent."""
    exponents = sorted({run.summary["r"] or 0 for run in runs})
    figure, grid = panel_grid(len(exponents), len(exponents), 3.4, 2.6)
    for axes, r in zip(grid, exponents, strict=True):
        members = [run.rows for run in runs if (run.summary["r"] or 0) == r]
        for taus in sorted({tuple(row["tau"] for row in rows[1:]) for rows in members}):
            axes.step(np.cumsum([0, *taus]), jko_scales(taus, r), label=f"τ = {taus[0]:g}")
        times = np.linspace(0, max(rows[-1]["time"] for rows in members), 200)
        axes.plot(times, [limit_scale(time, r) for time in times], "k", label="limit")
        axes.set(xlabel="time", title=f"r = {r:g}" if r else "−log s")
        axes.legend(fontsize=8, loc="upper left")
    save_figure(figure, path)
