"""Value and gradient in one threaded, vectorised pass on the CPU, from direct differences."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud, Field, Measure
from rieszflow.core.kernels import Kernel, Riesz
from rieszflow.pairsums.base import AllPairs, degree_of
from rieszflow.pairsums.blocked import Blocked
from rieszflow.pairsums.compiler import Array, aligned, thread_count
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

    def discrepancy(self, cloud: Cloud, target: Measure) -> Field:
        """Packs each cloud once for all three terms. For small ones that is much of the time."""
        x, a, (y, b) = cloud.points, cloud.weights, target.like(cloud.points)
        is_usual = isinstance(self.kernel, Riesz) and x.shape[1] <= MOST_DIMENSIONS and x.is_cpu
        if (
            cloud.ranks.size > 1
            or not is_usual
            or any(_unit_and_extent(own)[0] != 1 for own in (x, y))
        ):
            return super().discrepancy(cloud, target)
        loops = _Loops(self.kernel, loop_parameters(self.kernel, 8 * x.element_size(), 1, 0), 1.0)
        ours, theirs = _Packed.of(x, a, 1.0), _Packed.of(y, b, 1.0)
        (across, pulls), (within, pushes) = loops.sums(ours, theirs), loops.sums(ours, None)
        value = float((across - 0.5 * cloud.pair_factor * within) @ ours.weights)
        key = "packed", repr(self.kernel), x.dtype
        if len(y) > (self.constant_rows or math.inf):
            constant = float(self._constant(target, x))
        elif key in target.cache:
            constant = target.cache[key]
        else:
            costs = loops.sums(theirs, None, pulls=False)[0]
            constant = target.cache[key] = -0.5 * float(costs @ theirs.weights)
        return Field(
            a.new_tensor(value + constant), torch.from_numpy(pulls - cloud.pair_factor * pushes)
        )

    def _sums(
        self, x: Tensor, y: Tensor | None, weights: Tensor, pulls: bool = True
    ) -> tuple[Tensor, Tensor]:
        kernel, dim, sets = self.kernel, x.shape[1], (x,) if y is None else (x, y)
        if dim > MOST_DIMENSIONS and isinstance(kernel, Riesz):
            return self._wide_sums(x, sets[-1], weights)
        (unit, extent), parameters = _unit_and_extent(*sets), None
        if dim <= MOST_DIMENSIONS:
            parameters = loop_parameters(
                kernel, 8 * x.element_size(), unit, extent / unit * dim**0.5
            )
        if parameters is None:  # torch calls the kernel's own function, which is slower but exact.
            return Blocked(kernel).row_sums(x, sets[-1], weights)
        columns, loops = _Packed.of(sets[-1], weights, unit), _Loops(kernel, parameters, unit)
        rows = columns if y is None else _Packed.of(x, weights.new_zeros(1), unit)
        costs, gradient = loops.sums(rows, None if y is None else columns, pulls)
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


@dataclass(frozen=True)
class _Packed:
    """`table` has rows of coordinates and a weight, filled up to a vector with weightless ones."""

    table: np.ndarray
    shape: tuple[int, int]
    weights: np.ndarray

    @classmethod
    def of(cls, points: Tensor, weights: Tensor, unit: float) -> "_Packed":
        x, masses, (count, dim) = points.numpy(force=True), weights.numpy(force=True), points.shape
        # Zero columns round the dimension up, so that fewer loops are ever compiled.
        padded = max(2, dim) if dim <= 4 else dim + dim % 2
        table = np.zeros((count + -count % PADDING, padded + 1), x.dtype)
        table[:count, :dim] = x if unit == 1 else x / unit
        table[count:] = table[:1]
        table[:count, padded] = masses
        return cls(table, (count, dim), masses)

    @cached_property
    def columns(self) -> np.ndarray:
        width = native_bits() // (8 * self.table.itemsize)
        return aligned(self.table.reshape(-1, width, self.table.shape[1]).transpose(0, 2, 1))


class _Loops(NamedTuple):
    kernel: Kernel
    parameters: Array
    unit: float

    def sums(
        self, own: _Packed, other: _Packed | None, pulls: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Without an `other` cloud, each pair is visited once."""
        rows, (count, dim), mirror, r = own.table, own.shape, other is None, degree_of(self.kernel)
        columns, padded = (other or own).columns, rows.shape[1] - 1
        case = Case.of(8 * rows.itemsize, padded, self.kernel, native_bits(), mirror, pulls)
        sums = np.zeros(rows.shape)
        credits = np.zeros(
            (thread_count(), len(columns) if mirror else 1, padded, columns.shape[2])
        )
        work = rows.size * len((other or own).table)
        pair_loop(case)(rows, columns, self.parameters, sums, credits, work=work)
        gradient = sums[: count * pulls, :dim]
        if mirror and pulls:
            gradient += credits.sum(0).transpose(0, 2, 1).reshape(-1, padded)[:count, :dim]
        gradient = (gradient * (r * self.unit ** (r - 1))).astype(rows.dtype)
        return sums[:count, padded] * ((1 + mirror) * self.unit**r), gradient


def _unit_and_extent(*sets: Tensor) -> tuple[float, float]:
    """A power of two to divide by where float32 squares would underflow or overflow, or else 1;
    and the range of all coordinates.
    """
    ends = [end.item() for points in sets if len(points) for end in points.aminmax()] or [0.0]
    size, extent = max(map(abs, ends)), max(ends) - min(ends)
    if not 0 < size < math.inf or math.isnan(sum(ends)):
        return 1.0, 1.0
    return 1.0 if 2.0**-8 < size < 2.0**40 else 2.0 ** math.floor(math.log2(size)), extent or size
