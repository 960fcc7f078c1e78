"""The squared MMD between two sets of points, as a differentiable function."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import check_finite, normalised, shaped_points, shaped_weights
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.base.distances import Distances
from rieszflow.base.errors import InputError
from rieszflow.base.frames import column_names, matching_columns
from rieszflow.base.kernels import Kernel, RieszL1, chosen_kernel, refuse_singular
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.derivatives import Block, Inputs, Places, Scalar, differentiable
from rieszflow.pairsums.fast.sums import DEFAULT_TOLERANCE
from rieszflow.pairsums.kernel_blocks import kernel_blocks, kernel_parameters

_MAY_SLICE = ("sliced", "auto")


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
    tolerance: float = DEFAULT_TOLERANCE,
    kernel: Kernel | None = None,
) -> Tensor:
    """D² = E‖x − y‖ʳ − ½ E‖x − x′‖ʳ − ½ E‖y − y′‖ʳ, with the diagonal included.

    Under another `kernel` it is ½ E K(x, x′) + ½ E K(y, y′) − E K(x, y).

    It is differentiable to any order, in the points, the weights and a kernel's parameters, in
    memory linear in their sizes. Two data frames are matched by their columns' names.

    Args:
        x: Points of shape (N, d).
        y: Points of shape (M, d).
        r: The exponent, with 0 < r < 2.
        x_weights: N weights, which are scaled to sum to 1. Equal by default.
        y_weights: M weights, likewise.
        method: "exact"; "fast", in near-linear time for up to three dimensions; "sliced", for
            r = 1; "auto" for the cheapest; or one exact back end: "fused", "blocked" or "keops".
        n_slices: The number of directions of a sliced sum.
        seed: Fixes those directions. By default they come from torch's global generator.
        norm: 2, or 1 for the 1-norm kernel.
        tolerance: The relative error of a fast sum's gradient.
        kernel: One from `rieszflow.kernels`, in place of `r` and `norm`. A width that is left out
            follows from y, and counts as a constant in the gradients.

    Raises:
        InputError: For an argument that cannot be used.

    >>> float(mmd2([[0.0, 0.0]], [[3.0, 4.0]]))
    5.0
    """
    if torch.compiler.is_compiling():  # Dynamo cannot trace Numba's loops.
        rest = {"n_slices": n_slices, "seed": seed, "norm": norm, "tolerance": tolerance}
        return torch.compiler.disable(mmd2)(
            x, y, r, x_weights, y_weights, method, **rest, kernel=kernel
        )
    if norm not in (1, 2):
        raise InputError(f"norm={norm!r} is not allowed: choose 1 or 2.")
    if not isinstance(seed, Integral | None):
        raise InputError(f"seed={seed!r} is not allowed: choose an integer.")
    if norm == 1 and kernel is not None:
        raise InputError(f"norm=1 and kernel={kernel} both choose the kernel: drop one.")
    kernel = chosen_kernel(r, kernel) if norm == 2 else RieszL1(r)
    on_mps = any(isinstance(points, Tensor) and points.is_mps for points in (x, y))
    with plain_arithmetic():
        names = column_names(x)
        x, y = comparable(x, y)
        a, b = shaped_weights(x_weights, x, "x_weights"), shaped_weights(y_weights, y, "y_weights")
        sizes: Any = {"n": len(x), "m": len(y), "dim": x.shape[1], "device": x.device.type}
        sums = choose_sums(method, kernel, **sizes, n_slices=n_slices, tolerance=tolerance)
        if seed is None:
            seed = int(torch.randint(2**62, (), device="cpu")) if method in _MAY_SLICE else 0
        named = "x_weights" * (x_weights is not None), "y_weights" * (y_weights is not None)
        forms = _Discrepancy(sums, int(seed), names, named)
        scalar = Scalar(forms.blocks, forms.quickly)
        value = differentiable(scalar, (x, y, a, b), kernel_parameters(kernel))
    return value.float().to("mps") if on_mps else value


def comparable(x: Tensor | ArrayLike, y: Tensor | ArrayLike) -> tuple[Tensor, Tensor]:
    """Both clouds in one dtype, with their columns in one order."""
    order = matching_columns(column_names(y), column_names(x), ("y", "x"))
    x, y = shaped_points(x, "x"), shaped_points(y, "y")
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"x has shape {tuple(x.shape)} and y has shape {tuple(y.shape)}: "
            "both need the same number of columns."
        )
    if x.device != y.device:
        raise InputError(f"x is on {x.device} and y is on {y.device}: move one of them.")
    y = y if order == slice(None) else y[:, order]
    return (x, y) if x.dtype == y.dtype else (x.double(), y.double())


@dataclass(frozen=True)
class _Discrepancy:
    """As a function of x, y and their weights. `weights` names those that the user gave."""

    sums: PairSums
    seed: int
    columns: list[str] | None
    weights: tuple[str, str]

    def quickly(self, inputs: Inputs, places: Places) -> tuple[Tensor, dict[int, Tensor]]:
        x, y, *raw = inputs
        check_finite(x, "x", self.columns)
        check_finite(y, "y", self.columns)
        named = zip(raw, self.weights, strict=True)
        a, b = (normalised(weights, name) if name else weights for weights, name in named)
        refuse_singular(kernel := self._kernel(inputs))
        sums = self.sums if kernel is self.sums.kernel else replace(self.sums, kernel=kernel)
        # D² is symmetric, so the gradients in y are the same sums with the roles exchanged.
        ours, theirs = Cloud(x, a, seed=self.seed), Cloud(y, b, seed=self.seed)
        sides, value, gradients = ((ours, Measure(y, b)), (theirs, Measure(x, a))), None, {}
        if both := 0 in places and 1 in places:
            # D² is the interaction of the signed measure, whose one pass gives both gradients.
            signed = torch.cat([a, -b])
            value, pulls = sums.interaction(Cloud(torch.cat([x, y]), signed, seed=self.seed))
            pulls = pulls.mul_(signed.to(x.dtype)[:, None])
            gradients = {0: pulls[: len(x)].clone(), 1: pulls[len(x) :].clone()}
        for side, (cloud, other) in enumerate(sides):
            if side in places and not both:
                value, pulls = sums.discrepancy(cloud, other)
                gradients[side] = pulls.mul_(cloud.weights.to(x.dtype)[:, None])
            if 2 + side in places:
                witness = sums.witness(cloud, other)
                gradients[2 + side] = (witness - witness @ cloud.weights) / raw[side].sum()
        if value is None:
            value = sums.discrepancy(*sides[0]).value
        return (value.clamp_min(0) if kernel.is_definite else value).to(x.dtype), gradients

    def blocks(self, inputs: Inputs) -> Iterator[Block]:
        return kernel_blocks(self._kernel(inputs), (1, 1, 1), inputs)

    def _kernel(self, inputs: Inputs) -> Kernel:
        if getattr(self.sums.kernel, "width", 1) is not None:
            return self.sums.kernel
        x, y, _, b = (tensor.cpu().double() for tensor in inputs)
        return self.sums.kernel.fitted(Distances.drawn(x, Measure(y, b)).spread)
