"""The points that the sums are timed on, and their float64 gradient."""

from collections.abc import Callable

import torch
from torch import Tensor


def gaussians(count: int, dim: int) -> tuple[Tensor, Tensor]:
    generator = torch.Generator().manual_seed(0)
    x, y = torch.randn(2, count, dim, generator=generator)
    return x.requires_grad_(), y + 0.5


def gradient_of(
    loss: Callable[[Tensor, Tensor], Tensor], x: Tensor, y: Tensor
) -> Callable[[], Tensor]:
    return lambda: torch.autograd.grad(loss(x, y), x)[0]


def gradient_error(
    gradient: Tensor, x: Tensor, y: Tensor, r: float = 1.0, rows: int = 200
) -> float:
    """The relative error of the first rows, against direct differences in float64."""
    x, y = x.detach().double(), y.double()

    def pull(point: Tensor, others: Tensor) -> Tensor:
        delta = point - others
        distance = delta.norm(dim=1, keepdim=True)
        return (r * delta * distance ** (r - 2)).nan_to_num(0).mean(0)

    truth = torch.stack([pull(point, y) - pull(point, x) for point in x[:rows]]) / len(x)
    return float((gradient[:rows] - truth).norm() / truth.norm())
