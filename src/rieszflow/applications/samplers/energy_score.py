"""The Kernel functional of many small groups at once."""

import torch
from torch import Tensor

from rieszflow.base.kernels import Kernel

_SOFTENING = 1e-6  # Of a squared distance near 1: about its rounding in a matrix product.


def energy_scores(new: Tensor, real: Tensor, kernel: Kernel) -> Tensor:
    """E‖x − y‖ʳ − ½ E‖x − x′‖ʳ for each group, which is its D² up to a constant.

    `new` has shape (G, n, d) and `real` (G, m, d), both near the origin. A point's distance to
    itself is left out, which makes the estimate unbiased.
    """
    count, both = new.shape[1], torch.cat([new, real], 1)
    if new.shape[2] == 1:
        costs = ((new - both.mT).abs() + _SOFTENING) ** kernel.order
    elif kernel.norm == 1:
        costs = (torch.cdist(new, both, 1) + _SOFTENING) ** kernel.order
    else:
        squares = both.square().sum(2, keepdim=True)
        products = torch.baddbmm(squares[:, :count] + squares.mT, new, both.mT, alpha=-2)
        costs = (products.clamp_min(0) + _SOFTENING) ** (kernel.order / 2)
    others = (torch.eye(count, device=new.device, dtype=new.dtype) - 1) / (2 * count * (count - 1))
    weights = torch.nn.functional.pad(others, (0, real.shape[1]), value=1 / (count * real.shape[1]))
    return (costs * weights).sum((1, 2))
