"""Reads Parquet files, whose columns already have names and types."""

import re
from pathlib import Path

import pyarrow as pa

from rieszflow.applications.tables.formats.options import NoNumberError, TableError
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.limits import check_size

_NAMELESS_INDEX = re.compile(r"__index_level_\d+__")  # As pandas stores one.


def is_parquet(path: Path) -> bool:
    if path.suffix.lower() in (".parquet", ".pq"):
        return True
    if not path.is_file():  # A look into a pipe would use it up.
        return False
    with path.open("rb") as file:
        return file.read(5) == b"PAR1\x15"


def parquet_sheet(path: Path) -> Sheet:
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
        raise NoNumberError("has no rows of numbers", "check the file")
    kept = [i for i, name in enumerate(table.column_names) if not _NAMELESS_INDEX.fullmatch(name)]
    return Sheet(table.select(kept), "parquet")
