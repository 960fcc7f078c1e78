"""Tells a table's header from the titles above it and the data below."""

import re
from collections import Counter
from dataclasses import dataclass

from rieszflow.applications.tables.formats.numerals import (
    is_address,
    is_amount,
    is_decorated,
    is_missing,
    is_number,
)
from rieszflow.applications.tables.formats.options import (
    NoNumberError,
    Row,
    TableError,
    TableOptions,
)
from rieszflow.base.settings import notices

_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
_ONE_UNIT = (
    r"(?:[fpnµμumcdhkMGT]?(?:m|g|s|[lL]|mol|M|A|V|W|Wh|J|N|Pa|Hz|K|B|eV|bar|Ω|cal|t|rad|T|S)"
    r"|%|‰|°[CF]?"
    r"|deg ?[CF]?|min|h|hr|sec|d|yr|ppm|ppb|rpm|bpm|mmHg|psi|dB|mph|mpg|ft|in|lbs?|oz|mi|ha|px"
    r"|a\.u\.|[$€£¥]|USD|EUR|GBP|(?:second|minute|hour|day|year|count|degree|meter|metre|gram)s?|percent)"
    r"(?:\^?-?\d|[⁻¹²³]+)?"
)
_UNIT = re.compile(rf"[(\[].*|(?:1/)?{_ONE_UNIT}(?:[/*·. ]{_ONE_UNIT})*")
_SAY_WHICH = "set {group}.header=true or {group}.header=false"


def is_comment(cells: list[str]) -> bool:
    """A line of remarks, as opposed to a row whose first cell happens to begin with #."""
    first = cells[0]
    return first == "#" or (first.startswith("#") and (first[1] == " " or not any(cells[1:])))


def find_header(rows: list[Row], options: TableOptions) -> tuple[list[str] | None, list[Row]]:
    """The header, if there is one, and the rows of data, from a table's first rows."""
    has_numbers = any(is_amount(cell) for _, cells in rows for cell in cells)
    body = _Body.of([cells for _, cells in rows]) if has_numbers or not options.takes_all else None
    if body is None or (options.takes_all and not body.numeric):  # Nothing but words.
        return (None, rows) if options.header is False or not rows else (rows[0][1], rows[1:])
    first = next((i for i, (_, cells) in enumerate(rows) if body.resembles(cells)), 0)
    above = [i for i in range(first) if body.spans(rows[i][1])]
    if options.header is False:
        start = next((i for i in above if not is_comment(rows[i][1])), first)
        return None, _from(rows, start, skipped=rows[:start])
    if not above:
        if options.header or _counts_up(rows[first][1], options):
            return rows[first][1], _from(rows, first + 1, skipped=rows[:first])
        if options.header is None:
            _doubt_years(rows[first:], body)
            notices.warning(f"Found no header, so row {rows[first][0]} is read as data.")
        return None, _from(rows, first, skipped=rows[:first])

    while len(above) > 1 and _are_units(rows[above[-1]][1], rows[above[-2]][1], body, options):
        above.pop()
    # Rows of missing values, and bad rows, belong to the data, where they are reported.
    while len(above) > 1 and body.is_spoilt(rows[above[-1]][1]):
        first = above.pop()
    while len(above) > 1 and _are_units(rows[above[-1]][1], rows[above[-2]][1], body, options):
        above.pop()
    number, cells = rows[above[-1]]
    if body.is_spoilt(cells) and not options.header:
        raise TableError(
            f"row {number} has numbers or gaps among words, so may be a header or data", _SAY_WHICH
        )
    header = body.header(cells)
    if header is None and not is_comment(cells):
        raise TableError(
            f"row {number} has {len(cells)} cells, but the rows below it have {body.width}",
            "mend it, or pass over it with {group}.skip_rows",
        )
    return header, _from(rows, first, [r for r in rows[:first] if r[0] != number])


@dataclass(frozen=True)
class _Body:
    """What most rows of data look like: their cells, and which hold numbers, or anything."""

    width: int
    numeric: list[int]
    filled: int

    @classmethod
    def of(cls, rows: list[list[str]]) -> "_Body":
        data = [cells for cells in rows if any(map(is_amount, cells)) and not is_comment(cells)]
        if not data:
            remedy = "check the file, or set {group}.delimiter"
            raise NoNumberError("has no rows of numbers", remedy)
        width = Counter(map(len, data[len(data) // 4 :])).most_common(1)[0][0]
        columns = list(zip(*[cells for cells in data if len(cells) == width][-100:], strict=True))
        numeric = [
            i
            for i, cells in enumerate(columns)
            if sum(map(is_amount, cells)) > len(cells) / 2 >= sum(map(is_address, cells))
        ]
        return cls(width, numeric, sum(map(any, columns)))

    def numeric_cells(self, cells: list[str]) -> list[str]:
        return [cells[i] for i in self.numeric if i < len(cells)]

    def _census(self, cells: list[str]) -> tuple[int, int]:
        """How many cells hold numbers, and how many words, where the data has numbers."""
        own = self.numeric_cells(cells)
        numbers = sum(is_number(cell) or is_decorated(cell) for cell in own)
        return numbers, len(own) - numbers - sum(map(is_missing, own))

    def resembles(self, cells: list[str]) -> bool:
        numbers, words = self._census(cells)
        if len(cells) > 1 and _numbers_the_columns(cells):
            return False
        return numbers > 0 and not words and len(cells) >= self.width and not is_comment(cells)

    def spans(self, cells: list[str]) -> bool:
        """Too wide for a title."""
        return sum(map(bool, cells)) >= max(min(2, self.filled - (not cells[0])), self.filled / 2)

    def is_spoilt(self, cells: list[str]) -> bool:
        numbers, words = self._census(cells)
        return (numbers > 0 or not words) and not is_comment(cells)

    def header(self, cells: list[str]) -> list[str] | None:
        if is_comment(cells):  # NumPy writes its header as a comment.
            cells = cells[1:] if cells[0] == "#" else [cells[0].lstrip("# "), *cells[1:]]
        elif len(cells) == self.width - 1:  # No name for R's row names, or a trailing delimiter.
            cells = [*cells, ""] if self.filled < self.width else ["", *cells]
        fits = len(cells) >= self.width and not any(cells[self.width :])
        return cells[: self.width] if fits else None


def _are_units(cells: list[str], above: list[str], body: _Body, options: TableOptions) -> bool:
    """Whether a row gives the units of the names above it, and so is neither header nor data."""
    if all(cell[:1] in "([" for cell in cells):
        return any(cells) and (_numbers_the_columns(cells) or not any(map(is_number, cells)))
    asked = {str(name) for name in (*options.named, options.weight)}
    if asked & set(cells) - set(above) or len(above) != len(cells) or body.is_spoilt(above):
        return False
    # A pure number has no unit, or the unit 1.
    own = [cell for cell in body.numeric_cells(cells) if cell != "1" and not is_missing(cell)]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in own)
    named = all(body.numeric_cells(above))
    return named and 2 * units >= max(1, len(own)) and not any(map(is_number, own))


def _numbers_the_columns(cells: list[str]) -> bool:
    """(1), (2), … as printed tables have under the header. These are not debits."""
    filled = [cell for cell in cells if cell]
    return filled == [f"({place + 1})" for place in range(len(filled))]


def _counts_up(cells: list[str], options: TableOptions) -> bool:
    """Whether a first row is the 0, 1, 2, … that pandas writes for nameless columns."""
    names = cells[not cells[0] :]
    if options.header is not None or len(names) < 2 or names != list(map(str, range(len(names)))):
        return False
    if cells[0]:
        raise TableError("begins with the row 0, 1, …, which may be a header or data", _SAY_WHICH)
    return True


def _doubt_years(rows: list[Row], body: _Body) -> None:
    """Years name the columns of many a table, and look like a row of data."""

    def are_years(cells: list[str]) -> bool:
        own = body.numeric_cells(cells)
        return len(set(own)) == len(own) > 1 and all(map(_YEAR.fullmatch, own))

    if are_years(rows[0][1]) and not any(are_years(cells) for _, cells in rows[1:]):
        raise TableError(f"row {rows[0][0]} has years, so may be a header or data", _SAY_WHICH)


def _from(rows: list[Row], start: int, skipped: list[Row]) -> list[Row]:
    if skipped:
        numbers = ", ".join(str(number) for number, _ in skipped[:10])
        notices.warning(f"Passed over the rows above the data: {numbers}.")
    return rows[start:]
