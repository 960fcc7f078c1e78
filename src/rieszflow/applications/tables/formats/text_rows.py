"""Splits delimited text into cells. Python's csv finds the layout, and Arrow reads the bulk."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rieszflow.applications.tables.formats.grids import Grid, text_schema
from rieszflow.applications.tables.formats.numerals import is_amount, is_number
from rieszflow.applications.tables.formats.options import Row, TableError, TableOptions
from rieszflow.base.limits import check_size

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "whitespace": " "}
_DECLARED = re.compile(r"sep=(.)\s*$")
_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_SAMPLE_LINES = 300
_MOST_LINES_IN_CELL = 20  # More are taken for a quote that does not close.
_BLOCK_BYTES = 2**22


class DelimitedText:
    def __init__(self, content: bytes, options: TableOptions) -> None:
        self._content = content
        head = list(islice(self._lines(0), options.skip_rows + _SAMPLE_LINES))
        declared = _DECLARED.match(head[0]) if head else None  # Excel's first line "sep=;".
        self._skipped = max(options.skip_rows, bool(declared))
        if options.delimiter:
            self.delimiter = _DELIMITERS[options.delimiter]
        else:
            self.delimiter = declared[1] if declared else _detect(head[self._skipped :], options)

    def rows(self) -> Iterator[Row]:
        return _split(self._lines(self._skipped), self.delimiter, self._skipped)

    def grid(self, first: int, width: int) -> tuple[Grid, list[Row]] | None:
        """As `Grid.of` for the rows from number `first` on; None for quoting that Arrow lacks."""
        content, has_quotes = self._content, b'"' in self._content
        if has_quotes and (self.delimiter == " " or _has_spaced_quote(content, self.delimiter)):
            return None
        if self.delimiter == " ":
            content = _single_spaced(content)
        start = 0
        for _ in range(first - 1):
            start = content.index(b"\n", start) + 1
        try:
            cells, ragged = _parse(pa.py_buffer(content)[start:], self.delimiter, width, has_quotes)
        except ValueError:  # A row longer than a block, or a delimiter that is not ASCII.
            return None
        check_size(len(cells), width, "The table", "use a subset")
        places = [place for place, _ in ragged]
        is_whole = np.ones(len(cells) + len(ragged), bool)
        is_whole[places] = False
        breaks = np.zeros(len(is_whole), np.int64)
        breaks[places] = [text.count("\n") for _, text in ragged]
        for column in cells.columns if has_quotes else ():
            breaks[is_whole] += np.asarray(pc.count_substring(column, "\n"), np.int64)
        if breaks.max(initial=0) > _MOST_LINES_IN_CELL:
            return None
        numbers = first + np.arange(len(breaks)) + breaks.cumsum() - breaks
        return Grid(numbers[is_whole], cells, cells), [
            row
            for place, text in ragged
            for row in _split(io.StringIO(text), self.delimiter, int(numbers[place]) - 1)
        ]

    def _lines(self, skipped: int) -> Iterator[str]:
        return (line.decode() for line in islice(io.BytesIO(self._content), skipped, None))


def _parse(
    content: pa.Buffer, delimiter: str, width: int, has_quotes: bool
) -> tuple[pa.Table, list[tuple[int, str]]]:
    """The rows of `width` cells, and the place and text of each other row."""
    schema, ragged = text_schema(width), list[tuple[int, str]]()

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged.append((row.number - 1, row.text))
        return "skip"

    def read(threads: bool) -> pa.Table:
        return pyarrow.csv.read_csv(
            content,
            pyarrow.csv.ReadOptions(
                use_threads=threads, block_size=_BLOCK_BYTES, column_names=schema.names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=None if threads else set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=schema, check_utf8=False),
        )

    try:
        return read(threads=True), ragged
    except pa.ArrowInvalid:  # Arrow numbers ragged rows only on one thread.
        return read(threads=False), ragged


def _has_spaced_quote(content: bytes, delimiter: str) -> bool:
    pattern = b"[\n" + re.escape(delimiter.encode()) + b'] +"'
    return b' "' in content and bool(re.search(pattern, content))


def _single_spaced(content: bytes) -> bytes:
    """One space between cells, and none at the ends of a line."""
    content = content.replace(b"\t", b" ")
    codes = np.frombuffer(content, np.uint8)
    spaces = np.flatnonzero(codes == ord(" "))
    before, after = (codes.take(spaces + shift, mode="clip") for shift in (-1, 1))
    # Of each run of spaces between two cells, the last stays.
    is_first, is_last = before != ord(" "), after != ord(" ")
    begins_line = np.concatenate([[True], before[is_first] == ord("\n")])[is_first.cumsum()]
    spare = spaces[~is_last | begins_line | (after == ord("\n"))]
    return np.delete(codes, spare).tobytes() if len(spare) else content


def _split(lines: Iterable[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, skipped + 1):
            yield number, [quoted or word for quoted, word in _WORD.findall(line)]
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), skipped + 1
    try:
        for cells in reader:
            if any(cell.count("\n") > _MOST_LINES_IN_CELL for cell in cells if "\n" in cell):
                raise csv.Error
            yield number, [cell.strip() for cell in cells]
            number = skipped + reader.line_num + 1
    except csv.Error:
        raise TableError(f"row {number} opens a quote that does not close", "mend it") from None


def _detect(lines: list[str], options: TableOptions) -> str:
    """The first delimiter that splits most lines alike, into cells among which are numbers."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    for delimiter in _DELIMITERS.values():
        try:
            every = [cells for _, cells in _split(lines, delimiter)]
        except TableError:
            continue
        rows = [cells for cells in every if any(map(is_amount, cells))]
        is_even = len({*map(len, every)}) == 1 < len(every[0])
        if options.takes_all and is_even and delimiter != " " and 2 * len(rows) < len(every):
            return delimiter  # A table of words.
        split = [cells for cells in rows if len(cells) > 1]
        alone = sum(is_number(line.strip().strip('"')) for line in lines)
        if len(split) < max(1, len(rows) / 2) or (delimiter != "," and len(split) < alone / 2):
            continue
        if delimiter == "," and _could_be_decimal_commas(lines, split, options):
            return ";"
        if delimiter == "," and _spaced_decimal_commas(lines):
            return " "
        return delimiter
    return "," if any("," in line and not is_number(line.strip()) for line in lines[1:]) else ";"


def _spaced_decimal_commas(lines: list[str]) -> bool:
    words = [line.split() for line in lines[len(lines) // 2 :]]
    return all(
        sum(map(is_number, row)) > 1 and not row[0].endswith(",") for row in words
    ) and not any(re.search(r"\d,[^\d]|[^\d],|,\d+[,.]", word) for row in words for word in row)


def _could_be_decimal_commas(
    lines: list[str], split: list[list[str]], options: TableOptions
) -> bool:
    """Lines such as `1,5` are two columns, or one with a decimal comma. A header may tell."""
    data = [line for line in lines if is_number(line.strip())]
    if len(data) < len(split) or Counter(map(len, split)).most_common(1)[0][0] != 2:
        return False
    first = lines.index(data[0])
    if first and "," in lines[first - 1]:
        return False
    if first or options.decimal == "comma":
        return True
    if options.decimal == "point":
        return False
    raise TableError(
        f"has lines such as {data[0].strip()!r}, which may be two columns or one number",
        "set {group}.delimiter=comma or {group}.decimal=comma",
    )
