"""The flow on the line, and the branches of the paper's Example 3."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor


def line_quantiles(levels: Tensor | ArrayLike, time: float) -> Tensor:
    """The quantile function of the MMD flow (r = 1) from δ₋₁ to δ₀.

    >>> line_quantiles([0.25, 0.75], time=1.0).tolist()
    [-0.5, 0.0]
    """
    return (2 * time * torch.as_tensor(levels, dtype=torch.float64) - 1).clamp_max(0)


def branching_height(x: Tensor | ArrayLike) -> Tensor:
    """|y| on the support of the branching flow for ½ ≤ t ≤ 2: x²/2 right of 0, and 0 left of it."""
    return torch.as_tensor(x, dtype=torch.float64).clamp_min(0).square() / 2
