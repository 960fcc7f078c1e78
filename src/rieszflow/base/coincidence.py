"""Finds points that coincide exactly."""

import torch
from torch import Tensor


def atom_labels(points: Tensor) -> Tensor:
    """A label for each point, shared by exactly those at the same place."""
    labels = torch.zeros(len(points), dtype=torch.long, device=points.device)
    # Column by column, as `unique` over rows is slow and the first column usually settles it.
    for column in (points.amax(0) > points.amin(0)).nonzero()[:, 0].tolist():
        levels = points[:, column].unique(return_inverse=True)[1]
        distinct, labels = (labels * len(points) + levels).unique(return_inverse=True)
        if len(distinct) == len(points):
            break
    return labels


def on_atoms(points: Tensor) -> Tensor:
    """Whether each point coincides with another, shape (N, 1)."""
    labels = atom_labels(points)
    return (labels.bincount()[labels] > 1)[:, None]


def has_atoms(points: Tensor) -> bool:
    return bool(on_atoms(points).any())


def kept_together(before: Tensor, after: Tensor) -> Tensor:
    """Points that coincided follow one of them, so that no rounding can part them."""
    labels, places = atom_labels(before), torch.arange(len(before), device=before.device)
    return after[torch.zeros_like(places).scatter_reduce_(0, labels, places, "amax")[labels]]
