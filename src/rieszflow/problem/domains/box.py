"""Bounds on each coordinate."""

import itertools
import math
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from pydantic import BeforeValidator
from torch import Tensor
from torch.quasirandom import SobolEngine

from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import plain_numbers
from rieszflow.base.units import Units, from_user
from rieszflow.figures.film import FAR
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target, TargetSource

Bound = Annotated[
    float | list[float | None] | dict[str, float | None] | None, BeforeValidator(plain_numbers)
]


class Box(DomainSource):
    """{x : `low` ≤ x ≤ `high`}, in the user's units. With neither, the target's ranges.

    Args:
        low: A number, one for each column, or a dictionary by column name. None is no bound.
        high: Likewise.

    >>> import rieszflow as rf
    >>> x = rf.flow(None, "minimize", 4, domain=Box(low=[0], high=[3])).particles
    >>> sorted(x.flatten().tolist())
    [0.0, 0.0, 3.0, 3.0]
    """

    low: Bound = None
    high: Bound = None

    def default_dim(self) -> int | None:
        return next((len(b) for b in (self.low, self.high) if isinstance(b, list) and b), None)

    def adapted_source(self, source: TargetSource) -> TargetSource:
        return source

    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> Region:
        if self.low is None and self.high is None:
            if target is None:
                raise InputError("domain=box has no target to take ranges from: set low or high.")
            return BoxRegion(*target.box())
        names = target.kind.names(dim) if target else [f"x{k}" for k in range(dim)]
        low = bounds_of(self.low, -math.inf, names, "domain.low")
        high = bounds_of(self.high, math.inf, names, "domain.high")
        empty = ~(low <= high) | (low == math.inf) | (high == -math.inf)
        units = target.units if target else None
        if isinstance(units, Units):  # The flow cannot move a constant column into the box.
            empty |= (units.scale == 0) & ((units.shift < low) | (units.shift > high))
        if empty.any():
            k = int(empty.int().argmax())
            raise InputError(
                f"The box is empty: no value of {names[k]!r} lies from {low[k]:g} to {high[k]:g}. "
                "Mend domain.low or domain.high."
            )
        return BoxRegion(from_user(low, units), from_user(high, units))


def bounds_of(bound: Any, default: float, names: list[str], key: str) -> Tensor:
    if isinstance(bound, dict):
        for unknown in bound.keys() - set(names):
            raise SettingError(key, f" names {unknown!r}, but the columns are {names}.")
        bound = [bound.get(name) for name in names]
    bounds = bound if isinstance(bound, list) else [bound] * len(names)
    if len(bounds) != len(names):
        raise InputError(f"{key} has {len(bounds)} bounds for {len(names)} columns: give one each.")
    return torch.tensor([default if b is None else b for b in bounds], dtype=torch.float64)


@dataclass(frozen=True, eq=False)
class BoxRegion(Region):
    """Bounds may be infinite."""

    low: Tensor
    high: Tensor
    name = "box"

    def project(self, x: Tensor) -> Tensor:
        return x.clamp(self.low.to(x), self.high.to(x))

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        blocked = torch.where(gradient > 0, x <= self.low.to(x), x >= self.high.to(x))
        return gradient.masked_fill(blocked, 0)

    def latents(self, x: Tensor, z: Tensor) -> Tensor:
        return z

    def pressed_to_boundary(self, x: Tensor, gradient: Tensor) -> Tensor:
        inwards = (x <= self.low.to(x)).double() - (x >= self.high.to(x)).double()
        return gradient.where(gradient != 0, inwards * gradient.square().mean(0).sqrt())

    @property
    def is_a_range(self) -> bool:
        return True

    def fold(self, x: Tensor) -> Tensor:
        """By reflecting. Projecting would pile the start up on the boundary."""
        low, high, nearest = self.low.to(x), self.high.to(x), self.project(x)
        width = high - low
        inside = high - ((x - low).remainder(2 * width) - width).abs()
        inside = torch.where(width.isfinite(), inside, 2 * nearest - x)
        return self.project(torch.where((width > 0) & (x != nearest), inside, x))

    def origin(self, dim: int) -> Tensor:
        return self.project(((self.low + self.high) / 2).nan_to_num(0, 0, 0)[None])

    def even_points(self, count: int, dim: int) -> Tensor | None:
        if not (self.high - self.low).isfinite().all():
            return None
        unit = SobolEngine(dim, scramble=True, seed=0).draw(count, dtype=torch.float64)
        return self.low + unit * (self.high - self.low)

    def pieces(self, dim: int) -> Tensor | None:
        ends = torch.stack([self.low, self.high], 1).cpu()
        if dim > 3 or (dim == 3 and not ends.isfinite().all()):
            return None
        ends = ends.nan_to_num(0, FAR, -FAR)
        if dim == 1:
            return ends.view(2, 1, 1)
        corners = list(itertools.product((0, 1), repeat=dim))
        edges = [(a, b) for a, b in itertools.combinations(corners, 2) if math.dist(a, b) == 1]
        return ends[torch.arange(dim), torch.tensor(edges)]

    def on(self, device: torch.device) -> Region:
        return type(self)(self.low.to(device), self.high.to(device))
