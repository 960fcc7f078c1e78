"""Reads a table of numbers from any of the supported kinds of file."""

from rieszflow.applications.tables.formats.arrays import table_from_array
from rieszflow.applications.tables.formats.cells import table_from_rows
from rieszflow.applications.tables.formats.options import Table, TableError, TableOptions
from rieszflow.applications.tables.formats.parquet import is_parquet, table_from_parquet
from rieszflow.applications.tables.formats.ply import table_from_ply
from rieszflow.applications.tables.formats.sheet_rows import sheet_rows
from rieszflow.applications.tables.formats.text_files import read_text
from rieszflow.applications.tables.formats.text_rows import DelimitedText
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.files.example_files import located

_MESHES = (".obj", ".stl", ".off", ".glb", ".gltf", ".dxf")
_PLAIN_FORM = "mend it, or save it as UTF-8 CSV with commas, decimal points and one row of names"


def read_table(options: TableOptions, group: str | None, whole: bool = False) -> Table:
    """`whole` keeps whole rows.

    `group` is the config group whose keys a remedy names, or None where the user has no such keys.
    """
    path = located(options.path)
    if options.takes_all and not whole:
        raise SettingError(
            f"{group}.columns", "=all is for a target of scheme=generative or select: drop it."
        )
    try:
        if path.suffix.lower() in (".npy", ".npz"):
            return table_from_array(path, options, whole)
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            return table_from_rows(sheet_rows(path, options), options, whole)
        if path.suffix.lower() == ".ply":
            return table_from_ply(path, options, whole)
        if path.suffix.lower() in _MESHES:
            raise TableError(
                "is a mesh, and no table", "use target=surface, or save its points as PLY"
            )
        if is_parquet(path):
            return table_from_parquet(path, options, whole)
        text = DelimitedText(read_text(path, options.encoding), options)
        return table_from_rows(text.rows(), options, whole, text)
    except TableError as error:
        needs_keys = group is None and "{group}" in error.remedy
        remedy = _PLAIN_FORM if needs_keys else error.remedy.format(group=group)
        raise InputError(f"{path} {error.cause}: {remedy}.") from None
    except OSError as error:
        key = f"{group}.path" if group else "its path"
        raise InputError(f"{path} cannot be read ({error.strerror}): check {key}.") from None
