"""Sets of images, of which each is one point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.figures.film import Film
from rieszflow.measures.kinds.base import Kind

if TYPE_CHECKING:
    from rieszflow.measures.target import Target

_MOST_PAIRS = 2**22  # Beyond these, counting arrivals would cost more than a step.
_ARRIVED = 1.0  # One pixel wholly wrong; two different digits are about ten apart.


@dataclass(frozen=True)
class ImageKind(Kind):
    """Each point is an image of `image_shape`, with pixels in [0, 1]."""

    image_shape: tuple[int, int]
    name = "images"

    def stored(self) -> dict[str, Any]:
        return {"image_shape": tuple(self.image_shape)}

    def box(self, points: Tensor) -> tuple[Tensor, Tensor]:
        return torch.zeros_like(points[0]), torch.ones_like(points[0])

    def neutral_point(self, dim: int) -> Tensor:
        return torch.full((dim,), 0.5, dtype=torch.float64)

    def metrics(self, particles: Tensor, target: Measure) -> dict[str, float]:
        if len(particles) * len(target.points) > _MOST_PAIRS:
            return {}
        distances, nearest = torch.cdist(particles, target.like(particles)[0]).min(1)
        arrived = nearest[distances <= _ARRIVED]
        return {"particles_arrived": len(arrived), "images_reached": len(arrived.unique())}

    def remark(self, summary: Mapping[str, Any]) -> str:
        if "images_reached" not in summary:
            return ""
        return f"{summary['particles_arrived']} particles on {summary['images_reached']} images"

    def film(
        self, times: Tensor, trajectory: Tensor, target: "Target | None", support: np.ndarray | None
    ) -> Film:
        assert target is not None
        return Film.of_images(times, trajectory, target.measure.points, self.image_shape)
