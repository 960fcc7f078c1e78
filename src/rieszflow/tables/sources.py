"""Targets and starts from a user's table or array."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa
import torch
from pydantic import BeforeValidator, Field

from rieszflow.core.arrays import as_points, as_weights, shaped_points
from rieszflow.core.clouds import Measure
from rieszflow.core.errors import InputError
from rieszflow.core.frames import as_numbers, column_names, frame_columns, matching_columns
from rieszflow.core.limits import check_size
from rieszflow.core.settings import notices
from rieszflow.core.units import Units, from_user
from rieszflow.data.starts import Start, StartSource
from rieszflow.data.target import Target, TargetSource
from rieszflow.tables.columns import Category, described_column
from rieszflow.tables.conditions import Conditions
from rieszflow.tables.formats.files import read_table
from rieszflow.tables.formats.number_columns import typed_table
from rieszflow.tables.formats.options import ColumnKey, Table, TableError, TableOptions
from rieszflow.tables.given_columns import parted_frame, parted_table
from rieszflow.tables.kind import TableKind

_UNEQUAL = 5  # The ratio of two columns' deviations beyond which D² ignores the narrower.
_MOST_STRATA = 32  # Levels of a category whose shares a selection keeps.

Standardize = bool | Literal["auto"]
Data = Annotated[Any, Field(exclude=True)]  # Kept out of config.yaml, and so out of W&B.


def _listed(columns: Any) -> Any:
    return [columns] if isinstance(columns, str | int) else columns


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
        standardize: Whether each column gets the same say, by its standard deviation. With
            "auto" it does where their spreads differ widely.
        within_range: Whether particles stay within each column's range.
        nearest_rows: Whether to write the real rows nearest to the particles, too.
        given: The columns that are observed, for a conditional flow. They may hold text.

    >>> tuple(TableTarget(path="example:iris", columns=[0, 1]).load(10).measure.points.shape)
    (150, 2)
    """

    standardize: Standardize = "auto"
    within_range: bool = True
    nearest_rows: bool = False
    given: Annotated[list[ColumnKey] | None, BeforeValidator(_listed)] = None
    default_particles = 200

    def load_rows(self, n_particles: int) -> Target:
        if self.given:
            return self.load(n_particles)  # Which such a scheme then refuses.
        table = read_table(self, "target", whole=True)
        return _rows_target(table, Path(self.path).name, self.standardize)

    def load(self, n_particles: int) -> Target:
        table, given = (
            parted_table(self, self.given) if self.given else (read_table(self, "target"), None)
        )
        measure = _measure(table, f"The column {self.weight!r}")
        if self.nearest_rows and n_particles > int((measure.weights > 0).sum()):
            raise InputError(
                f"target.nearest_rows needs a row for each of {n_particles} particles, but the "
                f"table has {int((measure.weights > 0).sum())}: lower n_particles."
            )
        kind = TableKind(table.names, is_confining=self.within_range, given=given)
        if self.nearest_rows:
            kind = replace(kind, row_numbers=torch.tensor(table.row_numbers), rows=measure.points)
        return _target(measure, Path(self.path).name, self.standardize, kind)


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

    >>> Samples(points=[10.0, 30.0], standardize=True).load(2).measure.points.tolist()
    [[-1.0], [1.0]]
    """

    points: Data
    weights: Data = None
    standardize: Standardize = "auto"
    within_range: bool = True
    given: Data = None
    drop_bad_rows: bool = False
    default_particles = 200

    def load(self, n_particles: int) -> Target:
        points, weights = self.points, self.weights
        names, observed = column_names(points), None
        if self.given is not None:
            points, names, observed = parted_frame(points, self.given)
        _check_size(points, "target")
        values = shaped_points(points, "target").detach().cpu()
        is_bad = ~values.isfinite().all(1).numpy()
        is_bad |= observed.bad_rows() if observed else False
        if is_bad.any() and self.drop_bad_rows and not is_bad.all():
            notices.warning(
                f"Dropped {is_bad.sum():,} of {len(is_bad):,} rows, which are not finite."
            )
            weights = None if weights is None else as_weights(weights, values, "weights")[~is_bad]
            points, observed = values[~is_bad], observed and observed.without(is_bad)
        try:
            shape = tuple(getattr(self.given, "shape", ()))[1:]
            given = Conditions.of(observed, shape) if observed else None
            points = as_points(points, "target")
        except InputError as error:
            way = " To drop such rows, give rf.measures.Samples(points=…, drop_bad_rows=True)."
            raise InputError(f"{error}{way * bool(is_bad.any())}") from None
        measure = _copied(points, weights, "target")
        kind = TableKind(names, is_confining=self.within_range, given=given)
        return _target(measure, "array", self._standardize, kind)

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
        return _rows_target(replace(table, weights=weights), "array", self._standardize)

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


def _rows_target(table: Table, source: str, standardize: Standardize) -> Target:
    """For a selection. A gap counts as its column's median, and having one as a category."""
    text = table.whole
    assert text is not None
    names, strata = text.header or [f"x{k}" for k in range(text.cells.num_columns)], []
    most, kept = min(_MOST_STRATA, len(text.cells) / 2), []
    for place in text.others:
        column = described_column(names[place], text.cells[place])
        if isinstance(column, Category) and 1 < len(column.levels) <= most:
            kept.append(repr(column.name))
            # Numbered as they appear, so that renaming a level changes no selection.
            strata.append(pa.array(column.encode(text.cells[place])).dictionary_encode().indices)
    if kept:
        notices.warning(f"The shares of the categories in {', '.join(kept)} are kept.")
    if (gaps := np.isnan(table.values)).any():
        notices.warning(f"{gaps.any(1).sum():,} rows have gaps. They stay, and keep their share.")
        table = replace(table, values=np.where(gaps, np.nanmedian(table.values, 0), table.values))
        strata += [*np.unique(gaps.T[gaps.any(0)], axis=0)]
    levels = [torch.from_numpy(np.asarray(codes).astype(np.int64)) for codes in strata]
    kind = TableKind(table.names, whole=text, levels=levels)
    return _target(_measure(table, "The weights"), source, standardize, kind)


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
