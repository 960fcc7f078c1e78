"""A kernel's energies as sums of blocks in plain torch, which `derivatives.py` differentiates."""

import itertools
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from rieszflow.base.closures import captured_tensors
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.pairsums.derivatives import Block, Inputs

Factors = tuple[float, float, float]
"""Of ½ E K(x, x′), −E K(x, y) and ½ E K(y, y′). With all three, the energy is D²."""

_SIDE = 400  # Points. Larger blocks leave the processor's cache, and smaller ones take more calls.
_DIRECT_DIMENSIONS = 3  # Beyond, squared distances come from matrix products.
_COINCIDENT = 1e-13  # Of ‖x‖² + ‖y‖²: about the rounding of those.
_TINY = (1e-150, 1e-9)  # Distances at which K and K′ stand for their limits at 0.


def kernel_blocks(kernel: Kernel, factors: Factors, inputs: Inputs) -> Iterator[Block]:
    """The inputs are x, y and their weights, which need not sum to 1."""
    side = max(16, int(_SIDE / inputs[0].shape[1] ** 0.5)) if kernel.norm == 1 else _SIDE
    tiles = [[slice(k, k + side) for k in range(0, len(points), side)] for points in inputs[:2]]

    def value(i: int, j: int, rows: slice, columns: slice, factor: float, inputs: Inputs) -> Tensor:
        a, b = (inputs[2 + k][part] / inputs[2 + k].sum() for k, part in ((i, rows), (j, columns)))
        return factor * (a @ kernel_matrix(kernel, inputs[i][rows], inputs[j][columns]) @ b)

    for (i, j), factor in zip(((0, 0), (0, 1), (1, 1)), factors, strict=True):
        pairs = itertools.combinations_with_replacement(tiles[i], 2)
        for rows, columns in () if not factor else pairs if i == j else itertools.product(*tiles):
            # K is symmetric, so a block above the diagonal also stands for its mirror image.
            signed = -factor if i != j else factor / 2 if rows == columns else factor
            block = partial(value, i, j, rows, columns, signed)
            yield Block(block, frozenset((i, j, 2 + i, 2 + j)))


def kernel_matrix(kernel: Kernel, x: Tensor, y: Tensor) -> Tensor:
    """K(‖xᵢ − yⱼ‖) in float64. At coincident points only a smooth K has second derivatives."""
    x, y = x.double(), y.double()
    if kernel.norm == 1:
        distances = (x[:, None] - y).abs().sum(2)
        return kernel.value(distances.where(distances > 0, 1)) * (distances > 0)
    if x.shape[1] <= _DIRECT_DIMENSIONS:
        first, *others = ((u[:, None] - v).square() for u, v in zip(x.T, y.T, strict=True))
        same = (squares := sum(others, first)) == 0
    else:
        x, y = x - y[0].detach(), y - y[0].detach()
        sizes = x.square().sum(1, keepdim=True) + y.square().sum(1)
        same = (squares := sizes.addmm(x, y.T, alpha=-2)) <= _COINCIDENT * sizes
    if not same.any():
        return kernel.value(squares.sqrt())
    near, tiny = torch.zeros_like(squares), x.new_tensor(_TINY)
    if not kernel.is_singular:
        near = near + kernel.value(tiny[:1])
    if kernel.is_smooth:  # K(s) ≈ K(0) + K″(0) s²/2.
        near = near - kernel.force(tiny[1:]) / tiny[1] * squares / 2
    return near.where(same, kernel.value(squares.where(~same, 1).sqrt()))


def kernel_parameters(kernel: Kernel) -> list[Tensor]:
    """The tensors that a user's kernel reads."""
    if isinstance(kernel, Riesz):
        return []
    return captured_tensors(kernel.value, torch.ones(2, dtype=torch.float64))
