"""Figures of new samples: grids of images, and the calibration."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.applications.samplers.base import SampleQuality
from rieszflow.base.files.atomic import replacing
from rieszflow.figures.film import mosaic
from rieszflow.figures.snapshots import PARTICLES, TARGET, panel_grid
from rieszflow.problem.target import Kind

_GRID_PIXELS = 800
MOST_COLUMNS = 12
_RANK_BINS = 10
_SHOWN_SAMPLES = 100
SAMPLES, _CALIBRATION = "New samples", "Calibration on held-out rows"
FIGURE_FILES = {SAMPLES: "samples.png", _CALIBRATION: "calibration.png"}


def write_grid(images: np.ndarray, path: Path) -> None:
    """Of shape (n, h, w) or (n, h, w, 3), with sharp pixels."""
    grid = (255 * mosaic(images).clip(0, 1)).round().astype(np.uint8)
    zoom = max(1, _GRID_PIXELS // grid.shape[1])
    with replacing(path) as file:
        Image.fromarray(grid.repeat(zoom, 0).repeat(zoom, 1)).save(file, "PNG")


def panel_figure(panels: Mapping[str, np.ndarray], rows: int | None = None) -> Figure:
    """Titled grids of images, side by side and equally high."""
    grids = {title: mosaic(own, rows and len(own) // rows) for title, own in panels.items()}
    ratios = [grid.shape[1] / grid.shape[0] for grid in grids.values()]
    figure = Figure((12, min(12, 11.8 / sum(ratios)) + 0.6), 90, layout="compressed")
    row = figure.subplots(1, len(grids), width_ratios=ratios, squeeze=False)[0]
    for axes, (title, grid) in zip(row, grids.items(), strict=True):
        axes.imshow(grid.clip(0, 1), cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    return figure


def calibration_figure(ranks: np.ndarray, names: Sequence[str]) -> Figure:
    count, shown = len(ranks), min(MOST_COLUMNS - 1, len(names))
    figure, (first, *others) = panel_grid(1 + shown, min(4, 1 + shown), 2.3, 1.9)
    levels = np.linspace(0, 1, 51)
    first.plot([0, 1], [0, 1], color=TARGET, linewidth=4)
    covered = (np.abs(ranks - 0.5) <= levels[:, None, None] / 2).mean(1)
    first.plot(levels, covered, color=PARTICLES, linewidth=0.8)
    first.set(xlabel="level of the central interval", ylabel="truths within it", title="coverage")
    share = 1 / _RANK_BINS
    chance = 2.6 * (count * share * (1 - share)) ** 0.5  # A bin stays within it 99 times in 100.
    for k, axes in enumerate(others):
        axes.axhspan(count * share - chance, count * share + chance, color=TARGET, alpha=0.4)
        axes.hist(ranks[:, k], _RANK_BINS, range=(0, 1), color=PARTICLES, histtype="step", lw=1.5)
        axes.set_title(names[k][:24], parse_math=False)
        axes.set(xlabel="rank of the truth", ylim=(0, None))
    return figure


def sample_figures(kind: Kind, quality: SampleQuality) -> dict[str, Figure]:
    """By their captions."""
    figures, calibration = {}, quality.calibration
    if isinstance(kind, ImageKind) and quality.samples is not None and quality.nearest is not None:
        titles = ("new samples", "the nearest training image to each")
        grids = (kind.as_images(x[:_SHOWN_SAMPLES]) for x in (quality.samples, quality.nearest))
        figures[SAMPLES] = panel_figure(dict(zip(titles, grids, strict=True)))
    if calibration and calibration.names:
        figures[_CALIBRATION] = calibration_figure(calibration.ranks, calibration.names)
    return figures
