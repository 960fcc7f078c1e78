"""The measure at time 0."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import torch
from pydantic import Field
from torch import Tensor

from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import Number, Settings
from rieszflow.base.units import AnyUnits, from_user, user_dim
from rieszflow.problem.atoms import Points, weighted_atoms
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target

Coordinates = Number | list[Number]
_COLUMNS_AT_ONCE = 1000  # So that a wide table of few rows takes little memory.

Noise = Literal["none", "uniform", "gaussian"]


@dataclass(frozen=True, eq=False)
class Start:
    """Weighted atoms, each blurred by `noise` of size `widths` in each coordinate.

    With a `region`, the flow is confined to that. The start's points are then projected onto it,
    or, if it `folds`, reflected into it.
    """

    atoms: Tensor
    weights: Tensor
    noise: Noise = "none"
    widths: Tensor | None = None
    default_particles: int | None = None
    region: Region | None = None
    folds: bool = False

    @classmethod
    def at(cls, measure: Measure, target: Target | None, dim: int | None) -> "Start":
        """Atoms given in the user's units."""
        _check_dimension(measure.points.shape[1], target, dim, "init")
        return cls(from_user(measure.points, target.units if target else None), measure.weights)

    @classmethod
    def of_points(cls, points: Tensor) -> "Start":
        return cls(points, Measure.uniform(points).weights)

    @property
    def dim(self) -> int:
        return self.atoms.shape[1]

    def sample(self, count: int, generator: torch.Generator) -> Tensor:
        """Each atom gets `count` × its weight of the points, rounded up or down."""
        offset = float(torch.rand((), generator=generator)) if count % len(self.atoms) else 0.5
        points = self.atoms[draw_evenly(self.weights, count, offset)]
        if self.widths is not None:
            noise = torch.empty_like(points)
            if self.noise == "uniform":
                noise.uniform_(-1, 1, generator=generator)
            else:
                noise.normal_(generator=generator)
            points = points + self.widths * noise
        if self.region is None:
            return points
        return (
            self.region.fold(points)
            if self.folds
            else self.region.wrapped(self.region.project(points))
        )


class StartSource(Settings):
    """A choice in the `init` group. Its numbers are in the user's units."""

    @property
    def is_open(self) -> bool:
        """Whether the user left all of it to the defaults."""
        fields = type(self).model_fields.items()
        return all(
            not f.is_required() and repr(getattr(self, n)) == repr(f.default) for n, f in fields
        )

    @abstractmethod
    def resolve(self, target: Target | None, dim: int | None) -> Start:
        """The start, with what was left open taken from the target."""


class Dirac(StartSource):
    """μ₀ = δ(`center`).

    Args:
        center: A point, or one number for each coordinate. By default the target's mean, grey for
            images, and without a target the origin.

    >>> Dirac(center=[1, 2]).resolve(None, None).atoms.tolist()
    [[1.0, 2.0]]
    """

    center: Coordinates | None = None

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        space = _Space.of(target, dim, self.center)
        return _around(space.point(self.center, "center", space.centre()))


class Diracs(StartSource):
    """μ₀ = Σᵢ wᵢ δ(xᵢ). Atoms get particles in proportion to their weights.

    Args:
        points: The xᵢ.
        weights: The wᵢ, which are scaled to sum to 1. Equal by default.
        std: Above 0, each atom is a Gaussian of this width in place of a point.

    >>> Diracs(points=[0, 1], weights=[3, 1]).resolve(None, None).weights.tolist()
    [0.75, 0.25]
    """

    points: Points = [[-1.0, 0.0], [1.0, 0.0]]
    weights: list[Number] | None = None
    std: Annotated[Number, Field(ge=0)] = 0.0

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        start = Start.at(weighted_atoms(self.points, self.weights, "init"), target, dim)
        if not self.std:
            return start
        widths = Gaussian(std=self.std).resolve(target, start.dim).widths
        return replace(start, noise="gaussian", widths=widths)


class Uniform(StartSource):
    """μ₀ is uniform on the box [`low`, `high`].

    Args:
        low: A corner, or one number for each coordinate. By default the target's, or −1.
        high: The opposite corner. By default the target's, or 1.

    >>> Uniform(low=0, high=[2, 4]).resolve(None, None).atoms.tolist()
    [[1.0, 2.0]]
    """

    low: Coordinates | None = None
    high: Coordinates | None = None

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        space = _Space.of(target, dim, self.low, self.high)
        if space.units and not self.is_open:
            space.units.lengths(space.full(0))  # Raises for degrees, which have no widths.
        low, high = target.box() if target else (space.full(-1), space.full(1))
        low, high = space.point(self.low, "low", low), space.point(self.high, "high", high)
        if (low > high).any():
            raise SettingError("init.low", " must not exceed init.high in any coordinate.")
        return _around((low + high) / 2, "uniform", (high - low) / 2)


class Gaussian(StartSource):
    """μ₀ = N(`mean`, diag(`std`²)).

    Args:
        mean: A point, or one number for each coordinate. By default the target's, or 0.
        std: Likewise. By default the target's, or 1.

    >>> Gaussian(std=2).resolve(None, 3).widths.tolist()
    [2.0, 2.0, 2.0]
    """

    mean: Coordinates | None = None
    std: Coordinates | None = None

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        space = _Space.of(target, dim, self.mean, self.std)
        mean, std = _moments(target.measure) if target else (space.full(0), space.full(1))
        if self.std is not None:
            std = space.vector(self.std, "std")
            if (std < 0).any():
                raise SettingError("init.std", f"={self.std} is not allowed: it must be 0 or more.")
            std = space.units.lengths(std) if space.units else std
        return _around(space.point(self.mean, "mean", mean), "gaussian", std)


@dataclass(frozen=True)
class _Space:
    """Turns the numbers that a user gives for a start into points in the flow's units."""

    target: Target | None
    units: AnyUnits | None
    dim: int

    @classmethod
    def of(cls, target: Target | None, dim: int | None, *given: Coordinates | None) -> "_Space":
        listed = [len(value) for value in given if isinstance(value, list) and value]
        dim = target.dim if target else dim or (listed[0] if listed else 2)
        return cls(target, target.units if target else None, dim)

    def full(self, value: float) -> Tensor:
        return torch.full((self.dim,), value, dtype=torch.float64)

    def centre(self) -> Tensor:
        if self.target is None:
            return self.full(0)
        neutral = self.target.kind.neutral_point(self.dim)
        return _moments(self.target.measure)[0] if neutral is None else neutral

    def vector(self, value: Coordinates, key: str) -> Tensor:
        if not isinstance(value, list):
            return self.full(value)[: user_dim(self.dim, self.units)]
        _check_dimension(len(value), self.target, self.dim, f"init.{key}")
        return torch.tensor(value, dtype=torch.float64)

    def point(self, value: Coordinates | None, key: str, default: Tensor) -> Tensor:
        if value is None:
            return default
        return from_user(self.vector(value, key), self.units)


def _around(centre: Tensor, noise: Noise = "none", widths: Tensor | None = None) -> Start:
    return Start(centre[None], centre.new_ones(1), noise, widths)


def _moments(measure: Measure) -> tuple[Tensor, Tensor]:
    """Mean and standard deviation of each column, winsorised at 1% on each side."""
    rows, moments = draw_evenly(measure.weights, 2000), []
    for columns in measure.points.split(_COLUMNS_AT_ONCE, 1):
        ordered = (points := columns[rows]).sort(0).values
        clipped = points.clamp(ordered[20], ordered[-21]) - ordered[1000]
        moments.append(torch.stack([ordered[1000] + clipped.mean(0), clipped.std(0, correction=0)]))
    mean, deviation = torch.cat(moments, 1)
    return mean, deviation


def _check_dimension(found: int, target: Target | None, dim: int | None, key: str) -> None:
    wanted, owner = (user_dim(target.dim, target.units), "the target") if target else (dim, "dim")
    if wanted is not None and found != wanted:
        raise InputError(
            f"{key} has dimension {found}, but {owner} has dimension {wanted}: "
            f"give it {wanted} coordinates, or choose another init."
        )
