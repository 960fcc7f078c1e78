"""CSV files that are safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, BinaryIO

from rieszflow.base.files.atomic import replacing

FORMULA_START = r"^\s*[=+@-]"


def replacing_table(path: Path) -> AbstractContextManager[BinaryIO]:
    return replacing(path, spare=path.with_name(f"{path.name}.new"))


def as_text(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and re.match(FORMULA_START, cell)
    return f"'{cell}" if risky else cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write rows as they are: text from users must have been through `as_text`."""
    # Excel reads UTF-8 only with a byte-order mark, which other readers can do without.
    encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
    with replacing_table(path) as file:
        text = io.TextIOWrapper(file, encoding, newline="")
        # Quoted, a name stays one cell also where a spreadsheet splits at semicolons or tabs.
        splits = any(mark in name for name in header for mark in ";\t")
        quoting: Any = csv.QUOTE_ALL if splits else csv.QUOTE_MINIMAL
        csv.writer(text, lineterminator="\n", quoting=quoting).writerow(map(as_text, header))
        csv.writer(text, lineterminator="\n").writerows(rows)
        text.detach()
