"""The uniform measure on a triangle mesh or a polyline."""

from pathlib import Path

import torch
from torch import Tensor

from rieszflow.core.arrays import as_points
from rieszflow.core.errors import InputError
from rieszflow.core.limits import check_size
from rieszflow.core.settings import Count, Settings
from rieszflow.data.target import Target, TargetSource
from rieszflow.shapes.mesh_files import joined_in_order, read_mesh
from rieszflow.shapes.simplices import even_measure, sizes
from rieszflow.tables.sources import Data

_LEAST_POINTS = 10_000
_POINTS_PER_PARTICLE = 8  # With fewer, particles would fit single points.


class MeshOptions(Settings):
    path: str | None = None
    vertices: Data = None
    faces: Data = None

    def read_mesh(self, group: str) -> tuple[Tensor, Tensor]:
        """The vertices, and the faces that have a size."""
        if (self.path is None) == (self.vertices is None):
            raise InputError(f"{group}.path is required: give a mesh's file, or its vertices.")
        name, vertices, faces = self.path or "The mesh", self.vertices, self.faces
        if self.path is not None:
            vertices, faces = read_mesh(Path(self.path).expanduser(), group)
        vertices = as_points(vertices, f"{name}'s vertices").detach().cpu().double()
        faces = as_points(joined_in_order(len(vertices)) if faces is None else faces, "faces").cpu()
        if vertices.shape[1] not in (2, 3) or faces.shape[1] not in (2, 3):
            raise InputError(f"{name} needs two or three columns of vertices, and of faces.")
        if (wrong := (faces < 0) | (faces >= len(vertices)) | (faces != faces.round())).any():
            raise InputError(
                f"{name} is broken: a face names the vertex {faces[wrong][0]:g}, but there are "
                f"{len(vertices):,}. Mend it, or export it again."
            )
        kept = faces.long()[sizes(vertices[faces.long()]) > 0]
        if not len(kept):
            raise InputError(f"{name} is broken: it has no area or length. Export it again.")
        return vertices.contiguous(), kept.to(torch.int64).contiguous()


class Surface(MeshOptions, TargetSource):
    """The uniform measure on a triangle mesh or a polyline.

    Args:
        path: As for `rieszflow.Mesh`, and so are `vertices` and `faces`.
        n_points: How many weighted points stand for it; by default eight for each particle.

    >>> measure = Surface(vertices=[[0, 0], [3, 0], [0, 3]], faces=[[0, 1, 2]]).load(9).measure
    >>> (measure.weights @ measure.points).round(decimals=9).tolist()
    [1.0, 1.0]
    """

    n_points: Count | None = None

    def load(self, n_particles: int) -> Target:
        count = self.n_points or max(_LEAST_POINTS, _POINTS_PER_PARTICLE * n_particles)
        check_size(count, 3, "The target", "lower target.n_points")
        vertices, faces = self.read_mesh("target")
        return Target(even_measure(vertices[faces], count), Path(self.path or "mesh").name)
