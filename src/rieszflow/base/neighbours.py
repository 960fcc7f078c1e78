"""Finds the nearest among many points."""

import torch
from torch import Tensor

_TREE_DIMENSIONS = 8  # Beyond, a k-d tree visits most points anyway, and matrix products win.
_BLOCK_NUMBERS = 2**22


def nearest(points: Tensor, among: Tensor, count: int) -> Tensor:
    """For each point, the rows of up to `count` of its neighbours, with the nearest first."""
    count, points = min(count, len(among)), points.nan_to_num(0, 0, 0)
    if among.shape[1] > _TREE_DIMENSIONS:
        blocks = points.split(max(1, _BLOCK_NUMBERS // len(among)))
        return torch.cat([torch.cdist(x, among).topk(count, largest=False)[1] for x in blocks])
    from scipy.spatial import KDTree

    tree = KDTree(among.numpy(force=True), balanced_tree=False)
    rows = tree.query(points.numpy(force=True), [*range(1, count + 1)])[1]
    return torch.from_numpy(rows).to(points.device)
