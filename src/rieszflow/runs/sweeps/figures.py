"""Figures that set the runs of a sweep side by side: the paper's Figures 2, 3 and 4."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.lines import Line2D

from rieszflow.figures.curves import draw_curves, line_style
from rieszflow.figures.report.page import ShownRun, mean_curves
from rieszflow.figures.snapshots import (
    draw_frame,
    panel_grid,
    panel_height,
    save_figure,
    save_for_print,
    view_limits,
)
from rieszflow.problem.exact.explosion import jko_scales, limit_scale
from rieszflow.runs.sweeps.jobs import Job, grouped

_MOST_ROWS = 24
# A figure compares the runs by one reference, and each run has JKO iterates of its own.
_LEFT_OUT = ("energy", "radial_error", "mmd2_jko", "residual", "rejected_steps")
_SHOWN = 5  # Snapshots of each run.


def write_figures(jobs: Sequence[Job], folder: Path) -> None:
    runs = [job.shown for job in jobs]
    first_seeds = [group[0].shown for group in grouped(jobs, lambda job: job.shown.line).values()]
    write_snapshot_rows(first_seeds, folder / "snapshots.png")
    write_errors(jobs, folder / "errors.png")
    if explosions := [run for run in runs if "radial_error" in run.rows[-1]]:
        write_scales(explosions, folder / "scales.png")


def write_errors(jobs: Sequence[Job], path: Path) -> None:
    """Each metric against time, with a row of panels for each kernel and dimension."""
    groups = grouped(jobs, _kernel_and_dimension)
    names = list(dict.fromkeys(name for job in jobs for name in job.shown.curves))
    names = [name for name in names if name not in _LEFT_OUT] or names
    lines = {job: _within_row(job, own) for own in groups.values() for job in own}
    labels, across = [*dict.fromkeys(lines.values())], len(names) + 1
    figure, grid = panel_grid(across * len(groups), across, 3.0, 2.2)
    for row, (title, members) in enumerate(groups.items()):
        *panels, key = grid[row * across :][:across]
        runs = [replace(job.shown, line=lines[job]) for job in members]
        for axes, name in zip(panels, names, strict=True):
            if curves := mean_curves(runs, name):
                draw_curves(axes, name, curves, labels)
            else:
                axes.remove()
        key.set_axis_off()
        shown = dict.fromkeys(run.line for run in runs)
        handles = [Line2D([], [], label=line, **line_style(labels.index(line))) for line in shown]
        legend = key.legend(
            handles=handles, fontsize=8, loc="upper left", bbox_to_anchor=(-0.25, 1)
        )
        legend.set_title(title)
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_parse_math(False)
    save_for_print(figure, path, dpi=110)


def _kernel_and_dimension(job: Job) -> str:
    kernel = f"r = {job.summary['r']:g}" if job.summary["r"] else job.summary["kernel"]
    return f"{kernel}, d = {job.summary['dim']}"


def _within_row(job: Job, row: Sequence[Job]) -> str:
    """Its settings, but for its seed and those that the row's title gives."""

    def is_in_title(key: str) -> bool:
        is_shared = all(own.varied.get(key) == job.varied[key] for own in row)
        return is_shared and key.split(".")[0] in ("r", "dim", "kernel")

    keys = [key for key in job.varied if key != "seed" and not is_in_title(key)]
    if job.label.startswith(f"{job.name}:") or job.label == job.name:  # Only its folder tells it.
        return job.shown.line
    return " ".join(f"{key}={job.varied[key]}" for key in keys) or "all runs"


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
