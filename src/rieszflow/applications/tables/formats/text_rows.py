"""Splits delimited text into cells. CleverCSV finds the delimiter, and Arrow reads the bulk."""

import csv
import io
import re
from itertools import islice

import clevercsv
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from rieszflow.applications.tables.formats.numerals import NUMBER, is_amount
from rieszflow.applications.tables.formats.options import Row, TableError, TableOptions
from rieszflow.base.limits import check_size
from rieszflow.base.settings import notices

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "whitespace": " "}
_DECLARED = re.compile(rb"sep=([\t -~]) *\n")  # Excel's first line "sep=;".
_HEAD_ROWS = 2000
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 100, 300  # In each line. CleverCSV is slow on more.
_MOST_LINES_IN_CELL = 20  # More are taken for a quote that does not close.
_BLOCK_BYTES = 2**22


class DelimitedText:
    """Rows are numbered from 1, as a spreadsheet would show them."""

    def __init__(self, content: bytes, options: TableOptions) -> None:
        declared = _DECLARED.match(content)
        self._skipped, self._options = max(options.skip_rows, bool(declared)), options
        content = content.split(b"\n", self._skipped)[-1]
        known = _DELIMITERS.get(options.delimiter or "") or (declared and declared[1].decode())
        self.delimiter = known or _sniffed(content, options)
        self._content = _single_spaced(content) if self.delimiter == " " else content

    def head(self) -> list[Row]:
        """The first rows that are not blank."""
        reader = csv.reader(map(bytes.decode, io.BytesIO(self._content)), delimiter=self.delimiter)
        rows = ((k, [*map(str.strip, cells)]) for k, cells in enumerate(reader, self._skipped + 1))
        try:
            return [*islice((row for row in rows if any(row[1])), _HEAD_ROWS)]
        except csv.Error:
            raise TableError("has a quote that does not close", "mend it") from None

    def body(self, first: int, width: int) -> tuple[np.ndarray, pa.Table]:
        """From row `first` on: the numbers and the cells of the rows that have this width."""
        ragged: dict[int, str] = {}

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            ragged[row.number and self._skipped + row.number] = row.text
            return "skip"

        schema, has_quotes = (
            pa.schema((str(k), "string") for k in range(width)),
            b'"' in self._content,
        )
        for has_threads in (True, False):  # Arrow numbers ragged rows only on one thread.
            ragged.clear()
            cells = pyarrow.csv.read_csv(
                pa.py_buffer(self._content),
                pyarrow.csv.ReadOptions(
                    use_threads=has_threads, block_size=_BLOCK_BYTES, column_names=schema.names,
                    skip_rows_after_names=first - 1 - self._skipped,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=has_quotes,
                    ignore_empty_lines=False, invalid_row_handler=set_aside,
                ),
                pyarrow.csv.ConvertOptions(column_types=schema, check_utf8=False),
            )  # fmt: skip
            if not ragged:
                break
        check_size(len(cells), width, "The table", "use a subset")
        numbers = np.delete(
            first + np.arange(len(cells) + len(ragged)), [k - first for k in ragged]
        )
        if has_quotes:
            for row in np.flatnonzero(
                pc.count_substring(cells[-1], "\n").to_numpy() > _MOST_LINES_IN_CELL
            ):
                raise TableError(f"row {numbers[row]} opens a quote that does not close", "mend it")
        self._refuse(ragged, width)
        return numbers, cells

    def _refuse(self, ragged: dict[int, str], width: int) -> None:
        """A row of another width cannot be matched to the columns. Blanks and remarks pass."""
        bare = {k: text.strip(f'{self.delimiter} \t"') for k, text in ragged.items()}
        if not (bad := [k for k, text in bare.items() if text and text[0] != "#"]):
            return
        fault = f"row {bad[0]} does not have the table's {width} cells"
        if "\n" in bare[bad[0]]:
            raise TableError(f"row {bad[0]} opens a quote that does not close", "mend it")
        if not self._options.drop_bad_rows:
            raise TableError(fault, "mend it, or set {group}.drop_bad_rows=true")
        notices.warning(f"Dropped {len(bad):,} rows of another length. The first is row {bad[0]}.")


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


def _sniffed(content: bytes, options: TableOptions) -> str:
    """Among the marks that most lines have. A table of one column gets the semicolon."""
    filled = (line.decode().strip() for line in io.BytesIO(content) if line.strip())
    lines = [*islice((line for line in filled if line[0] != "#"), _SNIFFED_LINES)]
    bare = [re.sub('"[^"]*"', "0", line) for line in lines]
    marks = [mark for mark in _DELIMITERS.values() if 2 * sum(mark in s for s in bare) > len(bare)]
    if marks == [" "] and not any(map(is_amount, " ".join(bare[-10:]).split())):
        return ";"  # Words, or dates with times.
    words = [word for word in re.split(r'[\s;|"]', "\n".join(lines)) if "," in word]
    if options.decimal != "point" and all(re.fullmatch(NUMBER["comma"], word) for word in words):
        if marks == [","] and "," in lines[0] and not options.decimal:
            raise TableError(
                f"has lines such as {lines[0]!r}, which may be two columns or one number",
                "set {group}.delimiter=comma or {group}.decimal=comma",
            )
        marks = [mark for mark in marks if mark != ","]  # All commas are decimal ones.
    marks = [mark for mark in marks if mark != " "] or marks
    if len(marks) < 2:
        return marks[0] if marks else ";"
    sample = "\n".join(line[:_SNIFFED_CHARACTERS] for line in lines)
    dialect = clevercsv.Detector().detect(sample, delimiters=marks)
    if not (dialect and dialect.delimiter):
        raise TableError(f"may be delimited by any of {marks}", "set {group}.delimiter")
    return str(dialect.delimiter)
