"""Targets and starts from a user's table or array."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import BeforeValidator, Field

from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.number_columns import typed_table
from rieszflow.applications.tables.formats.options import ColumnKey, Table, TableError, TableOptions
from rieszflow.applications.tables.given_columns import (
    Parted,
    kept_weights,
    parted_frame,
    parted_table,
)
from rieszflow.applications.tables.kind import TableKind
from rieszflow.applications.tables.strata import strata
from rieszflow.base.arrays import as_points, as_weights, shaped_points
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.frames import as_numbers, column_names, frame_columns, matching_columns
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices
from rieszflow.base.units import Units, from_user
from rieszflow.problem.starts import Start, StartSource
from rieszflow.problem.target import Target, TargetSource

_UNEQUAL = 5  # The ratio of two columns' deviations beyond which D² ignores the narrower.

Standardize = bool | Literal["auto"]
Data = Annotated[Any, Field(exclude=True)]  # Kept out of config.yaml, and so out of W&B.


def _listed(columns: Any) -> Any:
    return [columns] if isinstance(columns, str | int) else columns


class TableTarget(TableOptions, TargetSource):
    """ν = Σᵢ wᵢ δ(rowᵢ) over the rows of a file.

    Args:
        path: A CSV, TSV, text, gzip, Parquet, xlsx, npy, npz or PLY file.
        columns: Names, or positions from 0. By default every column of numbers. For new rows,
            "all" also takes text, dates and gaps.
        weight: A column of weights.
        drop_bad_rows: Whether to drop rows with a missing or unreadable value, and not refuse them.
        header: Whether there is one. This and the next four are detected by default.
        skip_rows: How many lines to pass over first.
        delimiter: "comma", "semicolon", "tab", "pipe" or "whitespace".
        decimal: "point" or "comma".
        encoding: Of a text file.
        sheet: Of an xlsx file.
        key: The array of an npz file.
        standardize: Whether each column gets the same say, by its standard deviation. With
            "auto" it does where their spreads differ widely.
        within_range: Whether particles stay within each column's range.
        nearest_rows: Whether to write the real rows nearest to the particles, too.
        given: The columns that are observed, for a conditional flow. They may hold text.
        stratify: The columns whose levels keep their shares in a selection.

    >>> tuple(TableTarget(path="example:iris", columns=[0, 1]).load(10).measure.points.shape)
    (150, 2)
    """

    standardize: Standardize = "auto"
    within_range: bool = True
    nearest_rows: bool = False
    given: Annotated[list[ColumnKey] | None, BeforeValidator(_listed)] = None
    stratify: Annotated[list[ColumnKey] | None, BeforeValidator(_listed)] = None
    default_particles = 200

    def load_rows(self, n_particles: int) -> Target:
        if self.given:
            return self.load(n_particles)  # Which such a scheme then refuses.
        table = read_table(self, "target", whole=True)
        return _rows_target(table, Path(self.path).name, self._standardize, self.stratify)

    def load_described(self, n_particles: int) -> Target:
        """For a sampler, which gives its points back as rows."""
        parted, table = parted_table(self, self.given or [])
        return self._loaded(
            replace(table, values=parted.coded), _described_kind(parted), n_particles
        )

    def load(self, n_particles: int) -> Target:
        if self.given:
            return self.load_described(n_particles)
        table = read_table(self, "target")
        return self._loaded(table, TableKind(table.names), n_particles)

    def _loaded(self, table: Table, kind: TableKind, n_particles: int) -> Target:
        _refuse_strata(self.stratify)
        measure = _measure(table, f"The column {self.weight!r}")
        if self.nearest_rows and n_particles > int((measure.weights > 0).sum()):
            raise InputError(
                f"target.nearest_rows needs a row for each of {n_particles} particles, but the "
                f"table has {int((measure.weights > 0).sum())}: lower n_particles."
            )
        kind = replace(kind, is_confining=self.within_range)
        if self.nearest_rows:
            kind = replace(kind, row_numbers=torch.tensor(table.row_numbers), rows=measure.points)
        return _target(measure, Path(self.path).name, self._standardize, kind)

    @property
    def _standardize(self) -> Standardize:
        """A point cloud's axes share one unit."""
        is_cloud = Path(self.path).suffix.lower() == ".ply" and not self.columns
        return False if is_cloud and self.standardize == "auto" else self.standardize


class Samples(TargetSource):
    """ν = Σᵢ wᵢ δ(yᵢ), from Python.

    Args:
        points: Shape (M, d), as an array, a tensor or a data frame.
        weights: The wᵢ, which are scaled to sum to 1. Equal by default.
        standardize: Whether each column gets the same say, by its standard deviation. With
            "auto" those of a data frame do where their spreads differ widely.
        within_range: Whether particles stay within each column's range.
        given: For a conditional flow, each point's observation as a row of an array or a frame,
            or the names of those among the columns of `points`.
        drop_bad_rows: Whether to drop rows with a value that is not finite, such as a simulation
            that failed, and not refuse them.
        stratify: As in `select`.

    >>> Samples(points=[10.0, 30.0], standardize=True).load(2).measure.points.tolist()
    [[-1.0], [1.0]]
    """

    points: Data
    weights: Data = None
    standardize: Standardize = "auto"
    within_range: bool = True
    given: Data = None
    drop_bad_rows: bool = False
    stratify: Data = None
    default_particles = 200

    def load(self, n_particles: int) -> Target:
        if self.given is not None:
            return self.load_described(n_particles)
        _check_size(points := self.points, "target")
        weights, is_bad = self.weights, ~shaped_points(points, "target").isfinite().all(1).cpu()
        if self.drop_bad_rows and is_bad.any():
            weights = kept_weights(weights, is_bad.numpy())
            points = shaped_points(points, "target").cpu()[~is_bad]
        return self._loaded(points, weights, TableKind(column_names(self.points)))

    def load_described(self, n_particles: int) -> Target:
        """For a sampler, which gives its points back as rows."""
        _check_size(self.points, "target")
        parted = parted_frame(self.points, self.weights, self.given, self.drop_bad_rows)
        return self._loaded(
            parted.coded, parted.weights, _described_kind(parted, bool(column_names(self.points)))
        )

    def _loaded(self, points: Any, weights: Any, kind: TableKind) -> Target:
        _refuse_strata(self.stratify)
        kind = replace(kind, is_confining=self.within_range)
        return _target(_copied(points, weights, "target"), "array", self._standardize, kind)

    def load_rows(self, n_particles: int) -> Target:
        if self.given is not None:
            return self.load(n_particles)  # Which such a scheme then refuses.
        if (names := column_names(self.points)) is not None:
            originals = frame_columns(self.points)
            columns = [as_numbers(column) for column in originals]
        else:
            _check_size(self.points, "target")
            originals = list(shaped_points(self.points, "target").numpy(force=True).T)
            names, columns = [""] * len(originals), [*originals]
        try:
            table = typed_table(names, columns, TableOptions(path=""), originals)
        except TableError as error:
            raise InputError(f"target {error.cause}: give it numbers, or gaps.") from None
        weights = as_weights(self.weights, torch.from_numpy(table.values), "weights").numpy()
        table = replace(table, weights=weights)
        return _rows_target(table, "array", self._standardize, self.stratify)

    @property
    def _standardize(self) -> Standardize:
        """An array's numbers are taken to be in one unit."""
        is_array = column_names(self.points) is None
        return False if is_array and self.standardize == "auto" else self.standardize


class SampleStart(StartSource):
    """Starting points from Python; by default one particle each."""

    points: Data

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        measure = _copied(self.points, None, "init")
        return _start(measure, column_names(self.points), target, dim)


class TableStart(TableOptions, StartSource):
    """μ₀ = Σᵢ wᵢ δ(rowᵢ) over a file's rows, with columns matched to the target's by name.

    Args:
        path: The file. By default each of its rows is one particle. The other arguments say how to
            read it, as for `TableTarget`: columns, weight, drop_bad_rows, header, skip_rows,
            delimiter, decimal, encoding, sheet and key.

    >>> TableStart(path="example:iris").resolve(None, None).default_particles
    150
    """

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        table = read_table(self, "init")
        measure = _measure(table, f"The column {self.weight!r}")
        return _start(measure, table.names if table.has_header else None, target, dim)


def _start(
    measure: Measure, names: list[str] | None, target: Target | None, dim: int | None
) -> Start:
    wanted = target.kind.column_names() if target else None
    order = matching_columns(names, wanted, ("init", "target"))
    ordered = Measure(measure.points[:, order], measure.weights)
    return replace(Start.at(ordered, target, dim), default_particles=len(measure.points))


def _target(measure: Measure, source: str, standardize: Standardize, kind: TableKind) -> Target:
    if standardize == "auto" and kind.description and kind.description.is_mixed:
        standardize = True  # Codes and days have no unit in common.
    units = Units.standardising(measure) if standardize else None
    if units and standardize == "auto":
        spreads, names = units.scale, kind.names(len(units.scale))
        widest = int(spreads.argmax())
        narrowest = int(spreads.where(spreads > 0, torch.inf).argmin())
        if spreads[widest] > _UNEQUAL * spreads[narrowest]:
            notices.warning(
                f"The column {names[widest]!r} is {spreads[widest] / spreads[narrowest]:,.0f} "
                f"times as wide as {names[narrowest]!r}, so all are standardised, and D² is in "
                "those units. Set standardize to false to keep the raw ones."
            )
        else:
            units = None
    scaled = Measure(from_user(measure.points, units), measure.weights)
    return Target(scaled, source, units, kind=kind)


def _described_kind(parted: Parted, is_named: bool = True) -> TableKind:
    for fate in parted.description.fates():
        notices.warning(fate)
    names = [entry.column.name for entry in parted.description.modelled] if is_named else None
    return TableKind(names, given=parted.conditions, description=parted.description)


def _rows_target(table: Table, source: str, standardize: Standardize, stratify: Any) -> Target:
    """For a selection. A gap counts as its column's median."""
    if not table.names:
        raise InputError(f"{source} has no numbers in the chosen columns: choose some that do.")
    kind = TableKind(table.names, whole=table.whole, levels=strata(table, stratify))
    if (gaps := np.isnan(table.values)).any():
        table = replace(
            table, values=np.where(gaps, np.nan_to_num(np.nanmedian(table.values, 0)), table.values)
        )
    return _target(_measure(table, "The weights"), source, standardize, kind)


def _refuse_strata(stratify: Any) -> None:
    if stratify is not None:
        raise SettingError("target.stratify", " needs scheme=select: choose that, or drop it.")


def _check_size(values: Any, name: str) -> None:
    shape = tuple(getattr(values, "shape", ())) or (0,)
    check_size(shape[0], math.prod(shape[1:]), name, "use a subset")


def _copied(values: Any, weights: Any, name: str) -> Measure:
    _check_size(values, name)
    points = as_points(values, name).detach().to("cpu", torch.float64, copy=True)
    return Measure(points, as_weights(weights, points, "weights"))


def _measure(table: Table, weights_name: str) -> Measure:
    points = torch.from_numpy(table.values)
    return Measure(points, as_weights(table.weights, points, weights_name))
