"""Targets given by a formula: atoms, outlines, and mixtures of other targets."""

import math
from typing import Annotated, Literal

import torch
from pydantic import Field

from rieszflow.base.arrays import as_points, as_weights
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError
from rieszflow.base.frames import matching_columns
from rieszflow.base.limits import check_size
from rieszflow.base.settings import Count, Number, Positive
from rieszflow.base.units import to_user
from rieszflow.problem.target import Target, TargetSource, in_raw_units

Points = list[list[Number]] | list[Number]


def weighted_atoms(points: Points, weights: list[float] | None, group: str) -> Measure:
    atoms = as_points(points, f"{group}.points")
    return Measure(atoms, as_weights(weights, atoms, f"{group}.weights"))


class Atoms(TargetSource):
    """ν = Σᵢ wᵢ δ(yᵢ).

    Args:
        points: The yᵢ, as a list of rows, or of numbers on a line.
        weights: The wᵢ, which are scaled to sum to 1. Equal by default.

    >>> Atoms(points=[0, 1], weights=[3, 1]).load(8).measure.weights.tolist()
    [0.75, 0.25]
    """

    points: Points
    weights: list[Number] | None = None

    def load(self, n_particles: int) -> Target:
        return Target(weighted_atoms(self.points, self.weights, "target"), "atoms")


class Outline(TargetSource):
    """The uniform measure on {y : ‖y − `center`‖ = `radius`}, in the 2-norm or the maximum norm.

    Args:
        shape: "circle" or "square".
        radius: Half of its width.
        center: Its place in the plane.
        n_points: The number of equally spaced points that stand for it.

    >>> round(Outline(radius=2).load(8).measure.points[0].norm().item(), 6)
    2.0
    """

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
    """ν = Σᵢ αᵢ μᵢ over any targets. Tables among them are matched by column name.

    Args:
        measures: The μᵢ by name. One that is set to None is left out.
        weights: The αᵢ, which are scaled to sum to 1. Equal by default.

    >>> both = Mixture(measures={"a": Atoms(points=[0]), "b": Atoms(points=[1, 2])})
    >>> both.load(8).measure.weights.tolist()
    [0.5, 0.25, 0.25]
    """

    measures: Annotated[dict[str, TargetSource | None], Field(min_length=1)]
    weights: list[Number] | None = None

    def load(self, n_particles: int) -> Target:
        # Measures are mixed in the user's units, so none may be standardised by itself.
        targets = [in_raw_units(s).load(n_particles) for s in self.measures.values() if s]
        dims = [target.dim for target in targets]
        if len(set(dims)) != 1:
            raise InputError(f"target.measures have dimensions {dims}: give them one dimension.")
        if self.weights is not None and len(self.weights) != len(targets):
            raise InputError(
                f"target.weights has {len(self.weights)} entries, but there are {len(targets)} "
                "measures: give one weight a measure."
            )
        alphas = as_weights(self.weights, torch.empty(len(targets)), "target.weights").tolist()
        names, measures = next(filter(None, (t.kind.column_names() for t in targets)), None), []
        for target in targets:
            columns = target.kind.column_names()
            order = matching_columns(columns, names, (target.source, "the first table"))
            points = to_user(target.measure.points, target.units)[:, order]
            measures.append(Measure(points, target.measure.weights))
        parts = tuple(zip(alphas, measures, strict=True))
        mixed = Measure(
            torch.cat([measure.points for measure in measures]),
            torch.cat([alpha * measure.weights for alpha, measure in parts]),
        )
        return Target(mixed, " + ".join(target.source for target in targets), parts=parts)
