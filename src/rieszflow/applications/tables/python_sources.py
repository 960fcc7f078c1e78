"""A target from a data frame, or from an array that has options."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.formats.number_columns import typed_table
from rieszflow.applications.tables.formats.options import TableOptions
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.formats.table import Table, point_out_row_counter
from rieszflow.applications.tables.kind import TableKind
from rieszflow.applications.tables.loading import (
    SamplerTable,
    Standardize,
    TableSource,
    given_position,
)
from rieszflow.applications.tables.observations import observed_sheet
from rieszflow.base.arrays import normalised, shaped_points, shaped_weights
from rieszflow.base.errors import InputError
from rieszflow.base.frames import as_numbers, column_names
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices
from rieszflow.problem.arrays import Data
from rieszflow.problem.target import Target

_DROP = " To drop such rows, give rf.measures.Samples(points=…, drop_bad_rows=True)."


class Samples(TableSource):
    """ν = Σᵢ wᵢ δ(yᵢ), from Python.

    Args:
        points: Shape (M, d), as an array, a tensor or a data frame.
        weights: The wᵢ, which are scaled to sum to 1. Equal by default.
        standardize: Whether each column gets the same say, by its standard deviation. With
            "auto" those of a data frame do where their spreads differ widely.
        within_range: Whether particles stay within each column's range. By default they do if the
            start is the default one, and the functional a distance to the target.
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
    within_range: bool | None = None
    given: Data = None
    drop_bad_rows: bool = False
    stratify: Data = None

    @property
    def _name(self) -> str:
        return "array"

    @property
    def _has_one_unit(self) -> bool:
        return column_names(self.points) is None

    def _read(self, whole: bool) -> Table:
        table = _table(self.points, self.weights, "target", whole)
        if whole:  # No row is dropped, as a selection names rows by their positions.
            _refuse(table, np.isinf(table.values) | np.isnan(table.values).all(0), "target")
            point_out_row_counter(table)
            return table
        return self._without(table, ~np.isfinite(table.values))

    def _read_for_sampler(self) -> SamplerTable:
        """The observations are beside the points, or named among them. A frame may have gaps."""
        table = _table(self.points, self.weights, "target", whole=True)
        names, is_frame = table.sheet.cells.column_names, table.sheet.has_header
        keys = [self.given] if isinstance(self.given, str) else self.given
        given, observed = list[int](), None
        is_list = is_frame and isinstance(keys, list) and len(keys) < len(names) < len(table.values)
        if is_list and all(isinstance(key, str) for key in keys):
            given = [given_position(key, names) for key in keys]
            observed = observed_sheet(table.sheet.cells.select(given), is_many=True)
        elif self.given is not None:
            observed = observed_sheet(self.given, is_many=True)
            if (count := len(observed.cells)) != (rows := len(table.values)):
                raise InputError(f"given has {count:,} rows for {rows:,} points: give one each.")
        is_unusable = np.zeros(len(table.values), bool)
        for numbers in map(as_numbers, observed.cells.columns if observed else ()):
            is_unusable |= False if numbers is None else ~np.isfinite(numbers)
        may_have_gaps = is_frame and not self.drop_bad_rows
        bad = np.isinf(table.values) if may_have_gaps else ~np.isfinite(table.values)
        table, conditions = self._without(table, bad, is_unusable), None
        if observed:
            shape = tuple(getattr(self.given, "shape", ()))[1:]
            try:
                kept = replace(observed, cells=observed.cells.take(table.row_numbers - 1))
                conditions = Conditions.of(kept, shape)
            except InputError as error:
                raise InputError(f"{error}{_DROP * bool(is_unusable.any())}") from None
        is_whole = bool({*table.others} - {*given} or np.isnan(table.values).any())
        return SamplerTable(table, [*range(len(names))], is_whole, conditions, given)

    def _without(self, table: Table, bad: np.ndarray, also: np.ndarray | bool = False) -> Table:
        """Refuses the `bad` values, or drops their rows and `also` those."""
        if not self.drop_bad_rows:
            _refuse(table, bad, "target", _DROP)
            return table
        if (rows := np.asarray(bad.any(1) | also)).all():
            raise InputError("Each row of target has a value that is not finite: mend that column.")
        if rows.any():
            notices.warning(f"Dropped {rows.sum():,} of {len(rows):,} rows, which are not finite.")
        return table.filter(~rows) if rows.any() else table

    def _to_move(self, table: Table, values: np.ndarray, kind: TableKind, count: int) -> Target:
        kind = kind if table.sheet.has_header else replace(kind, columns=None)
        return super()._to_move(table, values, kind, count)


def _table(points: Any, weights: Any, name: str, whole: bool) -> Table:
    """Only `whole` rows may hold more than numbers."""
    shape = tuple(getattr(points, "shape", ())) or (0,)
    check_size(shape[0], math.prod(shape[1:]), name, "use a subset")
    if column_names(points) is None:
        sheet = Sheet.of_columns(shaped_points(points, name).numpy(force=True).T)
    elif not math.prod(shape):
        raise InputError(f"{name} has no rows or no columns: give it some.")
    else:
        sheet = Sheet.of_frame(points)
    table = typed_table(sheet, TableOptions(path=""), whole=True)
    for k in () if whole else table.others:
        raise InputError(
            f"{name} has the column {sheet.names[k]!r} of {sheet.cells[k].type} values, but must "
            "hold real numbers: drop it, or encode it."
        )
    if weights is None:
        return table
    weights = shaped_weights(weights, torch.from_numpy(table.values), "weights").detach()
    normalised(weights, "weights")  # This refuses bad ones by their argument's name.
    return replace(table, weights=weights.numpy())


def _refuse(table: Table, bad: np.ndarray, name: str, hint: str = "") -> None:
    for row, k in np.argwhere(bad)[:1]:
        label, value = repr(table.names[k]) if table.sheet.has_header else k, table.values[row, k]
        raise InputError(f"{name}[{row}, {label}] is {value}: drop or fill it.{hint}")
