"""Exact distances between point sets, by which samples are judged."""

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Measure
from rieszflow.base.kernels import Kernel
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.discrepancy import mmd2

_MOST_SEARCHED = 2**26  # Numbers among which a nearest neighbour is sought.


def exact_mmd2(x: Tensor, other: Measure, kernel: Kernel) -> float:
    return float(mmd2(x, other.points, y_weights=other.weights, kernel=kernel))


def one_draws_mmd2(measure: Measure, kernel: Kernel) -> float:
    """½ (K(0) − E K(y, y′)). The mean D² of n independent draws is this over n."""
    count, dim = measure.points.shape
    sums = choose_sums("exact", kernel, n=count, m=count, dim=dim)
    return -float(sums.interaction(Cloud(measure.points, measure.weights)).value)


def nearest_neighbours(x: Tensor, real: Tensor, rank: int = 1) -> tuple[Tensor, Tensor]:
    """The distance to the real point that is nearest, or has that `rank`, and that point."""
    real = real[:: 1 + real.numel() // _MOST_SEARCHED]
    dtype = torch.float32 if real.shape[1] > 100 else torch.float64
    shifted, size = (real - real[0]).to(dtype), max(1, 2**23 // len(real))
    parts = (x - real[0]).to(dtype).split(size)
    found = torch.cat(
        [torch.cdist(part, shifted).topk(rank, largest=False)[1][:, -1] for part in parts]
    )
    return (x - real[found]).norm(dim=1), real[found]
