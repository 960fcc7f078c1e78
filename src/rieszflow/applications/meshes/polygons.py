"""A file's faces and lines, and how they become triangles or segments."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rieszflow.base.imports import extra
from rieszflow.base.settings import notices


class MeshError(Exception):
    """What is wrong with a file, and the remedy. Its path comes before the message."""


def broken(cause: str) -> MeshError:
    return MeshError(f"is broken: {cause}. Export it again.")


class Pieces(NamedTuple):
    """Rows of 2 or 3 positions in `vertices`, and the number of each one's face or line."""

    vertices: np.ndarray
    faces: np.ndarray
    numbers: np.ndarray


@dataclass(frozen=True, eq=False)
class Shape:
    """Each face and each line is a row of positions in `vertices`, of any length."""

    vertices: np.ndarray
    faces: Any = field(default_factory=list)
    lines: Any = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["Shape"]) -> "Shape":
        faces, lines, first = list[Any](), list[Any](), 0
        for part in parts:
            faces += [np.add(own, first) for own in part.faces]
            lines += [np.add(own, first) for own in part.lines]
            first += len(part.vertices)
        return cls(
            np.concatenate([np.empty((0, 3)), *(own.vertices for own in parts)]), faces, lines
        )

    def pieces(self) -> Pieces:
        """A point cloud has none."""
        sizes = np.fromiter(map(len, self.faces), int)
        lines = [*self.lines, *(self.faces[k] for k in np.flatnonzero(sizes == 2))]
        if not (sizes > 2).any():
            numbered = [(*pair, k) for k, own in enumerate(lines) for pair in pairwise(own)]
            segments = np.reshape(numbered, (-1, 3))
            return Pieces(self.vertices, self._checked(segments[:, :2]), segments[:, 2].astype(int))
        if lines:
            notices.warning(f"The mesh's {len(lines):,} lines are left out, as they have no area.")
        triangles, numbers = [], []
        for size in np.unique(sizes[sizes > 2]):
            own = np.flatnonzero(sizes == size)
            faces = self.faces if len(own) == len(sizes) else [self.faces[k] for k in own]
            triangles.append(_triangles(self.vertices, self._checked(faces)).reshape(-1, 3))
            numbers.append(own.repeat(size - 2))
        order = np.concatenate(numbers).argsort(stable=True)
        return Pieces(
            self.vertices, np.concatenate(triangles)[order], np.concatenate(numbers)[order]
        )

    def _checked(self, faces: Any) -> np.ndarray:
        faces, count = np.asarray(faces), len(self.vertices)
        if (wrong := ~((faces >= 0) & (faces < count) & (faces % 1 == 0))).any():
            raise broken(
                f"a face names the vertex {faces[wrong][0]:g}, from 0, but there are {count:,}"
            )
        return faces.astype(np.int64)


def _triangles(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Shape (faces, corners − 2, 3), turning as each face does: a fan, unless that folds over."""
    middles = np.arange(1, faces.shape[1] - 1)
    fans = faces[:, np.c_[0 * middles, middles, middles + 1]]
    if len(middles) == 1:
        return fans
    spokes = vertices[faces[:, 1:]] - vertices[faces[:, :1]]
    parts = np.cross(spokes[:, :-1], spokes[:, 1:])
    normals, crossed = parts.sum(1), 0
    is_folded = (np.einsum("fpd,fd->fp", parts, normals) < 0).any(1)
    for k in np.flatnonzero(is_folded | (parts.any((1, 2)) & ~normals.any(1))):
        corners = vertices[faces[k]] - vertices[faces[k]].mean(0)
        if not np.isfinite(corners).all():  # Which is refused later.
            continue
        flat = np.ascontiguousarray(corners @ np.linalg.svd(corners, full_matrices=False)[2][:2].T)
        ends = np.array([len(flat)], np.uint32)
        ears = extra("mapbox_earcut", "mesh").triangulate_float64(flat, ends).reshape(-1, 3)
        areas = np.cross(*(corners[ears[:, own]] - corners[ears[:, 0]] for own in (1, 2)))
        facing = areas @ normals[k]
        crossed += not np.isclose(np.abs(facing).sum(), normals[k] @ normals[k]) or not facing.any()
        fans[k] = faces[k, 0]  # Corners in a straight line give fewer triangles.
        fans[k, : len(ears)] = faces[k][np.where(facing[:, None] < 0, ears[:, ::-1], ears)]
    if crossed:
        notices.warning(f"{crossed:,} faces cross themselves, so their area is a guess: mend them.")
    return fans
