"""Splits a table into the columns to generate, and those that are given."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.description import Description, listed
from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.number_columns import position, unique_names
from rieszflow.applications.tables.formats.options import ColumnKey, Table, TableOptions
from rieszflow.applications.tables.formats.parquet import index_names
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.observations import Observations
from rieszflow.base.arrays import as_weights, shaped_points
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.frames import as_numbers, column_names
from rieszflow.base.settings import notices

_ALL = "For whole rows, with their text, dates and gaps, set target.columns=all."
_DROP = " To drop such rows, give rf.measures.Samples(points=…, drop_bad_rows=True)."


class Parted(NamedTuple):
    description: Description
    coded: np.ndarray
    weights: Any
    conditions: Conditions | None


def parted_table(options: TableOptions, given: list[ColumnKey]) -> tuple[Parted, Table]:
    """Without `columns`, only those of numbers are generated, and they may have no gaps."""
    if options.named:
        both = [*options.named, *(column for column in given if column not in options.named)]
        options = options.model_copy(update={"columns": both})
    try:
        table = read_table(options, "target", whole=bool(given or options.columns))
    except InputError as error:
        may_help = not options.columns and re.search(
            "is missing|is not a finite|of numbers", str(error)
        )
        raise InputError(f"{error} {_ALL}" if may_help else str(error)) from None
    sheet = table.sheet or Sheet.of_array(table.values, table.names)
    names = unique_names(sheet.cells.column_names)
    everything = file_columns(table) if given else {}
    observed = [_name(column, [*everything]) for column in given]
    usable = [k for k, name in enumerate(names) if name not in index_names(sheet.cells)]
    if options.weight is not None and table.sheet:
        usable.remove(position(options.weight, names, "weight"))
    if options.named and table.sheet:
        usable = [position(column, names, "columns") for column in options.named]
    places = [k for k in usable if options.columns or names[k] in (*table.names, *observed)]
    if len(set(observed)) < len(observed) or {*observed} >= {names[k] for k in places}:
        raise InputError("target.given must name each condition once, and leave some columns.")
    if unused := [names[k] for k in usable if k not in places]:
        notices.warning(f"New rows will lack {listed(unused)}. {_ALL}")
    if not options.columns and (gaps := np.argwhere(np.isnan(table.values))).size:
        row, column = gaps[0]
        raise InputError(
            f"{options.path} row {table.row_numbers[row]}, column {table.names[column]!r}: the "
            f"value is missing. Mend it, or set target.drop_bad_rows=true. {_ALL}"
        )
    own, conditions = [names[k] for k in places], None
    if given:
        conditions = Conditions.of(Observations(observed, [everything[name] for name in observed]))
    read = dict(zip(table.names, table.values.T, strict=True))
    numbers = {k: read[name] for k, name in enumerate(own) if name in read}
    roles = {own.index(name): k for k, name in enumerate(observed) if name in own}
    described = Description.of(sheet.select(places), options.takes_all, numbers, roles, conditions)
    return Parted(*described, table.weights, conditions), table


def parted_frame(points: Any, weights: Any, given: Any, drops: bool) -> Parted:
    """The observations are beside the points, or named among them. A frame may have gaps."""
    names, named = column_names(points), [given] if isinstance(given, str) else given
    if names is None:
        sheet = Sheet.of_array(shaped_points(points, "target").numpy(force=True))
    elif not (names and len(points)):
        raise InputError("target has no rows or no columns: give it some.")
    else:
        sheet = Sheet.of_frame(points)
    roles, observed = dict[int, int](), None
    is_list = isinstance(named, list) and len(named) < len(names or ()) < len(points)
    if names and is_list and all(isinstance(name, str) for name in named):
        roles = {names.index(_name(name, names)): k for k, name in enumerate(named)}
        observed = Observations.of(sheet.cells.select([*roles]), is_many=True)
    elif given is not None:
        observed = Observations.of(given, is_many=True)
        if (count := len(observed.values[0])) != len(points):
            raise InputError(f"given has {count:,} rows for {len(points):,} points: give one each.")
    is_bad = observed.bad_rows() if observed else np.zeros(len(points), bool)
    is_whole = False
    for k, (name, cells) in enumerate(
        zip(sheet.cells.column_names, sheet.cells.columns, strict=True)
    ):
        if k in roles or (numbers := as_numbers(cells)) is None:
            is_whole |= k not in roles
            continue
        is_wrong = np.isinf(numbers) if names and not drops else ~np.isfinite(numbers)
        if is_wrong.any() and not drops:
            row = int(is_wrong.argmax())
            label = repr(name) if names else k
            raise InputError(f"target[{row}, {label}] is {numbers[row]}: drop or fill it.{_DROP}")
        is_bad, is_whole = is_bad | is_wrong, is_whole or (not drops and np.isnan(numbers).any())
    if drops and is_bad.any():
        weights, sheet = kept_weights(weights, is_bad), sheet.filter(~is_bad)
        observed = observed and observed.without(is_bad)
    try:
        shape = tuple(getattr(given, "shape", ()))[1:]
        conditions = Conditions.of(observed, shape) if observed else None
    except InputError as error:
        raise InputError(f"{error}{_DROP * bool(is_bad.any())}") from None
    return Parted(
        *Description.of(sheet, bool(is_whole), None, roles, conditions), weights, conditions
    )


def kept_weights(weights: Any, is_bad: np.ndarray) -> Any:
    """Says that the bad rows are dropped."""
    if is_bad.all():
        raise InputError("Every row of target has a value that is not finite: mend that column.")
    notices.warning(f"Dropped {is_bad.sum():,} of {len(is_bad):,} rows, which are not finite.")
    return as_weights(weights, torch.empty(len(is_bad)), "weights")[~is_bad]


def file_columns(table: Table, as_text: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """Each column of the file: its numbers if it was read as such, and else its text."""
    assert table.whole is not None
    cells, numbers = table.whole.cells, dict(zip(table.names, table.values.T, strict=True))
    names = unique_names(table.whole.header or [""] * cells.num_columns)
    return {
        name: numbers[name]
        if name in numbers and name not in as_text
        else np.array([cell.strip() for cell in cells[k].to_pylist()])
        for k, name in enumerate(names)
    }


def _name(column: ColumnKey, names: list[str]) -> str:
    if str(column) in names:
        return str(column)
    if isinstance(column, int) and 0 <= column < len(names):
        return names[column]
    raise SettingError("target.given", f" names {column!r}, but the columns are {names[:30]}.")
