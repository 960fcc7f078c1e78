"""Reads a triangle mesh or a polyline as vertices, and rows of positions in them."""

import io
import logging
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rieszflow.core.errors import InputError
from rieszflow.core.imports import extra
from rieszflow.tables.formats.files import read_table
from rieszflow.tables.formats.options import TableOptions

_FORMATS = (".ply", ".obj", ".stl", ".off", ".glb", ".gltf", ".dxf")


def read_mesh(path: Path, group: str) -> tuple[np.ndarray, np.ndarray]:
    """Any other file is a table, whose rows are a polyline's points in order."""
    if not path.is_file():
        raise InputError(f"{path} is not a file: check {group}.path.")
    if path.suffix.lower() not in _FORMATS:
        vertices = read_table(TableOptions(path=str(path)), None).values
        return vertices, joined_in_order(len(vertices))
    trimesh = extra("trimesh", "mesh")
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)  # It logs the tracebacks that it mends.
    try:
        parts = _parts(trimesh, path)
    except Exception as error:  # Its parsers raise whatever their first odd line leads to.
        raise InputError(
            f"{path} is broken ({type(error).__name__}: {str(error)[:100]}): export it again."
        ) from None
    if not parts:
        raise InputError(f"{path} is broken: it has no triangles or lines. Export it again.")
    corners = max(faces.shape[1] for _, faces in parts)  # Beside an area, lines have no mass.
    parts = [part for part in parts if part[1].shape[1] == corners]
    firsts = np.cumsum([0, *(len(vertices) for vertices, _ in parts)])
    return (
        np.concatenate([vertices for vertices, _ in parts]),
        np.concatenate([faces + first for (_, faces), first in zip(parts, firsts, strict=False)]),
    )


def joined_in_order(count: int) -> np.ndarray:
    return np.array([*pairwise(range(count))] or [(0, 0)])


def _parts(trimesh: Any, path: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    parts, options = [], {"process": False, "skip_materials": True}
    if is_obj := path.suffix.lower() == ".obj":
        # Names and remarks may be in any encoding. All that counts is ASCII.
        text = path.read_bytes().decode("ascii", "ignore").replace("\0", "")
        scene = trimesh.load_scene(io.StringIO(text), "obj", **options)
    else:
        scene = trimesh.load_scene(path, **options)
    for part in scene.dump():
        if isinstance(part, trimesh.Trimesh) and len(part.faces):
            parts.append((np.asarray(part.vertices), np.asarray(part.faces)))
        for entity in getattr(part, "entities", ()):
            if len(points := entity.discrete(part.vertices)):
                parts.append((points, joined_in_order(len(points))))
    return _obj_lines(text) if is_obj and not parts else parts


def _obj_lines(text: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """trimesh passes over an OBJ file's polylines."""
    vertices, segments = list[list[float]](), list[tuple[int, int]]()
    for kind, *words in (line.partition("#")[0].split() or [""] for line in text.splitlines()):
        if kind == "v":
            vertices.append([float(word) for word in words[:3]])
        elif kind == "l":
            numbers = (int(word.partition("/")[0]) for word in words)
            segments += pairwise(n - 1 if n >= 0 else len(vertices) + n for n in numbers)
    return [(np.array(vertices), np.array(segments))] if segments else []
