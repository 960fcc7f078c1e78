"""Reads PLY files with plyfile: named elements, each a table of numbers and of lists."""

import warnings
from pathlib import Path
from typing import Any

from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.imports import extra
from rieszflow.base.settings import notices


def read_ply(path: Path) -> dict[str, dict[str, Any]]:
    """Each element's columns."""
    plyfile = extra("plyfile", "mesh")
    try:
        with warnings.catch_warnings(action="ignore"):
            elements = plyfile.PlyData.read(path)
    except UnicodeError:
        raise TableError("has letters in its header that are not ASCII", "remove them") from None
    except (plyfile.PlyParseError, ValueError, MemoryError) as error:
        raise TableError(f"is broken ({str(error)[:80]})", "export it again") from None
    return {own.name: {name: own[name] for name in own.data.dtype.names} for own in elements}


def vertex_sheet(path: Path) -> Sheet:
    elements = read_ply(path)
    columns = {k: own for k, own in elements.get("vertex", {}).items() if own.dtype != object}
    if not any(map(len, columns.values())):
        raise TableError("has no vertices", "export it again")
    if any(map(len, elements.get("face", {}).values())):
        notices.warning(
            f"Only the vertices of {path.name} are read. For its faces, use target=surface."
        )
    return Sheet.of_columns(columns.values(), [*columns])
