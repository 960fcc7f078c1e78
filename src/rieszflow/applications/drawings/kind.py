"""A picture, whose ink is a density in the plane."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.applications.drawings.paper import Paper
from rieszflow.applications.drawings.pen_widths import dot_radius
from rieszflow.base.units import to_user
from rieszflow.figures.film import Film
from rieszflow.problem.target import Kind, Target


@dataclass(frozen=True, eq=False)
class PictureKind(Kind):
    """`canvas` is the width and height of a frame around the origin. `inverted` ink is white.

    `has_ink` is kept for a file's picture that has blank pixels.
    """

    canvas: tuple[float, float]
    inverted: bool = False
    paper: Paper = field(default_factory=Paper)
    has_ink: Tensor | None = None  # For each pixel, with eight of a row in a byte.
    width: int = 0  # Of pixels.
    name = "picture"
    least_gain = 1e-2  # From there on, dots only fit the sample that stands for the picture.

    def __post_init__(self) -> None:
        if isinstance(self.paper, dict):
            object.__setattr__(self, "paper", Paper(**self.paper))
        self.paper.layout(self.canvas)  # So that a margin is refused before the flow.

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"paper": vars(self.paper)}

    def settled(self, particles: Tensor) -> Tensor:
        """Where two patches of ink each hold half a dot too much, D² puts that dot between them."""
        if self.has_ink is None:
            return particles
        has_ink = np.unpackbits(self.has_ink.numpy(), 1, self.width) > 0
        shape, sides = np.array(has_ink.shape), np.array([-self.canvas[1], self.canvas[0]])
        places = (particles.numpy(force=True)[:, ::-1] / sides + 0.5) * shape
        is_astray = ~has_ink[*places.clip(0, shape - 1).astype(int).T]
        if not is_astray.any():
            return particles
        from scipy.ndimage import binary_erosion
        from scipy.spatial import KDTree

        edge = np.argwhere(has_ink & ~binary_erosion(has_ink)) + 0.5
        nearest = edge[KDTree(edge).query(places[is_astray])[1]]
        moved = particles.cpu().clone()
        moved[is_astray] = torch.from_numpy((nearest / shape - 0.5) * sides).flip(1)
        return moved.to(particles.device)

    def box(self, points: Tensor) -> tuple[Tensor, Tensor]:
        return points.new_tensor(self.canvas) / -2, points.new_tensor(self.canvas) / 2

    def film(
        self, times: Tensor, trajectory: Tensor, target: Target | None, support: np.ndarray | None
    ) -> Film:
        film = super().film(times, trajectory, target, support)
        radius = dot_radius(torch.from_numpy(film.frames[-1]), self.canvas)
        return replace(film, inverted=self.inverted, dot_radius=radius)

    def write_results(self, folder: Path, particles: Tensor, target: Target, hurry: bool) -> None:
        if not hurry:
            dots = to_user(particles, target.units)
            path, radius = folder / "particles.svg", dot_radius(dots, self.canvas)
            self.paper.write_dots(path, dots.numpy(), self.canvas, self.inverted, radius)
