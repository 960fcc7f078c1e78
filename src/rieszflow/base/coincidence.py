"""Finds points that coincide exactly."""

import torch
from torch import Tensor

_MIXER = 0x1E3779B97F4A7C15  # From the golden ratio, as in Fibonacci hashing.


def atom_labels(points: Tensor) -> Tensor:
    """A label for each point, shared by exactly those at the same place."""
    # `unique` over rows is slow, so first try a hash of their bits. Adding 0 turns −0 into 0.
    factors = torch.arange(points.shape[1], device=points.device) * _MIXER * 2 + 1
    bits = (points.detach().double() + 0).contiguous().view(torch.int64)
    keys = ((bits ^ (bits >> 31)) * factors).sum(1)
    distinct, labels = keys.unique(return_inverse=True)
    if len(distinct) == len(points) or points.equal(points[distinct_rows(points, labels)[labels]]):
        return labels
    return points.unique(dim=0, return_inverse=True)[1]


def on_atoms(points: Tensor) -> Tensor:
    """Whether each point coincides with another, shape (N, 1)."""
    labels = atom_labels(points)
    return (labels.bincount()[labels] > 1)[:, None]


def has_atoms(points: Tensor) -> bool:
    return bool(on_atoms(points).any())


def distinct_rows(points: Tensor, labels: Tensor | None = None) -> Tensor:
    """For each of the `atom_labels`, the last row that has it."""
    labels = atom_labels(points) if labels is None else labels
    rows = torch.arange(len(points), device=points.device)
    return torch.zeros_like(labels.bincount()).scatter_reduce_(0, labels, rows, "amax")


def kept_together(before: Tensor, after: Tensor) -> Tensor:
    """Points that coincided follow one of them, so that no rounding can part them."""
    return after[distinct_rows(before, labels := atom_labels(before))[labels]]
