"""The one Arrow table that every file, frame and array becomes, and where it came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats.pandas_columns import as_series, dtype_name
from rieszflow.base.frames import column_names, frame_columns


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a text file or a workbook are all text, with this decimal `mark`.

    A frame of pandas also has each column's label and the name of its dtype.
    """

    cells: pa.Table
    source: Literal["text", "parquet", "array", "pandas", "polars", "arrow"]
    has_header: bool = True
    delimiter: str = ","
    mark: str = "."
    pandas: list[tuple[Any, str]] = field(default_factory=list)

    @classmethod
    def of_columns(cls, columns: Iterable[np.ndarray], names: list[str] | None = None) -> "Sheet":
        cells = [*map(arrow_column, columns)]
        header = names or [f"x{k}" for k in range(len(cells))]
        return cls(pa.table(cells, header), "array", has_header=bool(names))

    @classmethod
    def of_frame(cls, frame: Any) -> "Sheet":
        if isinstance(frame, pa.Table):
            return cls(frame, "arrow")
        if hasattr(frame, "get_columns"):
            return cls(frame.to_arrow(), "polars")
        cells = pa.table(frame_columns(frame), column_names(frame))
        if not hasattr(frame, "dtypes"):
            return cls(cells, "arrow")
        labels = (own if type(own) in (int, float) else str(own) for own in frame.columns.tolist())
        dtypes = map(dtype_name, (column for _, column in frame.items()), cells.schema.types)
        return cls(cells, "pandas", pandas=[*zip(labels, dtypes, strict=True)])

    @cached_property
    def names(self) -> list[str]:
        return unique_names(self.cells.column_names)

    @property
    def index_names(self) -> list[str]:
        """The columns of a Parquet file that were a frame's index in pandas."""
        stored = self.source == "parquet" and self.cells.schema.pandas_metadata
        return [name for name in (stored or {}).get("index_columns", ()) if isinstance(name, str)]

    def is_margin(self, place: int) -> bool:
        """Whether a column has neither a name nor a cell, as beside a table in a spreadsheet."""
        is_nameless = self.source == "text" and not self.cells.field(place).name
        return is_nameless and is_blank(self.cells[place])

    def select(self, places: list[int]) -> "Sheet":
        pandas = [self.pandas[k] for k in places if self.pandas]
        return replace(self, cells=self.cells.select(places), pandas=pandas)

    def filter(self, is_kept: np.ndarray) -> "Sheet":
        return replace(self, cells=self.cells.filter(is_kept))

    def frame(self, cells: pa.Table) -> Any:
        """Of the same library. What came from no frame becomes one of pandas."""
        if self.source == "arrow":
            return cells
        if self.source == "polars":
            import polars

            return polars.from_arrow(cells)
        if self.source != "pandas":
            return cells.to_pandas()
        import pandas as pd

        labels, dtypes = zip(*self.pandas, strict=True)
        columns = [*map(as_series, cells.columns, dtypes)]
        return pd.concat(columns, axis=1).set_axis(list(labels), axis=1)


def is_blank(cells: pa.ChunkedArray) -> bool:
    return not cells[0].as_py().strip() and not pc.max(pc.utf8_trim_whitespace(cells)).as_py()


def unique_names(header: Sequence[str]) -> list[str]:
    """Nameless columns become x0, x1, …, and a repeated name gets its position."""
    names: dict[str, None] = {}
    for position, cell in enumerate(header):
        name = str(cell) or f"x{position}"
        while name in names:
            name = f"{name}_{position}"
        names[name] = None
    return list(names)


def arrow_column(values: np.ndarray) -> pa.Array:
    """NaN becomes a gap, and what Arrow has no type for becomes text."""
    kind = np.float64 if values.dtype == np.longdouble else values.dtype.newbyteorder("=")
    try:
        return pa.array(values.astype(kind, copy=False), from_pandas=True)
    except pa.ArrowException:
        return pa.array([None if value is None else str(value) for value in values.tolist()])
