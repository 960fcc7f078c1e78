"""Reads Parquet files, whose columns already have names and types."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa

from rieszflow.applications.tables.formats.number_columns import typed_table
from rieszflow.applications.tables.formats.options import Table, TableError, TableOptions
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.frames import as_numbers
from rieszflow.base.limits import check_size

_NAMELESS_INDEX = re.compile(r"__index_level_\d+__")  # As pandas stores one.


def is_parquet(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".pq"):
        return True
    if not path.is_file():  # A look into a pipe would use it up.
        return False
    with path.open("rb") as file:
        return file.read(5) == b"PAR1\x15"


def table_from_parquet(path: Path, options: TableOptions, whole: bool) -> Table:
    from pyarrow import parquet

    with path.open("rb") as file:
        try:
            stored = parquet.ParquetFile(file)
            size = stored.metadata.num_rows, stored.metadata.num_columns
            check_size(*size, "The table", "use a subset")
            table = stored.read()
        except (pa.ArrowException, OSError) as error:
            raise TableError(f"is not a readable Parquet file ({error})", "save it again") from None
    if not table.num_rows:
        raise TableError("has no rows of numbers", "check the file")
    kept = [i for i, name in enumerate(table.column_names) if not _NAMELESS_INDEX.fullmatch(name)]
    table = table.select(kept)
    columns: list[np.ndarray | None] = [as_numbers(column) for column in table.columns]
    index = index_names(table)
    originals, sheet = table.columns if whole else None, Sheet(table, "parquet")
    return typed_table(table.column_names, columns, options, originals, sheet, index)


def index_names(table: pa.Table) -> list[str]:
    """The columns that were a frame's index in pandas."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", ())
    return [own for own in stored if isinstance(own, str)]
