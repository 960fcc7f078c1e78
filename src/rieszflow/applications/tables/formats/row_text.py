"""A table's rows as they were typed, for a scheme that picks some of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rieszflow.applications.tables.arrow_bytes import packed, unpacked
from rieszflow.applications.tables.formats.table import Table
from rieszflow.applications.tables.formats.writing import write_text_table
from rieszflow.base.frames import as_text

_WRITTEN_ROWS = 2**16


@dataclass(frozen=True, eq=False)
class RowText:
    """`cells` has a column of text for each of the file's. `others` hold no numbers."""

    header: list[str] | None
    cells: pa.Table
    others: list[int]
    delimiter: str = ","

    @classmethod
    def of(cls, table: Table) -> "RowText":
        sheet, names = table.sheet, table.sheet.cells.column_names
        cells = pa.table([as_text(column).fill_null("") for column in sheet.cells.columns], names)
        delimiter = ";" if sheet.delimiter == ";" else ","
        return cls(names if sheet.has_header else None, cells, table.others, delimiter)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "RowText":
        return cls(**stored | {"cells": unpacked(stored["cells"])})

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"cells": packed(self.cells)}

    def write(self, path: Path, rows: np.ndarray) -> None:
        parts = np.split(rows, range(_WRITTEN_ROWS, len(rows), _WRITTEN_ROWS))
        write_text_table(path, self.header, map(self.cells.take, parts), self.delimiter, self.cells)
