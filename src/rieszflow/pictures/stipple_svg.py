"""particles.svg: a picture's particles as dots."""

import math
from pathlib import Path

import torch
from torch import Tensor

from rieszflow.core.atomic import write_text

_UNITS = 500  # Of the drawing, to one of the frame.


def write_stippling(
    particles: Tensor, canvas: tuple[float, float], inverted: bool, path: Path
) -> None:
    width, height = (_UNITS * side for side in canvas)
    dots = particles * particles.new_tensor([_UNITS, -_UNITS]) + torch.tensor([width, height]) / 2
    paper, ink = ("black", "white") if inverted else ("white", "black")
    size = f"{_UNITS * dot_radius(particles, canvas):.3g}"
    circles = "\n".join(f'<circle cx="{x:.2f}" cy="{y:.2f}" r="{size}"/>' for x, y in dots.tolist())
    page = f'width="{width:g}" height="{height:g}"'
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" {page} viewBox="0 0 {width:g} {height:g}">\n'
        f'<rect {page} fill="{paper}"/>\n<g fill="{ink}">\n{circles}\n</g>\n</svg>\n',
    )


def dot_radius(dots: Tensor, canvas: tuple[float, float]) -> float:
    """Dots nearly touch where the picture is darkest."""
    cell = math.sqrt(20 * math.prod(canvas) / len(dots))
    counts = (dots / cell).floor().unique(dim=0, return_counts=True)[1].double()
    return 0.45 * cell / math.sqrt(float(counts.quantile(0.95)))
