"""The squared MMD between two sets of points, as a differentiable function."""

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.arrays import as_points, as_weights
from rieszflow.errors import InputError
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.clouds import Cloud, Measure, attach_gradient
from rieszflow.pairsums.kernels import Riesz, RieszL1


def mmd2(
    x: Tensor | ArrayLike,
    y: Tensor | ArrayLike,
    r: float = 1.0,
    x_weights: Tensor | ArrayLike | None = None,
    y_weights: Tensor | ArrayLike | None = None,
    method: str = "exact",
    *,
    n_slices: int | None = None,
    seed: int | None = None,
    norm: int = 2,
) -> Tensor:
    """D² = E‖x − y‖ʳ − ½ E‖x − x′‖ʳ − ½ E‖y − y′‖ʳ, with the diagonal included.

    Differentiable once in `x` and `y`, in memory linear in their sizes.

    Args:
        x: Points of shape (N, d).
        y: Points of shape (M, d).
        r: The exponent, with 0 < r < 2.
        x_weights: N weights, which are scaled to sum to 1. Equal by default.
        y_weights: M weights, likewise.
        method: "exact", "sliced" (r = 1), "auto" for the cheaper of the two, or one back end:
            "fused", "blocked" or "keops".
        n_slices: The number of directions of a sliced sum.
        seed: Fixes those directions. By default they come from torch's global generator.
        norm: 2, or 1 for the 1-norm kernel.

    >>> float(mmd2([[0.0, 0.0]], [[3.0, 4.0]]))
    5.0
    """
    if norm not in (1, 2):
        raise InputError(f"norm={norm!r} is not allowed: choose 1 or 2.")
    kernel = Riesz(r) if norm == 2 else RieszL1(r)
    x, y = as_points(x, "x"), as_points(y, "y")
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"x has shape {tuple(x.shape)} and y has shape {tuple(y.shape)}: "
            "both need the same number of columns."
        )
    if x.device != y.device:
        raise InputError(f"x is on {x.device} and y is on {y.device}: move one of them.")
    dtype = torch.promote_types(x.dtype, y.dtype)
    x, y = x.to(dtype), y.to(dtype)
    a, b = as_weights(x_weights, x, "x_weights"), as_weights(y_weights, y, "y_weights")
    sums = choose_sums(
        method, kernel, n=len(x), m=len(y), dim=x.shape[1], device=x.device.type, n_slices=n_slices
    )
    if seed is None:
        seed = int(torch.randint(2**62, (), device="cpu")) if method in ("sliced", "auto") else 0

    # D² is symmetric, so the gradient in y is the same sum with the roles exchanged.
    sides = [(x, a, y, b), (y, b, x, a)]
    moving = [side for side in sides if side[0].requires_grad and torch.is_grad_enabled()]
    value = None
    for points, weights, other, other_weights in moving or sides[:1]:
        cloud = Cloud(points.detach(), weights, seed=seed)
        field = sums.discrepancy(cloud, Measure(other.detach(), other_weights))
        gradient = field.gradient.mul_(weights.to(dtype)[:, None])
        value = attach_gradient(field.value.to(dtype) if value is None else value, points, gradient)
    assert value is not None
    return value
