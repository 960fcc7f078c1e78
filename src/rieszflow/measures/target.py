"""A target measure, with what is needed to give results back in the user's terms."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.core.settings import Settings


@dataclass(frozen=True, eq=False)
class Units:
    """The user's value of a coordinate x is shift + scale · x."""

    shift: Tensor
    scale: Tensor

    @classmethod
    def standardising(cls, measure: Measure) -> "Units":
        """Mean 0 and standard deviation 1 in each column. A constant one has scale 0."""
        # From a point of the data, so that a constant column has no spread from rounding.
        offsets = measure.points - measure.points[0]
        mean = measure.weights @ offsets
        deviation = (measure.weights @ (offsets - mean).square()).sqrt()
        return cls(measure.points[0] + mean, deviation)

    def lengths(self, differences: Tensor) -> Tensor:
        """The user's differences in the flow's units; a constant column has none."""
        return torch.where(self.scale > 0, differences / self.scale, 0)


def to_user(points: Tensor, units: Units | None) -> Tensor:
    return points.cpu() if units is None else units.shift + units.scale * points.cpu()


def from_user(points: Tensor, units: Units | None) -> Tensor:
    return points if units is None else units.lengths(points - units.shift)


@dataclass(frozen=True, eq=False)
class Target:
    """Weighted points in float64, in the units that the flow runs in."""

    measure: Measure
    source: str
    units: Units | None = None
    # Tables: the names, and if the nearest rows are wanted, each row's number and own values.
    columns: list[str] | None = None
    row_numbers: Tensor | None = None
    rows: Tensor | None = None
    # Pictures: the width and height of the frame, centred on the origin, and whether ink is white.
    canvas: tuple[float, float] | None = None
    inverted: bool = False
    # Sets of images: each point is one image of this shape, with pixels in [0, 1].
    image_shape: tuple[int, int] | None = None
    # Mixtures: the measures that were mixed, with their weights.
    parts: tuple[tuple[float, Measure], ...] = ()

    @property
    def dim(self) -> int:
        return self.measure.points.shape[1]

    def box(self) -> tuple[Tensor, Tensor]:
        """The lowest and highest corner of the region that the target lives in."""
        points = self.measure.points
        if self.image_shape:
            return points.new_zeros(self.dim), points.new_ones(self.dim)
        if self.canvas:
            return points.new_tensor(self.canvas) / -2, points.new_tensor(self.canvas) / 2
        return points.amin(0), points.amax(0)


class TargetSource(Settings):
    """A choice in the `target` group."""

    default_particles: ClassVar[int] = 2000

    @abstractmethod
    def load(self, n_particles: int) -> Target:
        """The target. One that is sampled takes enough points for this many particles."""
