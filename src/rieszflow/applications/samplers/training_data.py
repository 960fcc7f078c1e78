"""A target as a generator sees it. It hides which kind of data that is."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor

from rieszflow.applications.image_sets.kind import ImageKind
from rieszflow.applications.samplers.observed_columns import ObservedColumns
from rieszflow.applications.samplers.seen_half import SeenHalf
from rieszflow.applications.tables.description import Description
from rieszflow.applications.tables.kind import TableKind
from rieszflow.applications.tables.rule_search import find_rules
from rieszflow.applications.tables.rules import Rule
from rieszflow.base.clouds import on_host
from rieszflow.base.streams import stream
from rieszflow.base.units import from_user, to_user
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.problem.domains.region import Region
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.target import Target

Condition = ObservedColumns | SeenHalf

_LEVEL_WIDTH = 0.5  # Codes are 1 apart, so a Gaussian that is fitted to one seldom meets another.


class TrainingData:
    def __init__(self, target: Target, region: Region | None) -> None:
        self.target, self.measure, self.region = target, target.measure, region
        self.is_table = isinstance(target.kind, TableKind)
        self.images = target.kind if isinstance(target.kind, ImageKind) else None
        # A table's samples keep to its ranges, whatever start was named.
        self.bounds = region or (BoxRegion(*target.box()) if target.kind.confines() else None)
        if isinstance(self.bounds, BoxRegion) and self._margins.any():
            low, high = on_host(self.bounds.low, self.bounds.high)
            self.bounds = BoxRegion(low - self._margins / 2, high + self._margins / 2)
        self.condition = condition_of(target)

    @classmethod
    def of(cls, energy: Energy) -> "TrainingData":
        """Made once for all steps of a run."""
        target, key = energy.scene.target, (cls, energy.region)
        if key not in target.measure.cache:
            target.measure.cache[key] = cls(target, energy.region)
        return target.measure.cache[key]

    @cached_property
    def description(self) -> Description:
        """Of a table. Only runs from format 5 on, of the built-in sources, bring their own."""
        kind = self.target.kind
        assert isinstance(kind, TableKind)
        if kind.description:
            return kind.description
        rows = to_user(self.measure.points, self.target.units).numpy()
        return Description.of_points(rows, kind.columns)

    @cached_property
    def smoothed(self) -> Tensor:
        """The points, with each code of a category spread out, so that it has a density."""
        if not self._margins.any():
            return self.measure.points
        noise = torch.rand(self.measure.points.shape, generator=stream("smoothed")) - 0.5
        return self.measure.points + noise * self._margins

    @cached_property
    def _margins(self) -> Tensor:
        """The widths of that spread, in the flow's units."""
        known = getattr(self.target.kind, "description", None)
        if not (known and any(own.levels for own in known.modelled)):
            return torch.zeros(())
        widths = torch.tensor([_LEVEL_WIDTH * bool(own.levels) for own in known.modelled]).double()
        return self.target.units.lengths(widths) if self.target.units else widths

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
        return self.description.decode(values) if self.is_table else values

    def given_back(self, x: Tensor) -> Tensor:
        """As `rounded`, except for rows that would so leave the domain."""
        rounded, units = self.rounded(x), self.target.units
        if self.region is None or not self.is_table:
            return rounded
        moved = from_user(rounded, units)
        stays = torch.isclose(self.region.project(moved), moved, 1e-12, 1e-12).all(1, keepdim=True)
        return rounded.where(stays, to_user(x, units))

    def found_rules(self) -> list[Rule]:
        """Not on a surface, which rounded rows would leave."""
        if not (self.is_table and isinstance(self.region, BoxRegion | None)):
            return []
        rows = to_user(self.measure.points[self.measure.weights > 0], self.target.units)
        return find_rules(self.description, rows)

    def ruled(self, x: Tensor, rules: Sequence[Rule]) -> tuple[Tensor, Tensor]:
        """The rows with the columns that follow from others, and which break a rule or a bound."""
        description, units = self.description, self.target.units
        rows = description.with_gaps(self.given_back(x))
        for rule in rules:
            rule.impose(rows)
        coded = description.decode(rows)
        x, rows = from_user(coded, units), description.with_gaps(coded)
        is_outside = ~torch.isclose(self.confined(x), x, 1e-9, 1e-9).all(1)
        return x, is_outside | torch.stack([rule.is_broken(rows) for rule in rules]).any(0)


def condition_of(target: Target) -> Condition | None:
    kind, table = target.kind, None
    if isinstance(kind, ImageKind):
        if kind.seen:
            return SeenHalf(kind.seen, kind.image_shape, target.measure.points)
        table = kind.labels
    elif isinstance(kind, TableKind):
        table = kind.given
    return ObservedColumns(table) if table else None
