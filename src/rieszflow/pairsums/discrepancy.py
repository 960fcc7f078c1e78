"""The squared MMD between two sets of points, as a differentiable function."""

import inspect
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import check_finite, normalised, shaped_points, shaped_weights
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.base.distances import Distances
from rieszflow.base.errors import DerivativeError, InputError
from rieszflow.base.frames import column_names, matching_columns
from rieszflow.base.kernels import Kernel, RieszL1, chosen_kernel, refuse_singular
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.fast.sums import DEFAULT_TOLERANCE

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

    Differentiable once, in reverse mode, in the points and the weights. Memory is linear in their
    sizes. Two data frames are matched by the names of their columns.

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
        DerivativeError: When a second or a forward-mode derivative is asked for.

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
    refuse_singular(kernel := chosen_kernel(r if norm == 2 else RieszL1(r), kernel))
    on_mps = any(isinstance(points, Tensor) and points.is_mps for points in (x, y))
    with plain_arithmetic():
        names = column_names(x)
        x, y = comparable(x, y)
        a, b = shaped_weights(x_weights, x, "x_weights"), shaped_weights(y_weights, y, "y_weights")
        sizes: Any = {"n": len(x), "m": len(y), "dim": x.shape[1], "device": x.device.type}
        sums = choose_sums(method, kernel, **sizes, n_slices=n_slices, tolerance=tolerance)
        wanted = tuple(torch.is_grad_enabled() and given.requires_grad for given in (x, y, a, b))
        if seed is None:
            seed = int(torch.randint(2**62, (), device="cpu")) if method in _MAY_SLICE else 0
        named = "x_weights" * (x_weights is not None), "y_weights" * (y_weights is not None)
        plan = _Plan(sums, int(seed), wanted, names, named)
        value: Tensor = _Discrepancy.apply(plan, x, y, a, b)[0]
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
class _Plan:
    """`wanted` says which of x, y and their weights get a gradient.

    `weights` names those that the user gave, which must be checked.
    """

    sums: PairSums
    seed: int
    wanted: tuple[bool, ...]
    columns: list[str] | None
    weights: tuple[str, str]


class _Discrepancy(torch.autograd.Function):
    """Gives D² and its gradients as outputs, so that a derivative of a gradient is noticed."""

    @staticmethod
    def forward(plan: _Plan, *inputs: Tensor) -> tuple[Tensor, ...]:
        x, y, *raw = (given.detach() for given in inputs)
        check_finite(x, "x", plan.columns)
        check_finite(y, "y", plan.columns)
        named = zip(raw, plan.weights, strict=True)
        a, b = (normalised(own, name) if name else own for own, name in named)
        sums = plan.sums
        if getattr(sums.kernel, "width", 1) is None:
            spread = Distances.drawn(x.cpu().double(), Measure(y.cpu().double(), b.cpu())).spread
            sums = replace(sums, kernel=sums.kernel.fitted(spread))
        # D² is symmetric, so the gradients in y are the same sums with the roles exchanged.
        ours, theirs = Cloud(x, a, seed=plan.seed), Cloud(y, b, seed=plan.seed)
        sides = (ours, Measure(y, b)), (theirs, Measure(x, a))
        value, gradients = None, [x.new_zeros(()) for _ in inputs]
        if both := plan.wanted[0] and plan.wanted[1]:
            # D² is the interaction of the signed measure, whose one pass gives both gradients.
            signed = torch.cat([a, -b])
            value, pulls = sums.interaction(Cloud(torch.cat([x, y]), signed, seed=plan.seed))
            pulls = pulls.mul_(signed.to(x.dtype)[:, None])
            gradients[:2] = pulls[: len(x)].clone(), pulls[len(x) :].clone()
        for side, (cloud, other) in enumerate(sides):
            if plan.wanted[side] and not both:
                value, pulls = sums.discrepancy(cloud, other)
                gradients[side] = pulls.mul_(cloud.weights.to(x.dtype)[:, None])
            if plan.wanted[2 + side]:
                witness = sums.witness(cloud, other)
                gradients[2 + side] = (witness - witness @ cloud.weights) / raw[side].sum()
        if value is None:
            value = sums.discrepancy(*sides[0]).value
        value = value.clamp_min(0) if sums.kernel.is_definite else value
        return value.to(x.dtype), *gradients

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.set_materialize_grads(False)
        ctx.plan, needs = inputs[0], ctx.needs_input_grad[1:]
        # Under vmap a tensor does not tell beforehand that it needs a gradient.
        ctx.foreseen = all(had >= need for had, need in zip(ctx.plan.wanted, needs, strict=True))
        ctx.save_for_backward(*(output[1:] if ctx.foreseen else inputs[1:]))

    @staticmethod
    def backward(ctx: Any, upstream: Tensor | None, *of_gradients: Tensor | None) -> Any:
        if any(second is not None for second in of_gradients):
            raise DerivativeError(
                "mmd2 has no second derivative, which a Hessian or a gradient penalty needs: "
                "detach its gradient, or use finite differences."
            )
        needs, gradients = ctx.needs_input_grad[1:], ctx.saved_tensors
        if not ctx.foreseen:
            with plain_arithmetic():
                gradients = _Discrepancy.apply(replace(ctx.plan, wanted=needs), *gradients)[1:]
        return None, *(
            upstream.to(gradient.dtype) * gradient if need and upstream is not None else None
            for need, gradient in zip(needs, gradients, strict=True)
        )

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Any:
        raise DerivativeError(
            "mmd2 has no forward-mode or second derivative: use backward or torch.func.grad."
        )

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int | None, ...], plan: _Plan, *inputs: Tensor) -> Any:
        batched = list(zip(inputs, in_dims[1:], strict=True))
        each = ([t] * info.batch_size if dim is None else t.unbind(dim) for t, dim in batched)
        results = [_Discrepancy.apply(plan, *own) for own in zip(*each, strict=True)]
        outputs = tuple(torch.stack(parts) for parts in zip(*results, strict=True))
        return outputs, (0,) * len(outputs)


# torch inspects `forward` at each call, which shows beside small sums unless this is at hand.
vars(_Discrepancy.forward)["__signature__"] = inspect.signature(_Discrepancy.forward)
