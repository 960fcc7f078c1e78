"""A target as a generator sees it. It hides which kind of data that is."""

from functools import cached_property

import torch
from torch import Tensor

from rieszflow.core.clouds import on_host
from rieszflow.core.units import from_user, to_user
from rieszflow.data.region import Region
from rieszflow.data.target import Target
from rieszflow.domains.box import BoxRegion
from rieszflow.functionals.energy import Energy
from rieszflow.images.kind import ImageKind
from rieszflow.samplers.observed_columns import ObservedColumns
from rieszflow.samplers.seen_half import SeenHalf
from rieszflow.tables.columns import Column, decoded_rows, described_column
from rieszflow.tables.kind import TableKind

Condition = ObservedColumns | SeenHalf


class TrainingData:
    def __init__(self, target: Target, region: Region | None) -> None:
        self.target, self.measure, self.region = target, target.measure, region
        self.images = target.kind if isinstance(target.kind, ImageKind) else None
        # A table's samples keep to its ranges, whatever start was named.
        self.bounds = region or (BoxRegion(*target.box()) if target.kind.confines() else None)
        self.condition = condition_of(target)

    @classmethod
    def of(cls, energy: Energy) -> "TrainingData":
        """Made once for all steps of a run."""
        target, key = energy.scene.target, (cls, energy.region)
        if key not in target.measure.cache:
            target.measure.cache[key] = cls(target, energy.region)
        return target.measure.cache[key]

    @cached_property
    def columns(self) -> list[Column]:
        """Of a table; other kinds of data have none."""
        if not isinstance(kind := self.target.kind, TableKind):
            return []
        rows = to_user(self.measure.points, self.target.units).numpy()
        return [*map(described_column, kind.names(rows.shape[1]), rows.T)]

    def confined(self, x: Tensor) -> Tensor:
        return self.bounds.project(x) if self.bounds else x

    @cached_property
    def empty_walls(self) -> BoxRegion | None:
        """The bounds on which the data has no atom, such as those of its own range."""
        if not isinstance(self.bounds, BoxRegion) or self.images:
            return None
        x, (low, high) = self.measure.points, on_host(self.bounds.low, self.bounds.high)
        is_empty = [(x == wall).sum(0) <= 1 for wall in (low, high)]
        return BoxRegion(low.where(is_empty[0], -torch.inf), high.where(is_empty[1], torch.inf))

    def reflected(self, x: Tensor) -> Tensor:
        return self.empty_walls.fold(x) if self.empty_walls else x

    def rounded(self, x: Tensor) -> Tensor:
        """In the user's units, and on values that the columns can hold."""
        values = to_user(x, self.target.units)
        return decoded_rows(self.columns, values) if self.columns else values

    def given_back(self, x: Tensor) -> Tensor:
        """As `rounded`, except for rows that would so leave the domain."""
        rounded, units = self.rounded(x), self.target.units
        if self.region is None or not self.columns:
            return rounded
        moved = from_user(rounded, units)
        stays = torch.isclose(self.region.project(moved), moved, 1e-12, 1e-12).all(1, keepdim=True)
        return rounded.where(stays, to_user(x, units))


def condition_of(target: Target) -> Condition | None:
    kind, table = target.kind, None
    if isinstance(kind, ImageKind):
        if kind.seen:
            return SeenHalf(kind.seen, kind.image_shape, target.measure.points)
        table = kind.labels
    elif isinstance(kind, TableKind):
        table = kind.given
    return ObservedColumns(table) if table else None
