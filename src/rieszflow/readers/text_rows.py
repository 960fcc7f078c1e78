"""Splits delimited text into rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from rieszflow.limits import MOST_ROWS
from rieszflow.readers.numerals import is_number
from rieszflow.readers.options import TableError, TableOptions
from rieszflow.settings import notices

Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""

_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "whitespace": " "}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(r"sep=(.)\s*$")
_WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')
_SAMPLE_LINES = 300
_CHUNK = 2**20


def text_rows(path: Path, options: TableOptions) -> tuple[Iterator[Row], str]:
    """The rows, and the delimiter that separates their cells."""
    encoding = options.encoding or _encoding(path)
    _check_length(path, encoding)
    head = list(islice(_lines(path, encoding), options.skip_rows + _SAMPLE_LINES))
    declared = _DECLARED.match(head[0]) if head else None  # Excel's first line "sep=;".
    skipped = max(options.skip_rows, bool(declared))
    if options.delimiter:
        delimiter = _DELIMITERS[options.delimiter]
    else:
        delimiter = declared[1] if declared else _detect(head[skipped:], options)
    return _split(islice(_lines(path, encoding), skipped, None), delimiter, skipped), delimiter


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
        for mark, name in _MARKS:
            if head.startswith(mark):
                return name
        for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > 0.6 * len(zeros):
                return name
        if b"\0" in head or head.startswith((b"PK\3\4", b"\x80", b"\x1f\x8b")):
            raise TableError("is not text", "save it as CSV, xlsx or npy, with that extension")
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while head:
                decoder.decode(head)
                head = file.read(_CHUNK)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            notices.warning(
                f"{path.name} is not UTF-8 and is read as Windows-1252. If its column names look "
                "wrong, set encoding."
            )
            return "cp1252"
    return "utf-8"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    try:
        with path.open(encoding=encoding) as file:
            for line in file:
                yield line.strip("\ufeff\x1a")
    except (UnicodeError, LookupError):
        raise TableError(f"cannot be read as {encoding}", "set {group}.encoding") from None


def _check_length(path: Path, encoding: str) -> None:
    if path.stat().st_size > 2 * MOST_ROWS:
        with path.open("rb") as file:
            lines = sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(_CHUNK), b""))
        if lines > MOST_ROWS + 1:
            raise TableError(f"has more than {MOST_ROWS:,} rows", "use a subset")


def _split(lines: Iterable[str], delimiter: str, skipped: int = 0) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, skipped + 1):
            yield number, [quoted or word for quoted, word in _WORD.findall(line)]
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), skipped + 1
    try:
        for cells in reader:
            if any(cell.count("\n") > 20 for cell in cells if "\n" in cell):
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
            rows = [cells for _, cells in _split(lines, delimiter) if any(map(is_number, cells))]
        except TableError:
            continue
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
