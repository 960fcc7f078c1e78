"""Finds the table among rows of text cells: its header, its columns of numbers, their values."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from rieszflow.applications.tables.formats.grids import Grid
from rieszflow.applications.tables.formats.headers import find_header
from rieszflow.applications.tables.formats.number_columns import (
    INDEX,
    choose_columns,
    stacked,
)
from rieszflow.applications.tables.formats.numerals import MARKS
from rieszflow.applications.tables.formats.options import (
    NoNumberError,
    Row,
    TableOptions,
)
from rieszflow.applications.tables.formats.sheet import Sheet, is_blank, unique_names
from rieszflow.applications.tables.formats.table import Table, checked
from rieszflow.applications.tables.formats.text_columns import TextColumn, decimal_mark
from rieszflow.applications.tables.formats.text_rows import DelimitedText
from rieszflow.base.settings import notices

_SAMPLE_ROWS = 2000
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def table_from_rows(
    rows: Iterator[Row], options: TableOptions, whole: bool, text: DelimitedText | None = None
) -> Table:
    """The `text` that the rows come from reads the body faster, once its width is known."""
    delimiter = text.delimiter if text else ""
    rows = (row for row in rows if any(row[1]))
    header, sample = find_header(list(islice(rows, _SAMPLE_ROWS)), options)
    if not sample:
        raise NoNumberError("has no rows of numbers", "check the file")
    width = len(header or sample[0][1])
    grid, ragged = (text and text.grid(sample[0][0], width)) or Grid.of(chain(sample, rows), width)
    grid = grid.body(ragged, header, options.drop_bad_rows)
    if not len(grid.numbers):
        raise NoNumberError("has no rows of numbers", "check the file")

    if width > 1 and not (header and header[-1]) and is_blank(grid.cells[width - 1]):
        width -= 1  # Each line ends with a delimiter.
        grid, header = grid.first_columns(width), header and header[:width]

    names = unique_names(header or [""] * width)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        columns = list(pool.map(TextColumn, grid.numerals.columns))
    left_out = {i: why for i, column in enumerate(columns) if (why := column.not_numbers())}
    if header:
        left_out |= {i: "" for i in left_out if not header[i] and left_out[i] == "empty"}
        if not header[0] and any(header) and _counts_rows(columns[0].values("point")):
            left_out[0] = INDEX
    if whole:
        codes = {i: "codes" for i, column in enumerate(columns) if column.has_codes()}
        if options.takes_all:
            left_out |= codes | {i: "levels" for i, own in enumerate(columns) if own.has_levels()}
        elif len(left_out | codes) < width and not options.columns:
            left_out |= codes
    chosen, others = choose_columns(names, left_out, options, whole)
    unused = [columns[i] for i in sorted({*range(width)} - {*chosen, *left_out})]
    used, numbers = {names[i]: columns[i] for i in chosen}, grid.numbers
    decimal = options.decimal or decimal_mark(used, unused, numbers, delimiter)
    values = stacked([columns[i].values(decimal) for i in chosen], len(numbers))
    if _TOTAL.fullmatch(next(filter(None, grid.row(-1)), "")) and _sums_up(values):
        notices.warning(f"Left out row {numbers[-1]}, which sums up the others.")
        values, numbers = values[:-1], numbers[:-1]
    cells = grid.cells.slice(0, len(values)).rename_columns(header or names)
    sheet = Sheet(cells, "text", header is not None, delimiter, MARKS[decimal])
    gaps = None
    if whole:
        gaps = stacked([columns[i].gaps() for i in chosen], len(values))[: len(values)] > 0
    return checked(Table(sheet, numbers, chosen, values, others), options, gaps)


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a nameless first column is the index that pandas and R write."""
    return bool((values == values.round()).all()) and len(np.unique(values)) == len(values)


def _sums_up(values: np.ndarray) -> bool:
    rest, last = np.nan_to_num(values[:-1]), values[-1]
    return len(rest) > 1 and any(
        np.isclose(last, summary, rtol=1e-3).any() for summary in (rest.sum(0), rest.mean(0))
    )
