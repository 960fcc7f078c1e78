"""A picture, whose ink is a density in the plane."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.units import to_user
from rieszflow.data.target import Kind, Target
from rieszflow.figures.film import Film
from rieszflow.pictures.stipple_svg import dot_radius, write_stippling


@dataclass(frozen=True)
class PictureKind(Kind):
    """`canvas` is the width and height of a frame around the origin. `inverted` ink is white."""

    canvas: tuple[float, float]
    inverted: bool = False
    name = "picture"
    least_gain = 1e-2  # From there on, dots only fit the sample that stands for the picture.

    def stored(self) -> dict[str, Any]:
        return {"canvas": self.canvas, "inverted": self.inverted}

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
            write_stippling(dots, self.canvas, self.inverted, folder / "particles.svg")
