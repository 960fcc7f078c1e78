"""Reads a table of numbers from any of the supported kinds of file."""

from pathlib import Path

import numpy as np

from rieszflow.applications.tables.formats.arrays import array_sheet
from rieszflow.applications.tables.formats.cells import text_table
from rieszflow.applications.tables.formats.number_columns import typed_table
from rieszflow.applications.tables.formats.options import NoNumberError, TableError, TableOptions
from rieszflow.applications.tables.formats.parquet import is_parquet, parquet_sheet
from rieszflow.applications.tables.formats.ply import vertex_sheet
from rieszflow.applications.tables.formats.table import Table, checked, point_out_row_counter
from rieszflow.applications.tables.formats.text_files import read_text
from rieszflow.applications.tables.formats.workbooks import sheet_text
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.files.example_files import located

_MESHES = (".obj", ".stl", ".off", ".glb", ".gltf", ".dxf")
_PLAIN_FORM = "mend it, or save it as UTF-8 CSV with commas, decimal points and one row of names"


def read_table(
    options: TableOptions, group: str | None, whole: bool = False, hint: str = ""
) -> Table:
    """With `whole`, rows keep their gaps and their text.

    `group` is the config group whose keys a remedy names, or None where the user has no such keys.
    The `hint` is added to an error that is about missing numbers.
    """
    path = located(options.path)
    if options.takes_all and not whole:
        raise SettingError(
            f"{group}.columns", "=all is for a target of scheme=generative or select: drop it."
        )
    try:
        table = _table(path, options, whole)
    except TableError as error:
        needs_keys = group is None and "{group}" in error.remedy
        remedy = _PLAIN_FORM if needs_keys else error.remedy.format(group=group)
        hint *= isinstance(error, NoNumberError)
        raise InputError(f"{path} {error.cause}: {remedy}. {hint}".rstrip()) from None
    except OSError as error:
        key = f"{group}.path" if group else "its path"
        raise InputError(f"{path} cannot be read ({error.strerror}): check {key}.") from None
    if not options.columns:
        point_out_row_counter(table)
    return table


def _table(path: Path, options: TableOptions, whole: bool) -> Table:
    suffix = path.suffix.lower()
    if suffix in _MESHES:
        raise TableError("is a mesh, and no table", "use target=surface, or save its points as PLY")
    if suffix in (".xlsx", ".xlsm"):
        return text_table(*sheet_text(path, options), whole)
    if suffix in (".npy", ".npz"):
        sheet = array_sheet(path, options.key)
    elif suffix == ".ply":
        sheet = vertex_sheet(path)
        axes = [name for name in "xyz" if name in sheet.names]
        if not options.columns and axes[:2] == ["x", "y"]:  # Not the normals and the colours.
            options = options.model_copy(update={"columns": axes})
    elif is_parquet(path):
        sheet = parquet_sheet(path)
    else:
        return text_table(read_text(path, options.encoding), options, whole)
    table = typed_table(sheet, options, whole)
    return checked(table, options, np.isnan(table.values) if whole else None)
