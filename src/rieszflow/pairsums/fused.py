"""Value and gradient in one threaded, vectorised pass on the CPU, from direct differences."""

import math

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.core.kernels import Riesz
from rieszflow.pairsums.base import AllPairs, degree_of
from rieszflow.pairsums.blocked import Blocked
from rieszflow.pairsums.compiler import aligned, thread_count
from rieszflow.pairsums.fused_loops import PADDING, Case, loop_parameters, pair_loop
from rieszflow.pairsums.simd import native_bits
from rieszflow.pairsums.wide_loops import add_wide_sums

MOST_DIMENSIONS = 32  # The loop is unrolled over so many. Beyond, it runs along them.


class Fused(AllPairs):
    name = "fused"

    def row_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        return self._sums(x, y, weights)

    def self_sums(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        return self._sums(x, None, weights)

    def self_costs(self, x: Tensor, weights: Tensor) -> Tensor:
        return self._sums(x, None, weights, pulls=False)[0]

    def costs(self, x: Tensor, masses: Measure, seed: int = 0) -> Tensor:
        return self._sums(x, *masses.like(x), pulls=False)[0]

    def _sums(
        self, x: Tensor, y: Tensor | None, weights: Tensor, pulls: bool = True
    ) -> tuple[Tensor, Tensor]:
        kernel, (count, dim), mirror = self.kernel, x.shape, y is None
        sets, r, bits = (x,) if y is None else (x, y), degree_of(kernel), 8 * x.element_size()
        if dim > MOST_DIMENSIONS and isinstance(kernel, Riesz):
            return self._wide_sums(x, sets[-1], weights)
        unit, extent = _unit_and_extent(*sets)
        parameters = None
        if dim <= MOST_DIMENSIONS:
            parameters = loop_parameters(kernel, bits, unit, extent / unit * dim**0.5)
        if parameters is None:  # torch calls the kernel's own function, which is slower but exact.
            return Blocked(kernel).row_sums(x, sets[-1], weights)
        # Zero columns round the dimension up, so that fewer loops are ever compiled.
        padded = max(2, dim) if dim <= 4 else dim + dim % 2
        case = Case.of(bits, padded, kernel, native_bits(), mirror, pulls)
        clouds, masses = [points.numpy(force=True) for points in sets], weights.numpy(force=True)
        table = _table(clouds[-1], masses, padded, unit)
        rows = table if mirror else _table(clouds[0], 0.0, padded, unit)
        width = case.vector_bits // case.bits
        columns = aligned(table.reshape(-1, width, padded + 1).transpose(0, 2, 1))
        sums = np.zeros(rows.shape)
        credits = np.zeros((thread_count(), len(columns) if mirror else 1, padded, width))
        work = rows.size * len(table)
        pair_loop(case)(rows, columns, parameters, sums, credits, work=work)

        gradient = sums[:count, :dim]
        if mirror and pulls:
            gradient += credits.sum(0).transpose(0, 2, 1).reshape(-1, padded)[:count, :dim]
        gradient = (gradient * (r * unit ** (r - 1))).astype(rows.dtype)
        costs = sums[:count, padded] * ((1 + mirror) * unit**r)
        return torch.from_numpy(costs).to(x.device), torch.from_numpy(gradient).to(x.device)

    def _wide_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        r, unit = self.kernel.order, _unit_and_extent(x, y)[0]
        rows, columns, masses = (
            values.contiguous().numpy(force=True)
            for values in ((x, y, weights) if unit == 1 else (x / unit, y / unit, weights))
        )
        costs, gradient = np.empty(len(rows)), np.zeros_like(rows)
        add_wide_sums(rows, columns, masses, r, self.kernel.norm, costs, gradient)
        costs, pulls = costs * unit**r, torch.from_numpy(gradient).mul_(r * unit ** (r - 1))
        return torch.from_numpy(costs).to(x.device), pulls.to(x.device)


def _table(points: np.ndarray, weights: np.ndarray | float, dim: int, unit: float) -> np.ndarray:
    """Rows of coordinates and a weight, filled up to a whole vector with weightless ones."""
    count = len(points)
    table = np.zeros((count + -count % PADDING, dim + 1), points.dtype)
    table[:count, : points.shape[1]] = points if unit == 1 else points / unit
    table[count:] = table[:1]
    table[:count, dim] = weights
    return table


def _unit_and_extent(*sets: Tensor) -> tuple[float, float]:
    """A power of two to divide by where float32 squares would underflow or overflow, or else 1;
    and the range of all coordinates.
    """
    ends = [end.item() for points in sets if len(points) for end in points.aminmax()] or [0.0]
    size, extent = max(map(abs, ends)), max(ends) - min(ends)
    if not 0 < size < math.inf or math.isnan(sum(ends)):
        return 1.0, 1.0
    return 1.0 if 2.0**-8 < size < 2.0**40 else 2.0 ** math.floor(math.log2(size)), extent or size
