"""A sheet with its chosen columns read as numbers, and the check of those."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rieszflow.applications.tables.formats.numerals import (
    MARKS,
    NUMBER,
    is_amount,
    is_number,
    plainly,
)
from rieszflow.applications.tables.formats.options import NoNumberError, TableError, TableOptions
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.settings import notices

_COUNTED_ROWS = 9  # Fewer may rise by 1 each by chance.


@dataclass(frozen=True, eq=False)
class Table:
    """One that is read for its whole rows may have gaps, and may have no column of numbers."""

    sheet: Sheet  # Every column, as its source has it.
    row_numbers: np.ndarray  # In the source, from 1.
    columns: list[int]  # The positions of the chosen columns of numbers.
    values: np.ndarray  # Those columns in float64, with NaN for gaps.
    others: list[int]  # The positions of the chosen columns that hold no numbers.
    weights: np.ndarray | None = None

    @cached_property
    def names(self) -> list[str]:
        """Of the columns of numbers."""
        names = self.sheet.names
        return [names[k] for k in self.columns]

    @property
    def numbers(self) -> dict[int, np.ndarray]:
        return dict(zip(self.columns, self.values.T, strict=True))

    def filter(self, is_kept: np.ndarray) -> "Table":
        weights = None if self.weights is None else self.weights[is_kept]
        sheet, numbers = self.sheet.filter(is_kept), self.row_numbers[is_kept]
        return Table(sheet, numbers, self.columns, self.values[is_kept], self.others, weights)

    def fault(self, row: int, k: int) -> str:
        """Where a bad value stands, and what it is."""
        value, name, sheet = self.values[row, k], self.names[k], self.sheet
        cell = sheet.cells[self.columns[k]][row].as_py()
        text = cell.strip() if sheet.source == "text" else "" if cell is None else f"{value:g}"
        fault = "is a negative weight" if value < 0 else "is not a finite number"
        if not np.isfinite(value) and is_amount(text) and not is_number(text):
            fault = "has a sign of a unit that the column's other cells lack"
        elif np.isnan(value) and is_number(text):
            decimal = next(name for name, mark in MARKS.items() if mark == sheet.mark)
            fault = f"has no decimal {decimal} as other numbers do, so the marks are mixed"
            if re.fullmatch(NUMBER[decimal], plainly(text)):
                fault = "lacks the sign of a unit that the column's other cells have"
        place = f"row {self.row_numbers[row]}, column {name!r}"
        return f"{place}: {text!r} {fault}" if text else f"{place}: the value is missing"


def checked(table: Table, options: TableOptions, gaps: np.ndarray | None) -> Table:
    """Refuses or drops the rows with bad values, and sets apart a last column of weights.

    Whole rows come with the mask of their `gaps`: values that are merely missing, and may stay.
    """
    values, bad = table.values, ~np.isfinite(table.values)
    if gaps is not None and not options.drop_bad_rows:
        bad &= ~gaps | (gaps.all(0) & (not options.takes_all))
    if options.weight is not None:
        bad[:, -1] |= ~(values[:, -1] >= 0)
    if (rows := bad.any(1)).any():
        row, k = np.argwhere(bad)[0].tolist()
        cause, kind = table.fault(row, k), TableError if values[row, k] < 0 else NoNumberError
        if rows.all():
            raise kind(cause, "mend it, or choose other {group}.columns")
        if not options.drop_bad_rows:
            count = f"{rows.sum():,} of {len(rows):,} rows are bad"
            raise kind(f"{cause} ({count})", "mend it, or set {group}.drop_bad_rows=true")
        notices.warning(f"Dropped {rows.sum():,} of {len(rows):,} rows. The first is {cause}.")
        table = table.filter(~rows)
    if options.weight is None:
        return table
    coordinates, weights = np.ascontiguousarray(table.values[:, :-1]), table.values[:, -1].copy()
    return replace(table, columns=table.columns[:-1], values=coordinates, weights=weights)


def point_out_row_counter(table: Table) -> None:
    rises, rows = np.diff(table.values[:1000], axis=0), np.diff(table.row_numbers[:1000])
    counts = ((rises == 1) | (rises == rows[:, None])).all(0)  # Some rows may have been dropped.
    if len(rises) >= _COUNTED_ROWS and len(counts) > 1 and counts.any():
        notices.warning(
            f"The column {table.names[counts.argmax()]!r} counts the rows, and is used like the "
            "others. Set columns to leave it out."
        )
