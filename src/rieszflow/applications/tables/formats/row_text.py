"""A table's rows as they were typed, for a scheme that picks some of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rieszflow.applications.tables.arrow_bytes import packed, unpacked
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
    def of_columns(cls, header: list[str], columns: Sequence[Any], others: list[int]) -> "RowText":
        """From NumPy's or Arrow's columns of any type."""
        names = [str(place) for place in range(len(columns))]
        cells = pa.table([as_text(column).fill_null("") for column in columns], names)
        return cls(header if any(header) else None, cells, others)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "RowText":
        return cls(**stored | {"cells": unpacked(stored["cells"])})

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"cells": packed(self.cells)}

    def write(self, path: Path, rows: np.ndarray) -> None:
        parts = np.split(rows, range(_WRITTEN_ROWS, len(rows), _WRITTEN_ROWS))
        write_text_table(path, self.header, map(self.cells.take, parts), self.delimiter, self.cells)
