"""How large dots and lines must be for the darkest parts of a picture to look nearly full."""

import math

import numpy as np
from torch import Tensor

_INK = 0.75  # The share of the paper that the pen covers where the line is densest.
_BEADS_PER_CELL = 60  # Of the grid on which the line's density is counted.
_WIDEST = 0.006  # The pen's width, over the drawing's side.


def dot_radius(dots: Tensor, canvas: tuple[float, float]) -> float:
    """Dots nearly touch where the picture is darkest."""
    cell = math.sqrt(20 * math.prod(canvas) / len(dots))
    counts = (dots / cell).floor().unique(dim=0, return_counts=True)[1].double()
    return 0.45 * cell / math.sqrt(float(counts.quantile(0.95)))


def line_width(points: np.ndarray) -> float:
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    cell = extent * (_BEADS_PER_CELL / len(points)) ** 0.5
    counts = np.unique((points - points.min(0)) // cell, axis=0, return_counts=True)[1]
    link = np.linalg.norm(np.diff(points, axis=0), axis=1).mean() or extent
    return float(min(_WIDEST * extent, _INK * cell**2 / (np.quantile(counts, 0.95) * link)))
