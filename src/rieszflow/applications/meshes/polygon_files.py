"""Reads OBJ, OFF and PLY files, whose faces may have any number of corners."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rieszflow.applications.meshes.polygons import MeshError, Shape, broken
from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.ply import read_ply

_OFF = re.compile(r"(?:ST)?C?N?OFF")


def read_obj(path: Path) -> Shape:
    vertices, faces, lines = list[list[float]](), list[list[int]](), list[list[int]]()
    for number, (kind, *words) in _statements(path):
        try:
            if kind == "v":
                x, y, z = [*words, "0"][:3]  # A weight or a colour may follow.
                vertices.append([float(x), float(y), float(z)])
            elif kind in ("f", "fo", "l"):
                # From 1, or back from this line. So 0 is nothing.
                given = (int(word.partition("/")[0]) for word in words)
                places = [len(vertices) + own if own < 0 else own - 1 for own in given]
                (lines if kind == "l" else faces).append(places)
        except ValueError:
            raise broken(f"line {number:,} is {' '.join([kind, *words])[:40]!r}") from None
        if kind in ("curv", "surf"):
            raise MeshError(
                f"has a free-form curve or surface in line {number:,}: export it as polygons."
            )
    return Shape(np.reshape(vertices, (-1, 3)), faces, lines)


def read_off(path: Path) -> Shape:
    rows = [words for _, words in _statements(path)]
    if rows and (keyword := _OFF.match(first := " ".join(rows[0]))):  # The counts may follow it.
        rows[0] = first[keyword.end() :].split()
    body = filter(None, rows)
    try:
        vertex_count, face_count = map(int, next(body)[:2])
        vertices = np.array([next(body)[:3] for _ in range(vertex_count)], float)
        sized = [next(body) for _ in range(face_count)]  # A colour may follow the corners.
        return Shape(vertices, [[int(own[k + 1]) for k in range(int(own[0]))] for own in sized])
    except StopIteration:
        raise broken("it has fewer vertices or faces than it says") from None
    except (IndexError, ValueError):
        raise broken(
            "a line lacks numbers, or it is no OFF file of text in three dimensions"
        ) from None


def read_ply_shape(path: Path) -> Shape:
    try:
        elements = read_ply(path)
    except TableError as error:
        raise MeshError(f"{error.cause}: {error.remedy}.") from None
    if not {"x", "y"} <= (vertex := elements.get("vertex", {})).keys():
        raise broken("it has no vertices with an x and a y")
    vertices = np.stack(
        [vertex.get(own, np.zeros(len(vertex["x"]))) for own in "xyz"], 1, dtype=float
    )
    if "tristrips" in elements:
        raise MeshError("has strips of triangles, which are not read: export it with faces.")
    edge = elements.get("edge", {})
    ends = [edge[own] for own in ("vertex1", "vertex2") if own in edge]
    lines = np.transpose(ends) if len(ends) == 2 else _positions(elements, "edge")
    return Shape(vertices, _positions(elements, "face"), lines)


def _positions(elements: dict[str, dict[str, Any]], name: str) -> Any:
    columns = elements.get(name, {})
    for key in ("vertex_indices", "vertex_index"):
        if key in columns:
            return [*columns[key]]
    if any(map(len, columns.values())):
        raise broken(f"its element {name!r} has no vertex_indices")
    return []


def _statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and words. Names and remarks may be in any encoding: only ASCII counts."""
    text, begun = path.read_bytes().translate(None, b"\0\x1a" + bytes(range(128, 256))), ""
    for number, line in enumerate(text.splitlines(), 1):
        whole, begun = begun + line.decode().partition("#")[0].rstrip(), ""
        if whole.endswith("\\") and whole.split()[0] in ("v", "f", "l"):
            begun = f"{whole[:-1]} "
        elif words := whole.split():
            yield number, words
