"""A triangle mesh or a polyline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from rieszflow.applications.meshes.simplices import even_measure, fit_to_draw
from rieszflow.applications.meshes.surfaces import MeshOptions, Surface
from rieszflow.base.clouds import on_host
from rieszflow.base.errors import InputError
from rieszflow.base.imports import extra
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.point_files import write_placed_points
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target, TargetSource


class Mesh(MeshOptions, DomainSource):
    """A triangle mesh or a polyline, whose uniform measure is the default target.

    It needs the `mesh` extra.

    Args:
        path: A PLY, OBJ, STL, OFF, GLB or DXF file, or a table of a polyline's points in order.
        vertices: In place of a file, an array with two or three columns.
        faces: Its triangles or segments, as rows of positions in `vertices`. By default they are
            joined in order.

    >>> import rieszflow as rf
    >>> x = rf.flow(None, "minimize", 2, domain=Mesh(vertices=[[0, 0], [4, 0]])).particles
    >>> sorted(round(value, 2) for value in x[:, 0].tolist())
    [1.0, 3.0]
    """

    def default_dim(self) -> int | None:
        return self.read_mesh("domain")[0].shape[1]

    def default_target(self) -> TargetSource:
        return Surface(path=self.path, vertices=self.vertices, faces=self.faces)

    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> Region:
        vertices, faces, numbers = self.numbered_mesh("domain")
        if vertices.shape[1] != dim:
            raise InputError(
                f"The mesh has dimension {vertices.shape[1]}, but the flow has {dim}: choose a "
                "target and a start that lie in the mesh's space."
            )
        return MeshRegion(vertices, faces, numbers)


@dataclass(frozen=True, eq=False)
class MeshRegion(Region):
    vertices: Tensor
    faces: Tensor
    numbers: Tensor | None = None  # Of the file's faces, which runs before format 5 did not keep.
    name = "mesh"

    @cached_property
    def _search(self) -> tuple[Any, Any, Any]:
        """libigl's tree of bounding boxes, and the arrays that it is about, in three dimensions."""
        arrays, tree = (_in_space(self.vertices), self.faces.numpy()), extra("igl", "mesh").AABB()
        tree.init(*arrays)
        return tree, *arrays

    def __getstate__(self) -> dict[str, Any]:
        return self.stored()  # The tree cannot be sent to other ranks.

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        return super().tangent(*on_host(x, gradient)).to(gradient.device)

    def latent_map(self, x: Tensor) -> Callable[[Tensor | slice, Tensor], Tensor]:
        """Except at a corner it is linear, so its matrices spare each update four searches."""
        axes = torch.eye(x.shape[1], dtype=torch.float32, device=x.device)
        matrices = torch.stack([self.latents(x, axis.expand_as(x)) for axis in axes], 1)
        return lambda rows, z: (z[:, :, None] * matrices[rows]).sum(1)

    def project(self, x: Tensor) -> Tensor:
        here = x.cpu()
        if not len(x) or not here.isfinite().all():  # A flow that has run away reports that itself.
            return x
        tree, *arrays = self._search
        nearest = tree.squared_distance(*arrays, _in_space(here))[2]
        return torch.from_numpy(nearest)[:, : x.shape[1]].to(x).contiguous()

    def even_points(self, count: int, dim: int) -> Tensor:
        return self.project(even_measure(self.vertices[self.faces], count).points)

    def write_results(self, folder: Path, particles: Tensor, target: Target | None) -> None:
        tree, *arrays = self._search
        nearest = torch.from_numpy(tree.squared_distance(*arrays, _in_space(particles))[1]).long()
        edges, normals = self.vertices[self.faces[nearest]].diff(dim=1), None
        if edges.shape[1:] == (2, 3):
            normals = torch.linalg.cross(edges[:, 0], edges[:, 1])
            normals /= normals.norm(dim=1, keepdim=True)
        faces = nearest if self.numbers is None else self.numbers[nearest]
        write_placed_points(folder, target, particles, normals, faces)

    def pieces(self, dim: int) -> Tensor:
        return fit_to_draw(self.vertices[self.faces])


def _in_space(points: Tensor) -> Any:
    padded = torch.nn.functional.pad(points.detach().cpu().double(), (0, 3 - points.shape[1]))
    return padded.contiguous().numpy()
