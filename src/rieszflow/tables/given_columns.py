"""Splits a table into the columns to generate, and those that are given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rieszflow.core.errors import InputError, SettingError
from rieszflow.core.frames import column_names
from rieszflow.core.settings import notices
from rieszflow.tables.columns import is_text
from rieszflow.tables.conditions import Conditions
from rieszflow.tables.formats.files import read_table
from rieszflow.tables.formats.number_columns import unique_names
from rieszflow.tables.formats.options import ColumnKey, Table, TableOptions
from rieszflow.tables.observations import Observations


def parted_table(options: TableOptions, given: list[ColumnKey]) -> tuple[Table, Conditions]:
    """The columns that are to be generated, and those that are `given`, which may be text."""
    if options.columns:
        both = [*options.columns, *(column for column in given if column not in options.columns)]
        options = options.model_copy(update={"columns": both})
    table = read_table(options, "target", whole=True)
    everything = file_columns(table)
    names = [_name(column, [*everything]) for column in given]
    kept = [k for k, name in enumerate(table.names) if name not in names]
    if not kept or len(set(names)) < len(names):
        raise InputError("target.given must name each condition once, and leave some columns.")
    unused = everything.keys() - {*names, *table.names, options.weight}
    if unused and not options.columns:
        notices.warning(f"Left out the columns {', '.join(map(repr, sorted(unused)))}.")
    if (gaps := np.argwhere(np.isnan(table.values))).size:
        row, column = gaps[0]
        raise InputError(
            f"{options.path} row {table.row_numbers[row]}, column {table.names[column]!r}: the "
            "value is missing. Mend it, or set target.drop_bad_rows=true."
        )
    conditions = Conditions.of(Observations(names, [everything[name] for name in names]))
    own = table.values[:, kept].copy(), [table.names[k] for k in kept]
    return Table(*own, table.has_header, table.weights, table.row_numbers), conditions


def parted_frame(points: Any, given: Any) -> tuple[Any, list[str] | None, Observations]:
    """The points with their names, and the observations: beside them, or named among them."""
    names, named = column_names(points), [given] if isinstance(given, str) else given
    is_list = isinstance(named, list) and len(named) < len(names or ()) < len(points)
    if names and is_list and all(isinstance(name, str) for name in named):
        everything = dict(zip(names, Observations.of(points, is_many=True).values, strict=True))
        observed = {_name(name, names): everything.pop(name, None) for name in named}
        if text := [name for name, own in everything.items() if is_text(own)]:
            raise InputError(f"target has the column {text[0]!r} of text: drop it, or set given.")
        return (
            np.stack([*everything.values()], 1),
            [*everything],
            Observations.of(observed, is_many=True),
        )
    seen = Observations.of(given, is_many=True)
    if (count := len(seen.values[0])) != len(points):
        raise InputError(f"given has {count:,} rows for {len(points):,} points: give one each.")
    return points, names, seen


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
