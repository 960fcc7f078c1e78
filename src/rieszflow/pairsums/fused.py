"""Value and gradient in one threaded, vectorised pass on the CPU, from direct differences."""

import math

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.base.periods import Periods
from rieszflow.pairsums.base import AllPairs, degree_of
from rieszflow.pairsums.blocked import Blocked
from rieszflow.pairsums.compiler import Array, thread_count
from rieszflow.pairsums.fused_loops import (
    add_pairs,
    packed_columns,
    packed_rows,
    unpack_gradient,
    value_range,
)
from rieszflow.pairsums.pair_vectors import Case, loop_parameters, row_loop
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
        """Without `y`, each pair of x is visited once."""
        kernel, own, masses = self.kernel, _array(x), _array(weights)
        others, dim = own if y is None else _array(y), own.shape[1]
        (unit, extent), parameters = _unit_and_extent(own, others), None
        if dim <= MOST_DIMENSIONS:
            parameters = loop_parameters(kernel, 8 * own.itemsize, unit, extent / unit * dim**0.5)
        if parameters is not None:
            sums = _unrolled_sums(
                kernel, parameters, unit, own, others, masses, pulls, self.periods
            )
        elif isinstance(kernel, Riesz) and not self.periods:
            sums = _wide_sums(kernel, unit, own, others, masses)
        else:  # torch calls the kernel's own function, which is slower but exact.
            blocked = Blocked(kernel, periods=self.periods)
            return blocked.row_sums(x, x if y is None else y, weights)
        costs, gradient = map(torch.from_numpy, sums)
        return (costs, gradient) if x.is_cpu else (costs.to(x.device), gradient.to(x.device))


def _unrolled_sums(
    kernel: Kernel, parameters: Array, unit: float, x: np.ndarray, y: np.ndarray,
    weights: np.ndarray, pulls: bool, periods: Periods,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    (count, dim), mirror, r = x.shape, y is x, degree_of(kernel)
    # Zero columns round the dimension up, so that fewer loops are ever compiled.
    padded, bits = max(2, dim) if dim <= 4 else dim + dim % 2, 8 * x.itemsize
    case = Case.of(bits, padded, kernel, native_bits(), mirror, pulls)
    case = case._replace(periodic=bool(periods))
    lengths = np.zeros((2, padded), x.dtype)  # The periods, and their inverses.
    for k, period in enumerate(periods or ()):
        lengths[:, k] = period / unit, period and unit / period
    rows = packed_rows(x, weights[: count * mirror], unit, padded)
    others = rows if mirror else packed_rows(y, weights, unit, padded)
    columns, sums = packed_columns(others, case.vector_bits // bits), np.zeros(rows.shape)
    credits = np.zeros((thread_count(), mirror * len(rows) * padded))
    work = rows.size * len(others)
    add_pairs(
        row_loop(case).address, rows, columns, (parameters, lengths), sums, credits, work=work
    )
    gradient = np.empty((count * pulls, dim), rows.dtype)
    unpack_gradient(sums, credits, columns.shape[2], r * unit ** (r - 1), gradient)
    return sums[:count, padded] * ((1 + mirror) * unit**r), gradient


def _wide_sums(
    kernel: Riesz, unit: float, x: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    x, y = (own if unit == 1 else own / unit for own in (x, y))
    r, costs, gradient = kernel.r, np.zeros(len(x)), np.zeros_like(x)
    add_wide_sums(x, y, weights, r, kernel.norm, costs, gradient)
    return costs * unit**r, gradient * (r * unit ** (r - 1))


def _array(values: Tensor) -> np.ndarray:
    return np.ascontiguousarray(values.numpy(force=True))


def _unit_and_extent(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """A power of two to divide by where float32 squares would underflow or overflow, or else 1;
    and the range of all coordinates.
    """
    low, high = value_range(x.ravel(), y.ravel())
    if not 0 < (size := max(high, -low)) < math.inf:
        return 1.0, 1.0
    unit = 1.0 if 2.0**-8 < size < 2.0**40 else 2.0 ** math.floor(math.log2(size))
    return unit, high - low or size
