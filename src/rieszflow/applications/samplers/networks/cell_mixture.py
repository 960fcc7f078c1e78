"""A Gaussian for each of the data's compact cells.

In many dimensions the Riesz force sees only coarse structure. Each cell has its own scale.
"""

from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from rieszflow.applications.samplers.networks.gaussians import Gaussians
from rieszflow.base.cells import cell_means
from rieszflow.base.clouds import Measure

_MOST_ROWS = 30  # In a cell. Smaller cells give sharper samples, but nearer to the training data.
_LEAST_ROWS = 8  # Smaller ones would give copies.
_MOST_CELLS = 4000
_FRAME_NUMBERS = 2**20  # In all cells' covariance factors.
_MOST_AXES = 64  # Principal axes of a cell.
_ROUNDS = 12  # Of Lloyd's algorithm.
_CLUSTERED_ROWS = 100_000  # That those rounds see.
_PAIRS_AT_ONCE = 2**22
_SEEN_AXES = 16  # Of a cell's centre and of its widths, by the shared map.


class CellMixture(nn.Module):
    """With a category as the condition, each cell belongs to one of its `levels`."""

    centres: Tensor
    frames: Tensor
    masses: Tensor
    levels: Tensor

    def __init__(self, count: int, dim: int) -> None:
        super().__init__()
        self.axes = min(dim, _MOST_AXES)
        self.feature_count = min(dim, _SEEN_AXES) * (2 + (dim <= _SEEN_AXES) * dim)
        self.register_buffer("centres", torch.zeros(count, dim, dtype=torch.float32))
        self.register_buffer("frames", torch.zeros(count, self.axes, dim, dtype=torch.float32))
        self.register_buffer("masses", torch.zeros(count, dtype=torch.float64))
        self.register_buffer("levels", torch.zeros(count, dtype=torch.int64))

    @classmethod
    def fitted(cls, data: Measure, levels: Tensor, count: int | None) -> tuple[Self, Tensor]:
        """The mixture, and each point's cell."""
        x, dim = data.points, data.points.shape[1]
        most = min(_MOST_CELLS, _FRAME_NUMBERS // (dim * min(dim, _MOST_AXES)))
        effective = 1 / float((data.weights / data.weights.sum()).square().sum())
        size = min(_MOST_ROWS, _LEAST_ROWS + 6 + dim)  # More axes need more rows to be known.
        share = (count or min(most, max(effective, len(x) / 4) / size)) / len(x)
        cells, owners = torch.empty(len(x), dtype=torch.int64), list[int]()
        for level in levels.unique().tolist():
            rows = (levels == level).nonzero().flatten()
            own = _clusters(x[rows], max(1, round(share * len(rows))))
            cells[rows] = len(owners) + own
            owners += [level] * (int(own.max()) + 1)
        mixture = cls(len(owners), dim)
        mixture.levels.copy_(torch.tensor(owners))
        for cell, rows in enumerate(cells.argsort(stable=True).split(cells.bincount().tolist())):
            mixture._fit(cell, x[rows].double(), data.weights[rows])
        return mixture, cells

    def _fit(self, cell: int, x: Tensor, weights: Tensor) -> None:
        shares = weights / weights.sum()
        offsets = x - (centre := shares @ x)
        unbiased = shares / (1 - shares.square().sum()).clamp_min(0.5)
        _, widths, axes = torch.linalg.svd(offsets * unbiased.sqrt()[:, None], full_matrices=False)
        # Each axis points to the longer tail, so that cells have their skew in common.
        signs = torch.where(shares @ (offsets @ axes.T) ** 3 < 0, -1, 1)
        frame = (axes * (signs * widths)[:, None])[: self.axes]
        self.centres[cell] = centre
        self.masses[cell] = weights.sum()
        self.frames[cell, : len(frame)] = frame

    def nearest(self, x: Tensor, levels: Tensor) -> Tensor:
        is_own = levels[:, None] == self.levels
        return torch.cdist(x, self.centres).where(is_own, torch.inf).argmin(1)

    def gaussians(self, cells: Tensor) -> Gaussians:
        centres, frames = self.centres[cells], self.frames[cells]
        widths = frames.norm(dim=2)
        sizes = widths.norm(dim=1, keepdim=True).clamp_min(1e-6)
        features = [centres[:, :_SEEN_AXES], (widths / sizes)[:, :_SEEN_AXES]]
        if centres.shape[1] <= _SEEN_AXES:
            features.append(frames.flatten(1) / sizes)
        return Gaussians(centres, frames, 1 / sizes[..., None], torch.cat(features, 1))


def _clusters(x: Tensor, count: int) -> Tensor:
    """Labels from 0, by Lloyd's algorithm. A cluster that gets too small is given up."""
    few = x[:: 1 + len(x) // _CLUSTERED_ROWS]
    centres = cell_means(Measure.uniform(few.double()), count).points.float()
    for _ in range(_ROUNDS):
        labels = _nearest(few, centres)
        sizes = labels.bincount(minlength=len(centres))
        kept = sizes >= min(_LEAST_ROWS, int(sizes.max()))
        centres = (torch.zeros_like(centres).index_add_(0, labels, few) / sizes[:, None])[kept]
    sizes = _nearest(x, centres).bincount(minlength=len(centres))
    labels = _nearest(x, centres[sizes >= min(_LEAST_ROWS, int(sizes.max()))])
    return labels.unique(return_inverse=True)[1]


def _nearest(x: Tensor, centres: Tensor) -> Tensor:
    halves = centres.square().sum(1) / -2
    blocks = x.split(max(1, _PAIRS_AT_ONCE // len(centres)))
    return torch.cat([linear(block, centres, halves).argmax(1) for block in blocks])
