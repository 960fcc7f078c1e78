"""The map between the user's units and those that a flow runs in."""

from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.core.clouds import Measure

_ROUNDING = 4 * torch.finfo(torch.float64).eps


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
    if units is None:
        return points.cpu()
    values = units.shift + units.scale * points.cpu()
    # A 0 must not come back as −4e-16, which for a cost or a count is an impossible value.
    return values.masked_fill_(values.abs() < _ROUNDING * units.shift.abs(), 0)


def from_user(points: Tensor, units: Units | None) -> Tensor:
    return points if units is None else units.lengths(points - units.shift)
