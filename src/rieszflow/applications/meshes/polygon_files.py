"""Reads OBJ, OFF and PLY files, whose faces may have any number of corners."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rieszflow.applications.meshes.polygons import MeshError, Shape, broken
from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.ply import read_ply

_OFF = re.compile(r"(?:ST)?C?N?(4?)(n?)OFF")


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
    keyword = _OFF.match(rows[0][0]) if rows else None
    if keyword:  # The counts may follow it at once.
        rows[0] = " ".join(rows[0])[keyword.end() :].split()
        if rows[0] == ["BINARY"]:
            raise MeshError(
                "is a binary OFF file, which is not read: export it as text, or as PLY."
            )
    body, counts = iter(rows), list[str]()
    has_weight, has_dim = (bool(keyword and keyword[k]) for k in (1, 2))
    try:
        while len(counts) < 2 + has_dim:
            counts += next(body)
        dim, vertex_count, face_count = map(int, ([] if has_dim else ["3"]) + counts[: 2 + has_dim])
        vertices = np.array([next(body)[: dim + has_weight] for _ in range(vertex_count)], float)
        faces = []
        for _ in range(face_count):
            size, *words = next(body)  # A colour may follow.
            faces.append([int(words[k]) for k in range(int(size))])
        vertices = vertices[:, :dim] / (vertices[:, dim:] if has_weight else 1)
        return Shape(np.pad(vertices, ((0, 0), (0, 3 - dim))), faces)
    except StopIteration:
        raise broken("it has fewer vertices or faces than it says") from None
    except (IndexError, ValueError):
        raise broken("a line lacks numbers, or has others than OFF allows") from None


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
    faces, strips = (_positions(elements, name) for name in ("face", "tristrips"))
    faces = [*faces, *(own for strip in strips for own in _strip(strip))] if len(strips) else faces
    edge = elements.get("edge", {})
    ends = [edge[own] for own in ("vertex1", "vertex2") if own in edge]
    return Shape(
        vertices, faces, np.transpose(ends) if len(ends) == 2 else _positions(elements, "edge")
    )


def _positions(elements: dict[str, dict[str, Any]], name: str) -> Any:
    columns = elements.get(name, {})
    for key in ("vertex_indices", "vertex_index"):
        if key in columns:
            return columns[key]
    if any(map(len, columns.values())):
        raise broken(f"its element {name!r} has no vertex_indices")
    return []


def _strip(places: np.ndarray) -> Iterator[np.ndarray]:
    """−1 begins a new strip. Every second triangle turns the other way."""
    for part in np.split(places, np.flatnonzero(places < 0)):
        own = part[part >= 0]
        yield from (own[k : k + 3][:: (-1) ** k] for k in range(len(own) - 2))


def _statements(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and words. Names and remarks may be in any encoding: only ASCII counts."""
    text, begun = path.read_bytes().translate(None, b"\0\x1a" + bytes(range(128, 256))), ""
    for number, line in enumerate(text.splitlines(), 1):
        whole, begun = begun + line.decode().partition("#")[0].rstrip(), ""
        if whole.endswith("\\") and whole.split()[0] in ("v", "f", "l"):
            begun = f"{whole[:-1]} "
        elif words := whole.split():
            yield number, words
