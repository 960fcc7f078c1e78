"""L-BFGS's estimate of an inverse Hessian, for the steps' optimiser and for `minimize`."""

from collections.abc import Callable

import torch
from torch import Tensor

ARMIJO = 1e-4  # The fraction of the linear prediction by which a trial must lower the loss.
ROUNDING = 3e-8  # Relative, of an energy in float32. Smaller changes are judged by the gradients.

Pairs = list[tuple[Tensor, Tensor, float]]
"""Each has a move s, the change y of the gradient over it, and ⟨s, y⟩."""


def with_pair(pairs: Pairs, s: Tensor, y: Tensor, history: int) -> Pairs:
    """A pair along which the loss is not convex is left out."""
    product = float(dot(s, y))
    return [*pairs, (s, y, product)][-history:] if product > 0 else pairs


def loss_change(change: float, slopes: tuple[float, float], resolution: float) -> float:
    """Over a move with these slopes at its ends, which tell a change that rounding hides."""
    return sum(slopes) / 2 if abs(change) < resolution else change


def newton_step(pairs: Pairs, gradient: Tensor, precondition: Callable[[Tensor], Tensor]) -> Tensor:
    """H⁻¹ · gradient by the two-loop recursion, from a multiple of the preconditioner."""
    step, alphas = gradient.to(torch.float32, copy=True), []
    for s, y, product in reversed(pairs):
        alphas.append(dot(s, step) / product)
        step.addcmul_(y, alphas[-1], value=-1)
    _, y, product = pairs[-1]
    step = precondition(step).mul_(product / dot(y, precondition(y)))
    for (s, y, product), alpha in zip(pairs, reversed(alphas), strict=True):
        step.addcmul_(s, alpha - dot(y, step) / product)
    return step


def dot(a: Tensor, b: Tensor) -> Tensor:
    # Not BLAS, whose rounding depends on where in memory a resumed run's tensors lie.
    return (a * b).sum()
