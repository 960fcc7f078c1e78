"""Observations as users give them: a frame, a mapping or an array."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from torch import Tensor

from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.formats.table import Table
from rieszflow.base.errors import SettingError
from rieszflow.base.frames import as_numbers, as_text, column_names, frame_columns


def observed_sheet(given: Any, is_many: bool) -> Sheet:
    """Each column is of float64 or of text. A vector is a column if `is_many`, and else a row."""
    if isinstance(given, Sheet):
        return given
    if (names := column_names(given)) is not None:
        pairs = ((as_numbers(cells), cells) for cells in frame_columns(given))
        columns = [cells.to_pylist() if numbers is None else numbers for numbers, cells in pairs]
    elif isinstance(given, Mapping) or (hasattr(given, "to_dict") and not is_many):
        names, columns = [*map(str, dict(given))], [*map(np.ravel, dict(given).values())]
    else:
        given = given.numpy(force=True) if isinstance(given, Tensor) else given
        array = np.asarray(given, object if isinstance(given, list | tuple) else None)
        if array.size == 0:
            raise SettingError("given", " is empty: give it the observed values.")
        rows = len(array) if array.ndim > 1 or (is_many and array.ndim) else 1
        columns = [*array.reshape(rows, -1).T]
    longest = max(map(len, columns), default=0)
    return Sheet.of_columns([_typed(np.asarray(column), longest) for column in columns], names)


def file_sheet(table: Table, keep_text: Collection[str] = ()) -> Sheet:
    """Likewise from a file: its columns of numbers, unless they `keep_text`, and else its text."""
    numbers, sheet = table.numbers, table.sheet
    columns = [
        numbers[k]
        if k in numbers and name not in keep_text
        else pc.utf8_trim_whitespace(as_text(sheet.cells[k]).fill_null(""))
        for k, name in enumerate(sheet.names)
    ]
    return Sheet(pa.table(columns, sheet.names), "arrow", sheet.has_header)


def _typed(column: np.ndarray, rows: int) -> np.ndarray:
    if len(column) != rows or (column.dtype == object and any(map(np.ndim, column))):
        raise SettingError("given", " has rows of different lengths: make them equal.")
    if column.dtype.kind in "biuf" or not any(isinstance(value, str) for value in column):
        try:
            return column.astype(np.float64)
        except (TypeError, ValueError):  # Dates and the like.
            pass
    return np.array(["" if value is None else str(value).strip() for value in column])
