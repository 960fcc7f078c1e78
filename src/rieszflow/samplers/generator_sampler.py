"""A generator with the data that it was made for: from conditions to points."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from rieszflow.core.streams import seeded_globally
from rieszflow.data.region import Region
from rieszflow.data.target import Target
from rieszflow.domains.box import BoxRegion
from rieszflow.images.halves import SeenHalf
from rieszflow.samplers.networks.autoencoder import ImageCode
from rieszflow.samplers.networks.generator import Generator
from rieszflow.tables.conditions import Conditions


def bounds_of(target: Target, region: Region | None) -> Region | None:
    """A table's samples keep to its ranges, whatever start was named."""
    return region or (BoxRegion(*target.box()) if target.kind.confines() else None)


def features_of(
    conditions: Conditions | SeenHalf, rows: Tensor, code: object, plain: bool
) -> Tensor:
    if isinstance(conditions, Conditions):
        return conditions.features(rows, plain)
    assert isinstance(code, ImageCode)
    return code.encode(rows.to(code.tone).where(conditions.mask.to(code.tone.device), code.tone[0]))


@dataclass(frozen=True, eq=False)
class Sampler:
    generator: Generator
    target: Target
    region: Region | None

    @cached_property
    def conditions(self) -> Conditions | SeenHalf | None:
        return self.target.kind._conditions(self.target.measure.points)

    def context(self, rows: Tensor | None) -> Tensor | None:
        """What the generator is told of these observations: levels, or features."""
        if rows is None or self.conditions is None:
            return None
        if not self.generator.layout.features:
            return rows[:, 0].long()
        plain = getattr(self.generator.mixture, "embedding", None) is not None
        features = features_of(self.conditions, rows, self.generator.code, plain)
        return features.to(self.generator.bending.context.weight.device)

    def draw(self, rows: Tensor | None, count: int, dice: torch.Generator) -> Tensor:
        """`count` points for each observation, one after the other, in float64 on the CPU."""
        x, margins = self._decoded(rows, count, dice), self.generator.margins
        if rows is not None and isinstance(self.conditions, SeenHalf):
            x = rows.repeat_interleave(count, 0).where(self.conditions.mask, x)
        return self.confined(margins(x) if margins else x)

    def like(self, places: Tensor, dice: torch.Generator) -> Tensor:
        """A point for each of these rows of the target, under that row's condition."""
        return self.draw(*self._asked(places), dice)

    def unmatched(self, places: Tensor, dice: torch.Generator) -> Tensor:
        """As `like`, but before the margins and the domain."""
        return self._decoded(*self._asked(places), dice)

    def confined(self, x: Tensor) -> Tensor:
        return self._bounds.project(x) if self._bounds else x

    def _asked(self, places: Tensor) -> tuple[Tensor | None, int]:
        return (self.conditions.values[places], 1) if self.conditions else (None, len(places))

    def _decoded(self, rows: Tensor | None, count: int, dice: torch.Generator) -> Tensor:
        with seeded_globally(dice.initial_seed()):
            codes = self.generator.eval().codes(self.context(rows), count, dice)
        return self.generator.code.decode(codes).cpu().double()

    @cached_property
    def _bounds(self) -> Region | None:
        return bounds_of(self.target, self.region)
