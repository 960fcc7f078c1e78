"""Tells a table's header from the titles above it, the units below it, and the data."""

import re
from collections import Counter

from rieszflow.applications.tables.formats.numerals import ADDRESS, MISSING, is_amount
from rieszflow.applications.tables.formats.options import (
    NoNumberError,
    Row,
    TableError,
    TableOptions,
)
from rieszflow.base.settings import notices

_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
_REMARK = re.compile("#( |$)")
_SAY_WHICH = "set {group}.header=true or {group}.header=false"


def find_header(rows: list[Row], options: TableOptions) -> tuple[list[str] | None, Row]:
    """From a table's first rows: the fullest row above the data, and the first row of that."""
    data = [cells for _, cells in rows if any(map(is_amount, cells)) and cells[0][:1] != "#"]
    width = Counter(map(len, data[len(data) // 4 :])).most_common(1)[0][0] if data else 0
    columns = [*zip(*[cells for cells in data if len(cells) == width][-100:], strict=True)]
    numeric = [k for k, own in enumerate(columns) if 2 * sum(map(_is_number, own)) > len(own)]
    if options.takes_all and len(rows) > 1 and (not numeric or 2 * len(data) < len(rows) - 1):
        return (None, rows[0]) if options.header is False else (rows[0][1], rows[1])  # Words.
    if not data:
        raise NoNumberError("has no rows of numbers", "check the file, or set {group}.delimiter")

    def numbers(cells: list[str]) -> list[str]:
        """A row's cells in the columns of numbers, but for gaps."""
        return [cells[k] for k in numeric if k < len(cells) and cells[k].lower() not in MISSING]

    def has_numbers(cells: list[str]) -> bool:
        """The (1), (2), … under the header of a printed table are no debits."""
        are_labels = cells == [f"({k + 1})" for k in range(width)]
        return any(map(_is_number, numbers(cells))) and not (are_labels or _REMARK.match(cells[0]))

    def fullness(row: Row) -> int:
        cells = _uncommented(row[1])
        return 0 if any(cells[width:]) else sum(map(bool, cells))

    half = sum(map(any, columns)) / 2
    wide = [row for row in rows if fullness(row) > half or (row[1] == data[0] and fullness(row))]
    plain = [row for row in wide if not _REMARK.match(row[1][0])]
    whole = (row for row in plain if len(row[1]) >= width)
    first = next((row for row in whole if has_numbers(row[1]) or not numbers(row[1])), rows[0])
    above = [r for r in wide if r[0] < first[0] and (r in plain or fullness(r) == width)]
    if options.header is False:
        first, above = next((row for row in above if row in plain), first), []
    elif not above and (options.header or _names_by_numbers(first, rows, numeric)):
        above, first = [first], next((row for row in rows if row[0] > first[0]), (0, []))
    if not (above or options.header is False or all(map(_is_number, numbers(first[1])))):
        raise TableError(f"row {first[0]} may be a header with numbers, or data", _SAY_WHICH)
    asked = {*map(str, options.named)}
    named = max(above, key=lambda r: (len(asked & {*r[1]}), r in plain, fullness(r)), default=None)
    if named:  # A row of another length below the header is bad data, and no title.
        first = next((row for row in rows if named < row < first and has_numbers(row[1])), first)
    if passed := [str(row[0]) for row in rows if row[0] < first[0] and row is not named]:
        notices.warning(f"Passed over the rows above the data: {', '.join(passed[:10])}.")
    if not named:
        if options.header is None:
            notices.warning(f"Found no header, so row {first[0]} is read as data.")
        return None, first
    header = _uncommented(named[1])[:width]
    if len(header) == width - 1:  # No name for R's row names, or for a trailing delimiter.
        header = ["", *header] if any(columns[-1]) else [*header, ""]
    if len(header) < width:
        raise TableError(
            f"row {named[0]} has {len(header)} cells, but the rows below it have {width}",
            "mend it, or pass over it with {group}.skip_rows",
        )
    return header, first


def _is_number(cell: str) -> bool:
    return is_amount(cell) and not re.fullmatch(ADDRESS, cell)


def _uncommented(cells: list[str]) -> list[str]:
    """NumPy writes its header as a comment."""
    return cells[1:] if cells[0] == "#" else [cells[0].removeprefix("# "), *cells[1:]]


def _names_by_numbers(first: Row, rows: list[Row], numeric: list[int]) -> bool:
    """Whether it is the 0, 1, 2, … that pandas writes beside an index. Else that is in doubt."""

    def may_be_names(cells: list[str]) -> bool:
        own = [cells[k] for k in numeric if k < len(cells) and cells[k]]
        are_years = len({*own}) == len(own) and all(map(_YEAR.fullmatch, own))
        return len(own) > 1 and (are_years or own == [*map(str, range(len(own)))])

    is_alone = may_be_names(first[1]) and sum(may_be_names(cells) for _, cells in rows) == 1
    if is_alone and first[1][0]:
        raise TableError(f"row {first[0]} may be a header of numbers, or data", _SAY_WHICH)
    return is_alone
