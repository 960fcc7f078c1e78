"""particles.svg for a curve: one closed path, as a pen plotter takes it."""

from pathlib import Path

import numpy as np

from rieszflow.core.atomic import write_text

_UNITS = 1000  # Of the drawing's longer side.
_INK = 0.75  # The share of the paper that the pen covers where the line is densest.
_BEADS_PER_CELL = 60  # Of the grid on which the line's density is counted.
_WIDEST = 0.006  # The pen's width, over the drawing's side.


def line_width(points: np.ndarray) -> float:
    extent = float(np.ptp(points, axis=0).max()) or 1.0
    cell = extent * (_BEADS_PER_CELL / len(points)) ** 0.5
    counts = np.unique((points - points.min(0)) // cell, axis=0, return_counts=True)[1]
    link = np.linalg.norm(np.diff(points, axis=0), axis=1).mean() or extent
    return float(min(_WIDEST * extent, _INK * cell**2 / (np.quantile(counts, 0.95) * link)))


def write_line(
    points: np.ndarray, canvas: tuple[float, float] | None, inverted: bool, path: Path
) -> None:
    """`canvas` is a frame around the origin; by default the points' own."""
    low, high = points.min(0), points.max(0)
    margin = 0.02 * ((high - low).max() or 1.0)
    centre, size = ((low + high) / 2, high - low + 2 * margin) if canvas is None else (0, canvas)
    scale = _UNITS / max(size)
    width, height = scale * np.array(size)
    placed = (points - centre) * [scale, -scale] + [width / 2, height / 2]
    way = "L".join(f"{x:.2f} {y:.2f}" for x, y in placed.tolist())
    paper, ink = ("black", "white") if inverted else ("white", "black")
    # The paper is a style, because a plotter would trace a rectangle.
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}" height="{height:g}" '
        f'viewBox="0 0 {width:g} {height:g}" style="background:{paper}">\n'
        f'<path fill="none" stroke="{ink}" stroke-width="{scale * line_width(points):.3g}" '
        f'stroke-linejoin="round" d="M{way}Z"/>\n</svg>\n',
    )
