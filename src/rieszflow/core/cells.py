"""Cuts a measure into compact cells of equal mass, as a k-d tree does."""

import numpy as np
import torch
from torch import Tensor

_JUDGED_ROWS = 256  # Enough to tell a cell's widest direction.


def cell_order(points: Tensor, weights: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """An order of the points, and the `count` + 1 bounds of the cells within it.

    A cell is empty where one point is heavier than a cell's share.
    """
    x, masses = points.numpy(), weights.numpy()
    order, bounds = np.arange(len(x)), np.full(count + 1, len(x))
    pending, share = [(0, len(x), 0, count, 0.0)], masses.sum() / count
    while pending:
        first, last, low, high, before = pending.pop()
        if high - low == 1 or last - first <= 1:
            bounds[low:high] = last
            bounds[low] = first
            continue
        own = order[first:last]
        axis = x[own[:: 1 + len(own) // _JUDGED_ROWS]].var(0).argmax()
        own[:] = own[x[own, axis].argsort(kind="stable")]
        middle, below = (low + high) // 2, before + masses[own].cumsum()
        cut = int((below - masses[own] / 2).searchsorted(middle * share))
        passed = below[cut - 1] if cut else before
        pending += [
            (first, first + cut, low, middle, before),
            (first + cut, last, middle, high, passed),
        ]
    return torch.from_numpy(order), torch.from_numpy(bounds)
