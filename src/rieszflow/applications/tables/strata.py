"""The categories whose shares a selection keeps."""

from typing import Any

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from rieszflow.applications.tables.column_choice import MOST_LEVELS, MOST_VALUES, category_of
from rieszflow.applications.tables.formats.number_columns import position
from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.sheet import arrow_column
from rieszflow.applications.tables.formats.table import Table
from rieszflow.base.errors import SettingError, listed
from rieszflow.base.frames import as_text
from rieszflow.base.settings import notices

_ROWS_PER_LABEL = 10  # Values that repeat so often may be labels.
_MOST_NUMBERED = 100  # Whole numbers with more values are taken for counts.


def strata(table: Table, text: RowText, stratify: Any) -> list[Tensor]:
    """Each row's level in each. `stratify` is columns, a label for each row, or None."""
    names = table.sheet.names
    if stratify is None:
        return _usual(table, text.cells, names)
    keys = [stratify] if isinstance(stratify, str | int) else stratify
    if len(keys) == len(text.cells) and (hasattr(keys, "shape") or len(keys) > len(names)):
        return [_numbered(as_text(arrow_column(np.asarray(keys))).fill_null(""))]
    try:
        return [_numbered(text.cells[position(key, names, "stratify")]) for key in keys]
    except TableError as error:
        raise SettingError("target.stratify", f": the table {error.cause}.") from None


def _usual(table: Table, cells: pa.Table, names: list[str]) -> list[Tensor]:
    """Text with few levels, and having a gap."""
    kept, others = {}, []
    most = len(cells) / _ROWS_PER_LABEL
    for place in table.others:
        count = len(category_of(names[place], cells[place][: MOST_LEVELS**2]).levels)
        if 1 < count <= min(MOST_VALUES, len(cells) / 2):
            kept[names[place]] = _numbered(cells[place])
        elif 1 < count <= max(most, min(MOST_LEVELS, len(cells) / 2)):
            others.append(names[place])
    for name, values in zip(table.names, table.values[:: 1 + len(cells) // 10_000].T, strict=True):
        if (values == values.round()).all() and 1 < len(set(values)) <= min(_MOST_NUMBERED, most):
            others.append(name)
    if kept:
        notices.warning(f"The shares of the categories in {listed(kept, len(kept))} are kept.")
    if others:
        notices.warning(f"Any labels in {listed(others)} keep their shares only with stratify.")
    if (gaps := np.isnan(table.values)).any():
        notices.warning(f"{gaps.any(1).sum():,} rows have gaps. They stay, and keep their share.")
    patterns = np.unique(gaps.T[gaps.any(0)], axis=0)
    return [*kept.values(), *torch.from_numpy(patterns.astype(np.int64))]


def _numbered(cells: pa.ChunkedArray) -> Tensor:
    """As the levels appear, so that renaming one changes no selection."""
    codes = pa.array(category_of("", cells).encode(cells)).dictionary_encode().indices
    return torch.tensor(np.asarray(codes), dtype=torch.int64)
