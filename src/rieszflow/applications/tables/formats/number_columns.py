"""Chooses a sheet's columns, and reads those that have a type of numbers."""

from typing import Any

import numpy as np

from rieszflow.applications.tables.formats.options import NoNumberError, TableError, TableOptions
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.formats.table import Table
from rieszflow.base.frames import as_numbers, holds_numbers
from rieszflow.base.settings import notices

INDEX = "an index"


def choose_columns(
    names: list[str], left_out: dict[int, str], options: TableOptions, whole: bool
) -> tuple[list[int], list[int]]:
    """The columns to read as numbers, with the weights last. For `whole` rows, also the others.

    `left_out` says of each column that holds no numbers why not.
    """
    weight = [] if options.weight is None else [position(options.weight, names, "weight")]
    if options.named:
        named = [position(column, names, "columns") for column in options.named]
        if len(set(named)) < len(named):
            raise TableError("has a column chosen twice", "mend {group}.columns")
        others = [k for k in named if whole and k in left_out]
        return [k for k in named + weight if k not in others], others
    chosen = [k for k in range(len(names)) if k not in left_out and k not in weight]
    if whole:
        return chosen + weight, [k for k, why in left_out.items() if why != INDEX]
    if not chosen:
        raise NoNumberError("has no column of numbers", "check the file, or set {group}.delimiter")
    unused = [f"{names[k]!r} ({why})" for k, why in left_out.items() if why and k not in weight]
    if unused:
        notices.warning(f"Left out the columns {', '.join(unused)}.")
    return chosen + weight, []


def typed_table(sheet: Sheet, options: TableOptions, whole: bool) -> Table:
    """From a sheet whose columns have types, as all do but those of text files."""
    names, cells, kinds = sheet.names, sheet.cells, sheet.cells.schema.types
    left_out = {k: "not real numbers" for k, kind in enumerate(kinds) if not holds_numbers(kind)}
    if not options.named:
        left_out |= {names.index(name): INDEX for name in sheet.index_names if name in names}
    columns, others = choose_columns(names, left_out, options, whole)
    if wrong := [names[k] for k in columns if not holds_numbers(kinds[k])]:
        raise TableError(f"column {wrong[0]!r} does not hold real numbers", "choose another")
    values = stacked([as_numbers(cells[k]) for k in columns], len(cells))
    return Table(sheet, 1 + np.arange(len(cells)), columns, values, others)


def stacked(columns: list[Any], rows: int) -> np.ndarray:
    return np.stack(columns, 1, dtype=np.float64) if columns else np.empty((rows, 0))


def position(column: int | str, names: list[str], key: str) -> int:
    if str(column) in names:
        return names.index(str(column))
    if isinstance(column, int) and 0 <= column < len(names):
        return column
    listed = ", ".join(map(repr, names[:30])) + (", …" if len(names) > 30 else "")
    raise TableError(f"has no column {column!r}, only {listed}", f"mend {{group}}.{key}")
