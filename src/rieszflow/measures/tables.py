"""Targets and starts from a user's table or array."""

import math
from pathlib import Path
from typing import Any

import torch

from rieszflow.core.arrays import as_points, as_weights
from rieszflow.core.clouds import Measure
from rieszflow.core.errors import InputError
from rieszflow.core.frames import column_names, matching_columns
from rieszflow.core.limits import check_size
from rieszflow.core.units import Units, from_user
from rieszflow.measures.kinds import Kind, TableKind
from rieszflow.measures.starts import Start, StartSource
from rieszflow.measures.target import Target, TargetSource
from rieszflow.readers.options import Table, TableOptions
from rieszflow.readers.tables import read_table


class TableTarget(TableOptions, TargetSource):
    """The rows of a file. `nearest_rows` also asks for the real rows nearest to the particles."""

    standardize: bool = False
    nearest_rows: bool = False
    default_particles = 200

    def load(self, n_particles: int) -> Target:
        table = read_table(self, "target")
        measure = _measure(table, f"The column {self.weight!r}")
        if self.nearest_rows and n_particles > int((measure.weights > 0).sum()):
            raise InputError(
                f"target.nearest_rows needs a row for each of {n_particles} particles, but the "
                f"table has {int((measure.weights > 0).sum())}: lower n_particles."
            )
        kind = TableKind(table.names)
        if self.nearest_rows:
            kind = TableKind(table.names, torch.from_numpy(table.row_numbers), measure.points)
        return _target(measure, Path(self.path).name, self.standardize, kind)


class Samples(TargetSource):
    """Points from Python, of shape (M, d), as an array, a tensor or a data frame."""

    points: Any
    weights: Any = None
    standardize: bool = False
    default_particles = 200

    def load(self, n_particles: int) -> Target:
        measure, names = _copied(self.points, self.weights, "target"), column_names(self.points)
        return _target(measure, "array", self.standardize, TableKind(names) if names else Kind())


class SampleStart(StartSource):
    """Starting points from Python; by default one particle each."""

    points: Any

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        measure = _copied(self.points, None, "init")
        return _start(measure, column_names(self.points), target, dim)


class TableStart(TableOptions, StartSource):
    """The rows of a file; by default one particle a row."""

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        table = read_table(self, "init")
        measure = _measure(table, f"The column {self.weight!r}")
        return _start(measure, table.names if table.has_header else None, target, dim)


def _start(
    measure: Measure, names: list[str] | None, target: Target | None, dim: int | None
) -> Start:
    order = matching_columns(
        names, target.kind.column_names() if target else None, ("init", "target")
    )
    ordered = Measure(measure.points[:, order], measure.weights)
    return Start.at(ordered, target, dim, default_particles=len(measure.points))


def _target(measure: Measure, source: str, standardize: bool, kind: Kind) -> Target:
    units = Units.standardising(measure) if standardize else None
    return Target(
        Measure(from_user(measure.points, units), measure.weights), source, units, kind=kind
    )


def _copied(values: Any, weights: Any, name: str) -> Measure:
    shape = tuple(getattr(values, "shape", ())) or (0,)
    check_size(shape[0], math.prod(shape[1:]), name, "use a subset")
    points = as_points(values, name).detach().to("cpu", torch.float64, copy=True)
    return Measure(points, as_weights(weights, points, "weights"))


def _measure(table: Table, weights_name: str) -> Measure:
    points = torch.from_numpy(table.values)
    return Measure(points, as_weights(table.weights, points, weights_name))
