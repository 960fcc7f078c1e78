"""An xlsx sheet as delimited text, so that it is read like any other table."""

import csv
import io
import warnings
import zipfile
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rieszflow.applications.tables.formats.numerals import MARKS
from rieszflow.applications.tables.formats.options import TableError, TableOptions
from rieszflow.applications.tables.formats.text_columns import TextColumn, decimal_mark
from rieszflow.base.limits import MOST_UNPACKED_BYTES
from rieszflow.base.settings import notices


def sheet_text(path: Path, options: TableOptions) -> tuple[bytes, TableOptions]:
    """Stored numbers are written with the decimal mark of those that were typed as text."""
    columns = [*zip_longest(*_rows(path, options.sheet))]
    texts = {
        f"{k + 1}": TextColumn(pa.chunked_array([[v if type(v) is str else "" for v in values]]))
        for k, values in enumerate(columns)
    }
    decimal = options.decimal or decimal_mark(texts, 1 + np.arange(len(columns and columns[0])), "")
    mark, text = MARKS[decimal], io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [repr(v).replace(".", mark) if type(v) is float else v for v in row]
        for row in zip(*columns, strict=True)
    )
    known = {"delimiter": "tab", "decimal": decimal}
    return text.getvalue().replace("\r", "").encode(), options.model_copy(update=known)


def _rows(path: Path, name: str | None) -> list[Any]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # About styles.
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if unpacked > MOST_UNPACKED_BYTES:
                raise TableError(f"unpacks to {unpacked:,} bytes", "use a subset")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some programs record a wrong extent.
            visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            filled = [sheet.title for sheet in visible if any(map(any, sheet.values))]
            numeric = (
                n for n in filled if any({int, float} & {*map(type, r)} for r in book[n].values)
            )
            chosen = name or next(numeric, None) or (filled or book.sheetnames)[0]
            if chosen not in book:
                raise TableError(
                    f"has no sheet {name!r}, only {book.sheetnames}", "set {group}.sheet"
                )
            if not name and len(filled) > 1:
                notices.warning(
                    f"Reading the sheet {chosen!r}, the first with numbers of {filled}."
                )
            return [*book[chosen].values]
    except (TableError, FileNotFoundError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise TableError(f"is not a readable workbook ({error})", "save it again as xlsx") from None
