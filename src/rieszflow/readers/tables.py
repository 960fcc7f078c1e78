"""Reads a table of numbers from any of the supported kinds of file."""

from pathlib import Path

from rieszflow.errors import InputError
from rieszflow.readers.arrays import table_from_array
from rieszflow.readers.cells import table_from_rows
from rieszflow.readers.options import Table, TableError, TableOptions
from rieszflow.readers.sheet_rows import sheet_rows
from rieszflow.readers.text_rows import text_rows


def read_table(options: TableOptions, group: str) -> Table:
    """`group` is the config group that errors name in their remedy."""
    path = Path(options.path).expanduser()
    try:
        if path.suffix.lower() in (".npy", ".npz"):
            return table_from_array(path, options)
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            return table_from_rows(sheet_rows(path, options), options, delimiter="")
        rows, delimiter = text_rows(path, options)
        return table_from_rows(rows, options, delimiter)
    except TableError as error:
        remedy = error.remedy.format(group=group)
        raise InputError(f"{path} {error.cause}: {remedy}.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check {group}.path.") from None
