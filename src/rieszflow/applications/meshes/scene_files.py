"""Reads STL and glTF files with trimesh, and DXF drawings with ezdxf."""

import json
import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from rieszflow.applications.meshes.polygons import MeshError, Shape
from rieszflow.base.imports import extra
from rieszflow.base.settings import notices

# trimesh passes over these, or reads zeros in their place.
_UNREAD_EXTENSIONS = {
    "KHR_draco_mesh_compression": "Draco compression",
    "EXT_meshopt_compression": "meshopt compression",
    "KHR_meshopt_compression": "meshopt compression",
    "EXT_mesh_gpu_instancing": "GPU instancing",
}
_UNREAD_MODES = {2: "line loops", 3: "line strips", 6: "triangle fans"}
_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "HELIX", "LWPOLYLINE", "POLYLINE")
_SAG = 1e-5  # Of a curve's size: how far its segments may be from it.


def read_scene(path: Path) -> Shape:
    trimesh, parts = extra("trimesh", "mesh"), []
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)  # It logs the tracebacks that it mends.
    if path.suffix.lower() != ".stl":
        _check_gltf(path)
    for part in trimesh.load_scene(path, process=False, skip_materials=True).dump():
        vertices = np.asarray(part.vertices)
        if hasattr(part, "entities"):  # Of glTF's lines, each two points are one.
            ends = np.concatenate([own.points for own in part.entities])
            parts.append(Shape(vertices, lines=ends.reshape(-1, 2)))
        else:
            parts.append(Shape(vertices, np.asarray(getattr(part, "faces", []))))
    return parts[0] if len(parts) == 1 else Shape.joined(parts)


def _check_gltf(path: Path) -> None:
    content = path.read_bytes()
    if content.startswith(b"glTF"):  # Its first chunk is the description.
        content = content[20 : 20 + int.from_bytes(content[12:16], "little")]
    scene = json.loads(content)
    named = [*scene.get("extensionsUsed", ()), *scene.get("extensionsRequired", ())]
    primitives = [own for mesh in scene.get("meshes", ()) for own in mesh["primitives"]]
    unread = [_UNREAD_EXTENSIONS.get(own) for own in named]
    for own in primitives:
        places = scene["accessors"][own["attributes"]["POSITION"]] if not any(unread) else {}
        unread += [_UNREAD_MODES.get(own.get("mode")), "sparse accessors" * ("sparse" in places)]
        unread.append("quantised positions" * places.get("normalized", False))
        unread.append("indexed lines" * (own.get("mode") == 1 and "indices" in own))
    if feature := next(filter(None, unread), None):
        raise MeshError(f"uses {feature}, which is not read: export it without, or as PLY or OBJ.")
    for uri in (own.get("uri", "data:") for own in scene.get("buffers", ())):
        if not uri.startswith("data:") and not (path.parent / unquote(uri)).is_file():
            raise MeshError(
                f"keeps its data in {uri[:60]!r}, which is missing: put that beside it."
            )


def read_dxf(path: Path) -> Shape:
    extra("ezdxf", "mesh")
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    import ezdxf
    from ezdxf import recover
    from ezdxf.path import make_path
    from ezdxf.render import MeshBuilder

    is_binary = path.read_bytes().startswith(b"AutoCAD Binary DXF")
    drawing = ezdxf.readfile(path) if is_binary else recover.readfile(path)[0]
    parts, others = [], Counter[str]()
    for entity in _entities(drawing.modelspace()):
        kind = entity.dxftype()
        if kind == "MESH" or (
            kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh)
        ):
            mesh = (MeshBuilder.from_mesh if kind == "MESH" else MeshBuilder.from_polyface)(entity)
            parts.append(Shape(np.array(mesh.vertices), mesh.faces))
        elif kind in ("3DFACE", "SOLID", "TRACE"):
            parts.append(Shape(corners := np.array(entity.wcs_vertices()), [range(len(corners))]))
        elif kind in _CURVES:
            curve = make_path(entity, segments=16)
            size = np.ptp(np.array(curve.control_vertices()), axis=0).max() if len(curve) else 0
            if size:
                points = np.array([*curve.flattening(_SAG * size)])
                parts.append(Shape(points, lines=[range(len(points))]))
        else:
            others[kind] += 1
    named = ", ".join(f"{count} {kind}" for kind, count in others.items())
    if named and not parts:
        raise MeshError(f"has only {named}, which is not read: export its faces as STL or OBJ.")
    if named:
        notices.warning(f"Of {path.name}, {named} are left out: only curves and faces are read.")
    shape = Shape.joined(parts)
    return (
        shape
        if shape.faces or shape.vertices[:, 2].any()
        else Shape(shape.vertices[:, :2], [], shape.lines)
    )


def _entities(entities: Iterable[Any]) -> Iterator[Any]:
    """With the content of each block in the place of its reference."""
    for entity in entities:
        if entity.dxftype() != "INSERT":
            yield entity
            continue
        for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
            yield from _entities(copy.virtual_entities())
