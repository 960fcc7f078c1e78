"""Grids of images."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from rieszflow.base.files.atomic import replacing
from rieszflow.figures.film import mosaic

_GRID_PIXELS = 800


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
