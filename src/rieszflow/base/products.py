"""Large matrix products on the CPU, through oneDNN.

torch multiplies matrices with MKL, which on AMD's processors with AVX-512 runs at half of oneDNN's
rate, and on Zen 2 at four fifths of it. On Zen 3, MKL is the faster by a sixth.
"""

from typing import Any

import torch
from llvmlite.binding import get_host_cpu_name
from torch import Tensor

from rieszflow.base.clouds import has_values

_LEAST_WORK = 2**23  # Multiply-adds. Smaller products do not repay oneDNN's setting up.
_HAS_ONEDNN = torch.backends.mkl.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")
# By the processor and not by a timing, so that a seed gives the same bits in each process.
_IS_FASTER = torch.backends.cpu.get_cpu_capability() == "AVX512" or get_host_cpu_name() == "znver2"


def product(left: Tensor, right: Tensor, bias: Tensor | None = None) -> Tensor:
    """left · rightᵀ + bias, for tensors that need no gradient."""
    if not _suits_onednn(left, right):
        return torch.nn.functional.linear(left, right, bias)
    if not (right.is_contiguous() or right.T.is_contiguous()):
        right = right.contiguous()
    return torch.ops.mkldnn._linear_pointwise(left, right, bias, "none", [], "")  # noqa: SLF001


def linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """A differentiable `product`, for the layers of a network."""
    if not _suits_onednn(x, weight) or torch.is_autocast_enabled("cpu"):
        return torch.nn.functional.linear(x, weight, bias)
    return _Linear.apply(x, weight, bias)


def _suits_onednn(left: Tensor, right: Tensor) -> bool:
    if not (_HAS_ONEDNN and _IS_FASTER) or left.numel() * len(right) < _LEAST_WORK:
        return False
    if not torch.backends.mkldnn.enabled:
        return False
    return left.is_cpu and left.dtype == right.dtype == torch.float32 and has_values(left)


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight)
        return product(x, weight, bias)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        x, weight = ctx.saved_tensors
        rows = upstream.flatten(0, -2)
        # Gradients are on here if a second derivative is wanted, which oneDNN's product lacks.
        multiply = torch.nn.functional.linear if torch.is_grad_enabled() else product
        in_x = multiply(upstream, weight.T) if ctx.needs_input_grad[0] else None
        # oneDNN would first copy the transposed rows, which loses more than it gains.
        return in_x, rows.T @ x.flatten(0, -2), rows.sum(0)
