"""The uniform measure on a triangle mesh or a polyline."""

from pathlib import Path

import torch
from torch import Tensor

from rieszflow.applications.meshes.mesh_files import read_mesh
from rieszflow.applications.meshes.polygons import MeshError, Pieces, Shape
from rieszflow.applications.meshes.simplices import even_measure, sizes
from rieszflow.base.arrays import as_points
from rieszflow.base.cells import cell_means
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError
from rieszflow.base.limits import check_size
from rieszflow.base.settings import Count, Settings
from rieszflow.problem.arrays import Data
from rieszflow.problem.target import Target, TargetSource

_LEAST_POINTS = 10_000
_POINTS_PER_PARTICLE = 8  # With fewer, particles would fit single points.


class MeshOptions(Settings):
    path: str | None = None
    vertices: Data = None
    faces: Data = None

    def read_mesh(self, group: str) -> tuple[Tensor, Tensor]:
        """The vertices, and the faces that have a size."""
        return self.numbered_mesh(group)[:2]

    def numbered_mesh(self, group: str) -> tuple[Tensor, Tensor, Tensor]:
        """Also the number of the given face that each is a part of."""
        name, (vertices, faces, numbers) = self.path or "The mesh", self._pieces(group)
        if not len(faces):
            way = "use it as target=surface, with no domain" if len(vertices) else "export it again"
            kind = "is a point cloud" if len(vertices) else "is broken"
            raise InputError(f"{name} {kind}, with no triangles or lines: {way}.")
        points = as_points(vertices, f"{name}'s vertices").double()
        has_size = sizes(points[corners := torch.tensor(faces)]) > 0
        if not has_size.any():
            raise InputError(f"{name} is broken: it has no area or length. Export it again.")
        return points, corners[has_size].contiguous(), torch.tensor(numbers)[has_size]

    def _pieces(self, group: str) -> Pieces:
        if (self.path is None) == (self.vertices is None):
            raise InputError(f"{group}.path is required: give a mesh's file, or its vertices.")
        if self.path is not None:
            return read_mesh(Path(self.path).expanduser(), group)
        vertices = as_points(self.vertices, "The mesh's vertices").double().numpy(force=True)
        faces = None if self.faces is None else as_points(self.faces, "faces").numpy(force=True)
        if vertices.shape[1] not in (2, 3) or (faces is not None and faces.shape[1] not in (2, 3)):
            raise InputError("The mesh needs two or three columns of vertices, and of faces.")
        try:
            return (
                Shape(vertices, lines=[range(len(vertices))])
                if faces is None
                else Shape(vertices, faces)
            ).pieces()
        except MeshError as error:
            raise InputError(f"The mesh {error}") from None


class Surface(MeshOptions, TargetSource):
    """The uniform measure on a mesh, on polylines, or on a file's points if it has neither.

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
        name, cloud = Path(self.path or "mesh").name, self._pieces("target")
        if self.path and len(cloud.vertices) and not len(cloud.faces):
            measure = Measure.uniform(as_points(cloud.vertices, f"{name}'s vertices").double())
            return Target(cell_means(measure, count) if self.n_points else measure, name)
        vertices, faces = self.read_mesh("target")
        return Target(even_measure(vertices[faces], count), name)
