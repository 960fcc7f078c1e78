"""Finds the table among rows of text cells: its header, its columns of numbers, their values."""

import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats.headers import find_header
from rieszflow.applications.tables.formats.number_columns import INDEX, choose_columns, stacked
from rieszflow.applications.tables.formats.numerals import MARKS
from rieszflow.applications.tables.formats.options import NoNumberError, TableOptions
from rieszflow.applications.tables.formats.sheet import Sheet, is_blank, unique_names
from rieszflow.applications.tables.formats.table import Table, checked
from rieszflow.applications.tables.formats.text_columns import TextColumn, decimal_mark
from rieszflow.applications.tables.formats.text_rows import DelimitedText
from rieszflow.base.settings import notices

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def text_table(content: bytes, options: TableOptions, whole: bool) -> Table:
    text = DelimitedText(content, options)
    header, (first, its_cells) = find_header(text.head(), options)
    if not first:
        raise NoNumberError("has no rows of numbers", "check the file")
    numbers, cells = text.body(first, width := len(header or its_cells))
    is_spare = _rows_like(cells, [""] * width) | _rows_like(cells, header or [""] * width)
    is_spare |= np.asarray(pc.starts_with(cells[0], "# "), bool) | _rows_like(cells, ["#"])
    if is_spare.any():  # Blank rows, repeated headers and remarks.
        numbers, cells = numbers[~is_spare], cells.filter(~is_spare)
    if not len(cells):
        raise NoNumberError("has no rows of numbers", "check the file")
    if width > 1 and not (header and header[-1]) and is_blank(cells[-1]):
        width -= 1  # Each line ends with a delimiter.
        cells, header = cells.remove_column(width), header and header[:width]

    names = unique_names(header or [""] * width)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        columns = list(pool.map(TextColumn, cells.columns))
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
    used = {names[i]: columns[i] for i in chosen}
    decimal = options.decimal or decimal_mark(used, numbers, text.delimiter)
    values = stacked([columns[i].values(decimal) for i in chosen], len(numbers))
    last = (column[-1].as_py().strip() for column in cells.columns)
    if _TOTAL.fullmatch(next(filter(None, last), "")) and _sums_up(values):
        notices.warning(f"Left out row {numbers[-1]}, which sums up the others.")
        values, numbers = values[:-1], numbers[:-1]
    cells = cells.slice(0, len(values)).rename_columns(header or names)
    sheet = Sheet(cells, "text", header is not None, text.delimiter, MARKS[decimal])
    gaps = None
    if whole:
        gaps = stacked([columns[i].gaps() for i in chosen], len(values))[: len(values)] > 0
    return checked(Table(sheet, numbers, chosen, values, others), options, gaps)


def _rows_like(cells: pa.Table, texts: list[str]) -> np.ndarray:
    """Whether each row begins with these cells."""
    is_like = np.ones(len(cells), bool)
    for column, text in zip(cells.columns, texts, strict=False):
        if is_like.any():
            is_like &= np.asarray(pc.equal(pc.utf8_trim_whitespace(column), text), bool)
    return is_like


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a nameless first column is the index that pandas and R write."""
    return bool((values == values.round()).all()) and len(np.unique(values)) == len(values)


def _sums_up(values: np.ndarray) -> bool:
    rest, last = np.nan_to_num(values[:-1]), values[-1]
    return len(rest) > 1 and any(
        np.isclose(last, summary, rtol=1e-3).any() for summary in (rest.sum(0), rest.mean(0))
    )
