"""The Sinkhorn divergence between two sets of points, as a differentiable function."""

import math
from numbers import Real
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import check_finite, normalised, shaped_weights
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import DerivativeError, InputError
from rieszflow.base.kernels import Riesz
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.pairsums.discrepancy import comparable
from rieszflow.pairsums.entropic import Entropic, default_blur


def sinkhorn(
    x: Tensor | ArrayLike,
    y: Tensor | ArrayLike,
    r: float = 1.0,
    blur: float | None = None,
    x_weights: Tensor | ArrayLike | None = None,
    y_weights: Tensor | ArrayLike | None = None,
    *,
    tolerance: float = 1e-4,
) -> Tensor:
    """S = OTε(x, y) − ½ OTε(x, x) − ½ OTε(y, y), for the cost ‖x − y‖ʳ and ε = blurʳ.

    It tends to `mmd2` as the blur grows, and to the transport cost as it shrinks (Feydy et al.,
    2019). With r = 1 it is geomloss's for p = 1. Differentiable once, in the points and the
    weights. Memory is linear in their sizes. It warns if it has not converged.

    Args:
        x: Points of shape (N, d).
        y: Points of shape (M, d).
        r: The exponent, with 0 < r < 2.
        blur: A length. By default a twentieth of the root of y's total variance, which counts as
            a constant in the gradients.
        x_weights: N weights, which are scaled to sum to 1. Equal by default.
        y_weights: M weights, likewise.
        tolerance: The share of the mass that the plan may misplace.

    >>> round(float(sinkhorn([0.0, 10.0], [1.0, 13.0], blur=0.01)), 4)
    2.0
    """
    if torch.compiler.is_compiling():
        return torch.compiler.disable(sinkhorn)(
            x, y, r, blur, x_weights, y_weights, tolerance=tolerance
        )
    for name, given in (("blur", 1 if blur is None else blur), ("tolerance", tolerance)):
        if isinstance(given, bool) or not isinstance(given, Real) or not 0 < given < math.inf:
            raise InputError(f"{name}={given!r} is not allowed: choose a positive number.")
    with plain_arithmetic():
        x, y = comparable(x, y)
        check_finite(x, "x")
        check_finite(y, "y")
        a = normalised(shaped_weights(x_weights, x, "x_weights"), "x_weights")
        b = normalised(shaped_weights(y_weights, y, "y_weights"), "y_weights")
        ours, theirs = Measure(x.detach(), a.detach()), Measure(y.detach(), b.detach())
        blur = blur or default_blur(Measure(theirs.points.double(), theirs.weights))
        solver = Entropic(ours.points, theirs.points, Riesz(r).r, float(blur), tolerance)
        (across, g), own = solver.between(ours, theirs, None), solver.within(theirs)
        left = across.debiased(solver.within(ours))
        terms = [
            (x, left.gradient * ours.weights[:, None]),
            (a, left.potential),
            (b, g - own.potential),
        ]
        if y.requires_grad:
            right = solver.side(theirs, ours, across.potential).debiased(own)
            terms.append((y, right.gradient * theirs.weights[:, None]))
        if not solver.has_converged:
            solver.warn()
        inputs, gradients = zip(*terms, strict=True)
        value = (left.value - own.value / 2).clamp_min(0).to(x.dtype)
        return _Known.apply(value, gradients, *inputs)


class _Known(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, gradients: tuple[Tensor, ...], *inputs: Tensor) -> Tensor:
        ctx.gradients = [own.to(given.dtype) for own, given in zip(gradients, inputs, strict=True)]
        return value.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        if torch.is_grad_enabled():
            raise DerivativeError("sinkhorn has no second derivative: drop create_graph.")
        return None, None, *(upstream.to(own.dtype) * own for own in ctx.gradients)
