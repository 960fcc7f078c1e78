"""The map between the user's units and those that a flow runs in."""

from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError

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

    def to_user(self, points: Tensor) -> Tensor:
        values = self.shift + self.scale * points
        # A 0 must not come back as −4e-16, which for a cost or a count is an impossible value.
        return values.masked_fill_(values.abs() < _ROUNDING * self.shift.abs(), 0)

    def from_user(self, values: Tensor) -> Tensor:
        return self.lengths(values - self.shift)

    def lengths(self, differences: Tensor) -> Tensor:
        """The user's differences in the flow's units; a constant column has none."""
        return torch.where(self.scale > 0, differences / self.scale, 0)


@dataclass(frozen=True)
class Degrees:
    """The user's latitude and longitude of points on a sphere in three dimensions."""

    radius: float
    latitude_first: bool
    eastwards_only: bool  # Longitudes from 0 to 360, and not from −180 to 180.

    def to_user(self, points: Tensor) -> Tensor:
        x, y, z = points.unbind(-1)
        north, east = z.atan2(x.hypot(y)).rad2deg(), y.atan2(x).rad2deg()
        east = east % 360 if self.eastwards_only else east
        return torch.stack([north, east] if self.latitude_first else [east, north], -1)

    def from_user(self, values: Tensor) -> Tensor:
        north, east = values.deg2rad().unbind(-1)[:: 1 if self.latitude_first else -1]
        around = [north.cos() * east.cos(), north.cos() * east.sin(), north.sin()]
        return self.radius * torch.stack(around, -1)

    def lengths(self, differences: Tensor) -> Tensor:
        raise InputError("A start on the globe has no widths in degrees: give it places instead.")


AnyUnits = Units | Degrees


def to_user(points: Tensor, units: AnyUnits | None) -> Tensor:
    return units.to_user(points.cpu()) if units else points.cpu()


def from_user(values: Tensor, units: AnyUnits | None) -> Tensor:
    return units.from_user(values) if units else values


def velocities_to_user(points: Tensor, velocities: Tensor, units: AnyUnits | None) -> Tensor:
    if isinstance(units, Degrees):
        return torch.autograd.functional.jvp(units.to_user, points, velocities)[1]
    return units.scale * velocities if units else velocities


def user_dim(dim: int, units: AnyUnits | None) -> int:
    return 2 if isinstance(units, Degrees) else dim
