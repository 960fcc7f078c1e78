"""Chooses a table's columns, and checks their values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rieszflow.applications.tables.formats.options import Table, TableError, TableOptions
from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.settings import notices

INDEX = "an index"


def unique_names(header: Sequence[str]) -> list[str]:
    """Nameless columns become x0, x1, …, and a repeated name gets its position."""
    names: dict[str, None] = {}
    for position, cell in enumerate(header):
        name = str(cell) or f"x{position}"
        while name in names:
            name = f"{name}_{position}"
        names[name] = None
    return list(names)


def choose_columns(
    names: list[str], left_out: dict[int, str], options: TableOptions, whole: bool = False
) -> list[int]:
    """The positions of the coordinates, then the weight's if there is one."""
    weight = [] if options.weight is None else [position(options.weight, names, "weight")]
    if options.named:
        chosen = [position(column, names, "columns") for column in options.named]
        if len(set(chosen)) < len(chosen):
            raise TableError("has a column chosen twice", "mend {group}.columns")
        return chosen + weight
    chosen = [i for i in range(len(names)) if i not in left_out and i not in weight]
    if whole:
        return chosen + weight
    if not chosen:
        raise TableError("has no column of numbers", "check the file, or set {group}.delimiter")
    named = [f"{names[i]!r} ({why})" for i, why in left_out.items() if why and i not in weight]
    if named:
        notices.warning(f"Left out the columns {', '.join(named)}.")
    return chosen + weight


def choose_for_rows(
    names: list[str], left_out: dict[int, str], options: TableOptions
) -> tuple[list[int], list[int]]:
    """As `choose_columns`, and apart from those the columns of text, which may be categories."""
    chosen = choose_columns(names, left_out, options, whole=True)
    if not options.named:
        return chosen, [i for i, why in left_out.items() if why != INDEX]
    text = [i for i in chosen[: len(options.named)] if i in left_out]
    return [i for i in chosen if i not in text], text


def typed_table(
    header: list[str],
    columns: list[np.ndarray | None],
    options: TableOptions,
    originals: Sequence[Any] | None = None,
    sheet: Sheet | None = None,
    index: Sequence[str] = (),
) -> Table:
    """From columns with types. Those that do not hold real numbers are None.

    Given the `originals` of them all, it keeps whole rows.
    """
    names = unique_names(header)
    left_out = {i: "not real numbers" for i, column in enumerate(columns) if column is None}
    if not options.named:
        left_out |= {i: INDEX for i, name in enumerate(names) if name in index}
    if originals is None:
        chosen = choose_columns(names, left_out, options)
    else:
        chosen, others = choose_for_rows(names, left_out, options)
    if wrong := [names[i] for i in chosen if columns[i] is None]:
        raise TableError(f"column {wrong[0]!r} does not hold real numbers", "choose another")
    values = stacked([columns[i] for i in chosen], len(originals[0]) if originals else 0)
    numbers = 1 + np.arange(len(values))
    table = Table(values, [names[i] for i in chosen], any(header), None, numbers, sheet=sheet)
    if originals is not None:
        table = replace(table, whole=RowText.of_columns(header, originals, others))
    gaps = np.isnan(values) if table.whole else None
    return checked_table(table, options, lambda row, column: f"{values[row, column]:g}", gaps)


def stacked(columns: list[Any], rows: int) -> np.ndarray:
    return np.stack(columns, 1, dtype=np.float64) if columns else np.empty((rows, 0))


def checked_table(
    table: Table, options: TableOptions, cell_at: Callable[[int, int], str], gaps: np.ndarray | None
) -> Table:
    """Refuse or drop rows with values that are not finite, and set the weights apart.

    Whole rows come with the mask of the values that are merely missing, and those may stay.
    """
    values, names, row_numbers, kept = table.values, table.names, table.row_numbers, table.whole
    sheet = table.sheet
    bad = ~np.isfinite(values)
    if gaps is not None and not options.drop_bad_rows:
        bad &= ~gaps | (gaps.all(0) & (not options.takes_all))
    if options.weight is not None:
        bad[:, -1] |= ~(values[:, -1] >= 0)
    if not options.columns and len(values) > 9 and len(names) > 1:
        _point_out_row_counter(values[:1000], names)
    rows = bad.any(1)
    if rows.any():
        row = int(rows.argmax())
        column = int(bad[row].argmax())
        cell = cell_at(row, column)
        fault = "is a negative weight" if values[row, column] < 0 else "is not a finite number"
        place = f"row {row_numbers[row]}, column {names[column]!r}"
        cause = f"{place}: {cell!r} {fault}" if cell else f"{place}: the value is missing"
        if rows.all():
            raise TableError(cause, "mend it, or choose other {group}.columns")
        if not options.drop_bad_rows:
            raise TableError(
                f"{cause} ({rows.sum():,} of {len(rows):,} rows are bad)",
                "mend it, or set {group}.drop_bad_rows=true",
            )
        notices.warning(f"Dropped {rows.sum():,} of {len(rows):,} rows. The first is {cause}.")
        values, row_numbers = values[~rows], row_numbers[~rows]
        kept = kept and replace(kept, cells=kept.cells.filter(~rows))
        sheet = sheet and sheet.filter(~rows)
    count = len(names) - (options.weight is not None)
    weights = None if options.weight is None else values[:, -1].copy()
    values = np.ascontiguousarray(values[:, :count])
    return Table(values, names[:count], table.has_header, weights, row_numbers, kept, sheet)


def _point_out_row_counter(values: np.ndarray, names: list[str]) -> None:
    counting = (values[1:] == values[:-1] + 1).all(0)
    if counting.any():
        notices.warning(
            f"The column {names[counting.argmax()]!r} counts the rows, and is used like the "
            "others. Set columns to leave it out."
        )


def position(column: int | str, names: list[str], key: str) -> int:
    if str(column) in names:
        return names.index(str(column))
    if isinstance(column, int) and 0 <= column < len(names):
        return column
    listed = ", ".join(map(repr, names[:30])) + (", …" if len(names) > 30 else "")
    raise TableError(f"has no column {column!r}, only {listed}", f"mend {{group}}.{key}")
