"""Value and gradient in one threaded, vectorised pass on the CPU, from direct differences."""

import math

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.clouds import Measure
from rieszflow.pairsums.base import AllPairs
from rieszflow.pairsums.compiler import aligned, thread_count
from rieszflow.pairsums.fused_loops import PADDING, Case, pair_loop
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
        r, norm, (count, dim), mirror = self.kernel.r, self.kernel.norm, x.shape, y is None
        if dim > MOST_DIMENSIONS:
            return self._wide_sums(x, x if y is None else y, weights)
        exponent = r / norm - 1
        # Zero columns round the dimension up, so that fewer loops are ever compiled.
        padded = max(2, dim) if dim <= 4 else dim + dim % 2
        case = Case.of(8 * x.element_size(), padded, r, norm, native_bits(), mirror, pulls)

        sets = (x,) if y is None else (x, y)
        clouds = [points.numpy(force=True) for points in sets]
        unit, masses = _safe_unit(*sets), weights.numpy(force=True)
        table = _table(clouds[-1], masses, padded, unit)
        rows = table if mirror else _table(clouds[0], 0.0, padded, unit)
        width = case.vector_bits // case.bits
        columns = aligned(table.reshape(-1, width, padded + 1).transpose(0, 2, 1))
        sums = np.zeros(rows.shape)
        credits = np.zeros((thread_count(), len(columns) if mirror else 1, padded, width))
        work = rows.size * len(table)
        pair_loop(case)(rows, columns, rows.dtype.type(exponent), sums, credits, work=work)

        gradient = sums[:count, :dim]
        if mirror and pulls:
            gradient += credits.sum(0).transpose(0, 2, 1).reshape(-1, padded)[:count, :dim]
        gradient = (gradient * (r * unit ** (r - 1))).astype(rows.dtype)
        costs = sums[:count, padded] * ((1 + mirror) * unit**r)
        return torch.from_numpy(costs).to(x.device), torch.from_numpy(gradient).to(x.device)

    def _wide_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        r, unit = self.kernel.r, _safe_unit(x, y)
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


def _safe_unit(*sets: Tensor) -> float:
    """A power of two to divide by where float32 squares would underflow or overflow, or else 1."""
    ends = [abs(end.item()) for points in sets if len(points) for end in points.aminmax()]
    extent = max(ends, default=0.0)
    if extent == 0 or not math.isfinite(extent) or 2.0**-8 < extent < 2.0**40:
        return 1.0
    return 2.0 ** math.floor(math.log2(extent))
