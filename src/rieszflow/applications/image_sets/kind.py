"""Sets of images, of which each is one point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from rieszflow.applications.image_sets.grids import panel_figure
from rieszflow.applications.tables.conditions import Conditions
from rieszflow.base.clouds import Measure
from rieszflow.base.streams import stream
from rieszflow.figures.film import MOST_SHOWN, Film
from rieszflow.problem.target import Kind, Target

Given = Literal["label", "upper_half", "lower_half", "left_half", "right_half"] | None

_MOST_PAIRS = 2**22  # Beyond these, counting arrivals would cost more than a step.
_SHOWN_SAMPLES = 100
_ARRIVED = 1.0  # One pixel wholly wrong; two different digits are about ten apart.


@dataclass(frozen=True)
class ImageKind(Kind):
    """Each point is an image of `image_shape`, perhaps after 3 colours, with pixels in [0, 1].

    A conditional flow is given either the `labels`, or the half that is `seen`.
    """

    image_shape: tuple[int, ...]
    labels: Conditions | None = None
    seen: str | None = None
    name = "images"

    def __post_init__(self) -> None:
        if isinstance(self.labels, dict):
            object.__setattr__(self, "labels", Conditions.restored(**self.labels))

    def stored(self) -> dict[str, Any]:
        labels = self.labels and self.labels.stored()
        return {"image_shape": tuple(self.image_shape), "labels": labels, "seen": self.seen}

    def as_images(self, rows: Tensor) -> np.ndarray:
        """Rows of pixels as matplotlib takes them, with any colours last."""
        images = rows.unflatten(-1, self.image_shape).clamp(0, 1)
        return (images.movedim(-3, -1) if len(self.image_shape) == 3 else images).numpy()

    def is_conditional(self) -> bool:
        return bool(self.labels or self.seen)

    def sample_figure(self, samples: Tensor, nearest: Tensor) -> Figure:
        titles = ("new samples", "the nearest training image to each")
        grids = (self.as_images(x[:_SHOWN_SAMPLES]) for x in (samples, nearest))
        return panel_figure(dict(zip(titles, grids, strict=True)))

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
        self, times: Tensor, trajectory: Tensor, target: Target | None, support: np.ndarray | None
    ) -> Film:
        assert target is not None
        real = target.measure.points
        if len(real) > MOST_SHOWN:  # At random, as a stride may fall in step with the classes.
            real = real[torch.randperm(len(real), generator=stream("shown"))[:MOST_SHOWN]]
        frames, goal = (self.as_images(x[..., :MOST_SHOWN, :]) for x in (trajectory, real))
        return Film("images", times.numpy(), frames, goal)
