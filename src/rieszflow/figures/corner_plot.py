"""A corner plot: each column's histogram, and each pair's density."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rieszflow.figures.snapshots import PARTICLES, TARGET, ShownFigure

MOST_COLUMNS = 12
_BINS = 40
_TAIL = 0.001  # The share at each end that is not shown.
_OFF_GRID = 1e-6  # Of a grid's step.


def corner_figure(samples: np.ndarray, names: Sequence[str]) -> Figure:
    columns = samples.T[:MOST_COLUMNS]
    edges = [bin_edges(own) for own in columns]
    count = len(columns)
    figure = ShownFigure((max(4, 1.9 * count),) * 2, layout="constrained")
    grid = figure.add_gridspec(count, count)
    for row in range(count):
        for column in range(row + 1):
            axes = figure.add_subplot(grid[row, column], xlim=edges[column][[0, -1]])
            if row == column:
                lower, median, upper = np.quantile(columns[row], [0.05, 0.5, 0.95])
                axes.hist(columns[row], [*edges[row]], color=PARTICLES, histtype="stepfilled")
                axes.axvspan(lower, upper, color=TARGET, alpha=0.3, zorder=0)
                axes.set_title(interval_text(lower, median, upper), fontsize=8)
            else:
                bins = [edges[column], edges[row]]
                axes.hist2d(columns[column], columns[row], bins=bins, cmap="Blues")
            is_lowest, is_first = row == count - 1, column == 0 < row
            for axis, k, is_outer in ((axes.xaxis, column, is_lowest), (axes.yaxis, row, is_first)):
                is_whole = bool((columns[k] == columns[k].round()).all())
                axis.set_major_locator(MaxNLocator(3, integer=is_whole))
                axis.set_label_text(names[k][:24] if is_outer else "", parse_math=False)
            axes.tick_params(
                labelsize=7, labelbottom=is_lowest, labelleft=is_first, left=row > column
            )
    return figure


def bin_edges(values: np.ndarray) -> np.ndarray:
    """On a grid of values, such as counts, each bin spans equally many, to avoid stripes."""
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    width = (high - low) / (_BINS - 1) or max(1, abs(low)) / _BINS
    levels = np.unique(values).astype(float)
    step = np.diff(levels).min(initial=np.inf)
    places = (levels - levels[0]) / step
    if not width / _BINS < step < np.inf or np.abs(places - places.round()).max() > _OFF_GRID:
        return low + width * (np.arange(_BINS + 1) - 0.5)
    width = step * max(1, round(width / step))
    first = levels[0] + step * (np.floor((low - levels[0]) / step + _OFF_GRID) - 0.5)
    return first + width * np.arange(int((high - first) / width) + 2)


def interval_text(lower: float, median: float, upper: float) -> str:
    """With the digits that resolve the interval, however far from 0 it lies."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    digits = 2 + math.ceil(math.log10(size / width)) if width > 0 else 6
    low, middle, high = (f"{float(f'{x:.{max(3, digits)}g}'):.12g}" for x in (lower, median, upper))
    return f"{middle} ({low} to {high})" if len(middle) < 8 else f"{middle}\n({low} to {high})"
