"""Targets given by a formula: atoms, outlines, and mixtures of other targets."""

import math
from typing import Annotated, Literal

import torch
from pydantic import Field

from rieszflow.core.arrays import as_points, as_weights
from rieszflow.core.clouds import Measure
from rieszflow.core.errors import InputError
from rieszflow.core.frames import matching_columns
from rieszflow.core.limits import check_size
from rieszflow.core.settings import Count, Number, Positive
from rieszflow.core.units import to_user
from rieszflow.measures.target import Target, TargetSource

Points = list[list[Number]] | list[Number]


def weighted_atoms(points: Points, weights: list[float] | None, group: str) -> Measure:
    atoms = as_points(points, f"{group}.points")
    return Measure(atoms, as_weights(weights, atoms, f"{group}.weights"))


class Atoms(TargetSource):
    """Σ wᵢ δ(pointsᵢ)."""

    points: Points
    weights: list[Number] | None = None

    def load(self, n_particles: int) -> Target:
        return Target(weighted_atoms(self.points, self.weights, "target"), "atoms")


class Outline(TargetSource):
    """The uniform measure on a circle, or on the boundary of a square."""

    shape: Literal["circle", "square"] = "circle"
    radius: Positive = 1.0
    center: tuple[Number, Number] = (0.0, 0.0)
    n_points: Count = 2000

    def load(self, n_particles: int) -> Target:
        check_size(self.n_points, 2, "The outline", "lower n_points")
        turn = (torch.arange(self.n_points, dtype=torch.float64) + 0.5) / self.n_points
        if self.shape == "circle":
            points = torch.exp(2j * math.pi * turn)
        else:
            side = (4 * turn).floor()
            points = (1 + 1j * (2 * (4 * turn - side) - 1)) * torch.exp(0.5j * math.pi * side)
        placed = self.radius * torch.view_as_real(points) + turn.new_tensor(self.center)
        return Target(Measure.uniform(placed), self.shape)


class Mixture(TargetSource):
    """Σ αᵢ μᵢ over any targets; a measure set to None is left out."""

    measures: Annotated[dict[str, TargetSource | None], Field(min_length=1)]
    weights: list[Number] | None = None

    def load(self, n_particles: int) -> Target:
        targets = [source.load(n_particles) for source in self.measures.values() if source]
        dims = [target.dim for target in targets]
        if len(set(dims)) != 1:
            raise InputError(f"target.measures have dimensions {dims}: give them one dimension.")
        if self.weights is not None and len(self.weights) != len(targets):
            raise InputError(
                f"target.weights has {len(self.weights)} entries, but there are {len(targets)} "
                "measures: give one weight a measure."
            )
        shares = as_weights(self.weights, torch.empty(len(targets)), "target.weights").tolist()
        names, measures = next(filter(None, (t.kind.column_names() for t in targets)), None), []
        for target in targets:
            own = target.kind.column_names()
            order = matching_columns(own, names, (target.source, "the first table"))
            points = to_user(target.measure.points, target.units)[:, order]
            measures.append(Measure(points, target.measure.weights))
        parts = tuple(zip(shares, measures, strict=True))
        mixed = Measure(
            torch.cat([measure.points for measure in measures]),
            torch.cat([share * measure.weights for share, measure in parts]),
        )
        return Target(mixed, " + ".join(target.source for target in targets), parts=parts)
