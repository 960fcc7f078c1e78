"""A table's rows as they were typed, for a scheme that picks some of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from rieszflow.core.csv_files import FORMULA_START, replacing_table
from rieszflow.tables.formats.numerals import NUMBER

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
        cells = pa.table([_as_text(column) for column in columns], names)
        return cls(header if any(header) else None, cells, others)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "RowText":
        cells = pa.ipc.open_stream(pa.py_buffer(stored["cells"].numpy())).read_all()
        return cls(**stored | {"cells": cells})

    def stored(self) -> dict[str, Any]:
        """The cells are an Arrow stream, as a tensor of bytes."""
        sink, packing = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd")
        with pa.ipc.new_stream(sink, self.cells.schema, options=packing) as stream:
            stream.write_table(self.cells)
        cells = torch.from_numpy(np.frombuffer(sink.getvalue(), np.uint8).copy())
        return vars(self) | {"cells": cells}

    def write(self, path: Path, rows: np.ndarray) -> None:
        """As CSV in UTF-8. Text that a spreadsheet would run gets an apostrophe."""
        header = [pa.array([name], pa.string()) for name in self.header or ()]
        texts = (*header, *self.cells.columns)
        is_ascii = all(pc.all(pc.string_is_ascii(own)).as_py() for own in texts)
        with replacing_table(path) as file:
            file.write(b"" if is_ascii else "\ufeff".encode())  # Excel reads UTF-8 only with it.
            file.write(self._lines(header) if header else b"")
            for first in range(0, len(rows), _WRITTEN_ROWS):
                file.write(self._lines(self.cells.take(rows[first:][:_WRITTEN_ROWS]).columns))

    def _lines(self, columns: Sequence[pa.Array]) -> bytes:
        safe = [_escaped(cells, self.delimiter) for cells in columns]
        lines = pc.binary_join_element_wise(*safe, self.delimiter).to_pylist()
        return "".join(f"{line or chr(34) * 2}\n" for line in lines).encode()


def _escaped(cells: pa.Array, delimiter: str) -> pa.Array:
    signed = pc.match_substring_regex(cells, FORMULA_START)
    harmless = rf"^\s*(?:{'|'.join(NUMBER.values())}|-+)\s*$"
    is_formula = pc.and_not(signed, pc.match_substring_regex(cells, harmless))
    cells = pc.if_else(is_formula, pc.binary_join_element_wise("'", cells, ""), cells)
    # Quoted, a cell stays whole also in a spreadsheet that splits at other marks.
    splits = pc.match_substring_regex(cells, rf'["\n\r;\t{re.escape(delimiter)}]|,\s*[=+@-]')
    if not pc.any(splits).as_py():
        return cells
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
    return pc.if_else(splits, quoted, cells)


def _as_text(column: Any) -> pa.ChunkedArray:
    try:
        if isinstance(column, np.ndarray):
            column = pa.array(column.astype(column.dtype.newbyteorder("=")), from_pandas=True)
        return column.cast(pa.string()).fill_null("")
    except pa.ArrowException:  # Lists, records and the like.
        values = column.tolist() if isinstance(column, np.ndarray) else column.to_pylist()
        return pa.array(["" if value is None else str(value) for value in values], pa.string())
