"""Evenly spread directions ξₚ, weighted so that Σₚ c |⟨ξₚ, x⟩| estimates ‖x‖ without bias."""

import math

import torch
from torch import Tensor

from rieszflow.base.streams import stream


def slicing_directions(dim: int, count: int, seed: int) -> tuple[Tensor, float]:
    """Unit directions of shape (count, d), in float64 on the CPU, and their common weight c."""
    generator = stream(seed, "directions")
    if dim == 2:
        shift = torch.rand((), generator=generator, dtype=torch.float64, device="cpu")
        angles = (torch.arange(count, device="cpu") + shift) * (math.pi / count)
        directions = torch.stack([angles.cos(), angles.sin()], 1)
    elif dim == 3:
        directions = _spiral(count) @ _frames(1, 3, 3, generator)
    else:
        directions = _frames(-(-count // dim), min(count, dim), dim, generator)[:count]
    mean_projection = math.exp(math.lgamma(dim / 2) - math.lgamma((dim + 1) / 2)) / math.pi**0.5
    return directions, 1 / (mean_projection * count)


def _spiral(count: int) -> Tensor:
    """A Fibonacci lattice on the upper half of the sphere; ξ and −ξ are the same slice."""
    index = torch.arange(count, dtype=torch.float64, device="cpu")
    height, angles = (index + 0.5) / count, index * (math.pi * (3 - 5**0.5))
    radius = (1 - height.square()).sqrt()
    return torch.stack([radius * angles.cos(), radius * angles.sin(), height], 1)


def _frames(frames: int, size: int, dim: int, generator: torch.Generator) -> Tensor:
    """Random orthonormal frames of `size` rows each, stacked."""
    normal = torch.randn(frames, dim, size, generator=generator, dtype=torch.float64, device="cpu")
    q, r = torch.linalg.qr(normal)
    rotations: Tensor = q * r.diagonal(dim1=1, dim2=2).sign()[:, None]
    return rotations.mT.reshape(-1, dim)
