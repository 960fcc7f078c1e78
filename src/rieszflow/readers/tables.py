"""Reads a table of numbers from any of the supported kinds of file."""

from rieszflow.core.errors import InputError
from rieszflow.readers.arrays import table_from_array
from rieszflow.readers.cells import table_from_rows
from rieszflow.readers.options import Table, TableError, TableOptions
from rieszflow.readers.parquet import is_parquet, table_from_parquet
from rieszflow.readers.paths import located
from rieszflow.readers.sheet_rows import sheet_rows
from rieszflow.readers.text_files import read_text
from rieszflow.readers.text_rows import DelimitedText


def read_table(options: TableOptions, group: str, whole: bool = False) -> Table:
    """`group` is the config group that errors name in their remedy. `whole` keeps whole rows."""
    path = located(options.path)
    try:
        if path.suffix.lower() in (".npy", ".npz"):
            return table_from_array(path, options, whole)
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            return table_from_rows(sheet_rows(path, options), options, whole)
        if is_parquet(path):
            return table_from_parquet(path, options, whole)
        text = DelimitedText(read_text(path, options.encoding), options)
        return table_from_rows(text.rows(), options, whole, text.delimiter, text.grid)
    except TableError as error:
        remedy = error.remedy.format(group=group)
        raise InputError(f"{path} {error.cause}: {remedy}.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}): check {group}.path.") from None
