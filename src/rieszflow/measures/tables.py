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
    """ν = Σᵢ wᵢ δ(rowᵢ) over the rows of a file.

    Args:
        path: A CSV, TSV, text, gzip, Parquet, xlsx, npy or npz file.
        columns: Names, or positions from 0. By default every column of numbers.
        weight: A column of weights.
        drop_bad_rows: Whether to drop rows with a missing or unreadable value, and not refuse them.
        header: Whether there is one. This and the next four are detected by default.
        skip_rows: How many lines to pass over first.
        delimiter: "comma", "semicolon", "tab", "pipe" or "whitespace".
        decimal: "point" or "comma".
        encoding: Of a text file.
        sheet: Of an xlsx file.
        key: The array of an npz file.
        standardize: Whether each column gets the same say, by its standard deviation.
        nearest_rows: Whether to write the real rows nearest to the particles, too.

    >>> from importlib.resources import files
    >>> iris = str(files("mlxtend") / "data/data/iris.csv.gz")
    >>> tuple(TableTarget(path=iris, columns=[0, 1]).load(10).measure.points.shape)
    (150, 2)
    """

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
    """ν = Σᵢ wᵢ δ(yᵢ), from Python.

    Args:
        points: Shape (M, d), as an array, a tensor or a data frame.
        weights: The wᵢ, which are scaled to sum to 1. Equal by default.
        standardize: Whether each column gets the same say, by its standard deviation.

    >>> Samples(points=[10.0, 30.0], standardize=True).load(2).measure.points.tolist()
    [[-1.0], [1.0]]
    """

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
    """μ₀ = Σᵢ wᵢ δ(rowᵢ) over a file's rows, with columns matched to the target's by name.

    Args:
        path: The file. By default each of its rows is one particle. The other arguments say how to
            read it, as for `TableTarget`: columns, weight, drop_bad_rows, header, skip_rows,
            delimiter, decimal, encoding, sheet and key.

    >>> from importlib.resources import files
    >>> iris = str(files("mlxtend") / "data/data/iris.csv.gz")
    >>> TableStart(path=iris).resolve(None, None).default_particles
    150
    """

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
