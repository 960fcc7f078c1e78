"""The geometry of a sphere. `applications/globe.py` has `Sphere`, which asks for one."""

import math
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from rieszflow.base.latents import Latents
from rieszflow.base.streams import stream
from rieszflow.base.units import from_user
from rieszflow.problem.domains.point_files import write_placed_points
from rieszflow.problem.domains.region import Region
from rieszflow.problem.target import Target

_PARALLELS = 32  # Circles of latitude in a figure.


@dataclass(frozen=True)
class SphereRegion(Region):
    radius: float
    name = "sphere"

    def project(self, x: Tensor) -> Tensor:
        """The centre goes to the north pole, on the last axis."""
        lengths = x.norm(dim=1, keepdim=True)
        pole = (torch.arange(x.shape[1], device=x.device) == x.shape[1] - 1).to(x.dtype)
        return self.radius * torch.where(lengths > 0, x / lengths.where(lengths > 0, 1), pole)

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        normal = (x / self.radius).to(gradient.dtype)
        return gradient - normal * (gradient * normal).sum(1, keepdim=True)

    def latents(self, x: Tensor, z: Tensor) -> Tensor:
        return self.tangent(x, z)

    def even_points(self, count: int, dim: int) -> Tensor:
        return self.project(Latents(count, dim, stream("sphere")).draw().double())

    def write_results(self, folder: Path, particles: Tensor, target: Target | None) -> None:
        points = from_user(particles, target.units if target else None)
        write_placed_points(folder, target, points, points / self.radius, None)

    def pieces(self, dim: int) -> Tensor:
        turn = torch.linspace(0, 2 * math.pi, 2 * _PARALLELS + 1, dtype=torch.float64)
        circle = self.radius * torch.stack([turn.cos(), turn.sin()], 1)
        if dim != 3:
            return torch.stack([circle[:-1], circle[1:]], 1)
        down = turn[: _PARALLELS + 1, None, None]
        heights = self.radius * down.cos().expand(-1, len(turn), 1)
        grid = torch.cat([down.sin() * circle, heights], 2)
        a, b, c, d = grid[:-1, :-1], grid[:-1, 1:], grid[1:, :-1], grid[1:, 1:]
        lower, upper = torch.stack([a, c, d], 2), torch.stack([a, d, b], 2)
        return torch.cat([lower[:-1], upper[1:]]).flatten(0, 1)  # Those at the poles have no area.
