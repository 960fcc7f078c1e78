"""The rows of an xlsx sheet, as text cells."""

import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rieszflow.applications.tables.formats.numerals import Typed
from rieszflow.applications.tables.formats.options import Row, TableError, TableOptions
from rieszflow.base.limits import MOST_UNPACKED_BYTES
from rieszflow.base.settings import notices


def sheet_rows(path: Path, options: TableOptions) -> Iterator[Row]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # About styles.
            unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
            if unpacked > MOST_UNPACKED_BYTES:
                raise TableError(f"unpacks to {unpacked:,} bytes", "use a subset")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # Some programs record a wrong extent.
            filled = [
                name
                for name, sheet in sheets.items()
                if sheet.sheet_state == "visible" and any(map(any, sheet.values))
            ]
            numeric = (name for name in filled if _has_numbers(sheets[name].values))
            name = options.sheet or next(numeric, None) or (filled or list(sheets))[0]
            if name not in sheets:
                raise TableError(f"has no sheet {name!r}, only {list(sheets)}", "set {group}.sheet")
            if not options.sheet and len(filled) > 1:
                notices.warning(f"Reading the sheet {name!r}, the first with numbers of {filled}.")
            rows = [
                (number, [_cell(value) for value in values])
                for number, values in enumerate(sheets[name].values, 1)
                if number > options.skip_rows
            ]
    except (TableError, FileNotFoundError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise TableError(f"is not a readable workbook ({error})", "save it again as xlsx") from None
    width = max((len(cells) for _, cells in rows), default=0)
    return ((number, cells + [""] * (width - len(cells))) for number, cells in rows)


def _has_numbers(rows: Iterable[Sequence[object]]) -> bool:
    return any(isinstance(_cell(value), Typed) for row in rows for value in row)


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return Typed(repr(value))
    return "" if value is None else str(value).strip()
