"""Reads a mesh, polylines or a point cloud from any of the supported kinds of file."""

import functools
from pathlib import Path

import numpy as np

from rieszflow.applications.meshes.polygon_files import read_obj, read_off, read_ply_shape
from rieszflow.applications.meshes.polygons import MeshError, Pieces, Shape
from rieszflow.applications.meshes.scene_files import read_dxf, read_scene
from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.options import TableOptions
from rieszflow.applications.tables.observations import file_sheet
from rieszflow.base.errors import InputError, RieszflowError
from rieszflow.base.settings import notices

_READERS = {
    ".obj": read_obj,
    ".off": read_off,
    ".ply": read_ply_shape,
    ".dxf": read_dxf,
    **dict.fromkeys((".stl", ".glb", ".gltf"), read_scene),
}
_SOLIDS = "step stp iges igs brep sat x_t dwg 3dm sldprt f3d fcstd scad"
_OTHERS = "dae fbx 3mf 3ds amf blend drc usd usdz wrl x3d vtk vtp vtu msh skp svg las laz e57 pcd"
_LINE_NAMES = ("id", "line", "path", "part", "group", "index")


def read_mesh(path: Path, group: str) -> Pieces:
    """Any other file is a table, whose rows are a polyline's points in order."""
    if not path.is_file():
        raise InputError(f"{path} is not a file: check {group}.path.")
    return _read(path, path.resolve(), path.stat().st_mtime_ns, path.stat().st_size)


@functools.lru_cache(1)  # A domain and its target are one file.
def _read(path: Path, *state: object) -> Pieces:
    suffix = path.suffix.lower()
    try:
        if suffix[1:] in _SOLIDS.split():
            raise MeshError("is a CAD model, which has no triangles: export it from there as STL.")
        if suffix[1:] in _OTHERS.split():
            raise MeshError("is in a format that is not read: export it as PLY, OBJ, GLB or DXF.")
        return _READERS.get(suffix, _read_polylines)(path).pieces()
    except MeshError as error:
        raise InputError(f"{path} {error}") from None
    except RieszflowError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror or error}): check it.") from None
    except Exception as error:  # The libraries raise whatever their first odd line leads to.
        raise InputError(
            f"{path} is broken ({type(error).__name__}: {str(error)[:100]}): export it again."
        ) from None


def _read_polylines(path: Path) -> Shape:
    """A column such as `id`, whose values come in runs, tells several lines apart."""
    table = read_table(TableOptions(path=str(path), columns="all"), None, whole=True)
    header, cells = table.sheet.names, file_sheet(table).cells
    names = {name.casefold(): name for name in header}
    axes = [names[own] for own in "xyz" if own in names]
    if not {"x", "y"} <= names.keys():
        axes = [name for name in table.names if name.casefold() not in _LINE_NAMES]
    if len(axes) not in (2, 3) or not {*axes} <= {*table.names}:
        raise MeshError(f"has the columns {header[:12]}: give it numbers under x, y and perhaps z.")
    points = np.stack([cells[name].to_numpy() for name in axes], 1)
    for row, k in np.argwhere(np.isnan(points))[:1]:
        raise MeshError(
            f"row {table.row_numbers[row]} lacks {axes[k]!r}: mend it, or drop the row."
        )
    lines, others = [np.arange(len(points))], [name for name in header if name not in axes]
    for name in (own for own in others if own.casefold() in _LINE_NAMES):
        labels = cells[name].to_numpy()
        runs = np.split(lines[0], 1 + np.flatnonzero(labels[1:] != labels[:-1]))
        if len(runs) > 1 and min(map(len, runs)) > 1:
            notices.warning(f"The column {name!r} parts {path.name} into {len(runs):,} lines.")
            lines, others = runs, [own for own in others if own != name]
            break
    if others:
        notices.warning(f"The points are the columns {axes} of {path.name}, without {others[:12]}.")
    return Shape(points, lines=lines)
