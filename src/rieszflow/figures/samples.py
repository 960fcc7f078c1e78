"""Figures of new samples: grids of images, a corner plot, and the calibration."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from rieszflow.core.atomic import replacing
from rieszflow.figures.film import mosaic
from rieszflow.figures.snapshots import PARTICLES, TARGET, panel_grid, save_figure

_GRID_PIXELS = 800
MOST_COLUMNS = 12
_RANK_BINS, _BINS = 10, 40


def write_grid(images: np.ndarray, path: Path) -> None:
    """Of shape (n, h, w) or (n, h, w, 3), with sharp pixels."""
    grid = (255 * mosaic(images).clip(0, 1)).round().astype(np.uint8)
    zoom = max(1, _GRID_PIXELS // grid.shape[1])
    with replacing(path) as file:
        Image.fromarray(grid.repeat(zoom, 0).repeat(zoom, 1)).save(file, "PNG")


def write_panels(panels: Mapping[str, np.ndarray], path: Path, rows: int | None = None) -> None:
    """Titled grids of images, side by side and equally high."""
    grids = {
        title: mosaic(images, rows and len(images) // rows) for title, images in panels.items()
    }
    ratios = [grid.shape[1] / grid.shape[0] for grid in grids.values()]
    figure = Figure((12, min(12, 11.8 / sum(ratios)) + 0.6), layout="compressed")
    row = figure.subplots(1, len(grids), width_ratios=ratios, squeeze=False)[0]
    for axes, (title, grid) in zip(row, grids.items(), strict=True):
        axes.imshow(grid.clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    save_figure(figure, path, dpi=90)


def write_corner(samples: np.ndarray, names: Sequence[str], path: Path) -> None:
    """Each column's histogram with its median and central 90%, and each pair's density."""
    count = min(MOST_COLUMNS, samples.shape[1])
    low, lower, median, upper, high = np.quantile(samples, [0.001, 0.05, 0.5, 0.95, 0.999], 0)
    margins = np.where(high > low, 0.05 * (high - low), 0.5 * np.maximum(1, np.abs(high)))
    limits = np.stack([low - margins, high + margins], 1)
    figure = Figure((max(4, 1.9 * count),) * 2, layout="constrained")
    grid = figure.add_gridspec(count, count)
    for row in range(count):
        for column in range(row + 1):
            axes = figure.add_subplot(grid[row, column], xlim=limits[column])
            if row == column:
                axes.hist(
                    samples[:, row],
                    _BINS,
                    range=limits[row],
                    color=PARTICLES,
                    histtype="stepfilled",
                )
                axes.axvspan(lower[row], upper[row], color=TARGET, alpha=0.3, zorder=0)
                axes.set_title(
                    f"{median[row]:.3g} ({lower[row]:.3g} to {upper[row]:.3g})", fontsize=8
                )
            else:
                axes.hist2d(
                    samples[:, column],
                    samples[:, row],
                    bins=_BINS,
                    range=limits[[column, row]],
                    cmap="Blues",
                )
            for axis, k, is_outer in (
                (axes.xaxis, column, row == count - 1),
                (axes.yaxis, row, column == 0 < row),
            ):
                axis.set_major_locator(MaxNLocator(3))
                axis.set_label_text(names[k][:24] if is_outer else "", parse_math=False)
            axes.tick_params(
                labelsize=7,
                labelbottom=row == count - 1,
                labelleft=column == 0 < row,
                left=row > column,
            )
    save_figure(figure, path)


def write_calibration(ranks: np.ndarray, names: Sequence[str], path: Path) -> None:
    count, shown = len(ranks), min(MOST_COLUMNS - 1, len(names))
    figure, (first, *others) = panel_grid(1 + shown, min(4, 1 + shown), 2.3, 1.9)
    levels = np.linspace(0, 1, 51)
    first.plot([0, 1], [0, 1], color=TARGET, linewidth=4)
    first.plot(
        levels,
        (np.abs(ranks - 0.5) <= levels[:, None, None] / 2).mean(1),
        color=PARTICLES,
        linewidth=0.8,
    )
    first.set(xlabel="level of the central interval", ylabel="truths within it", title="coverage")
    share = 1 / _RANK_BINS
    chance = 2.6 * (count * share * (1 - share)) ** 0.5  # A bin stays within it 99 times in 100.
    for k, axes in enumerate(others):
        axes.axhspan(count * share - chance, count * share + chance, color=TARGET, alpha=0.4)
        axes.hist(
            ranks[:, k], _RANK_BINS, range=(0, 1), color=PARTICLES, histtype="step", linewidth=1.5
        )
        axes.set_title(names[k][:24], parse_math=False)
        axes.set(xlabel="rank of the truth", ylim=(0, None))
    save_figure(figure, path)
