"""The `fast` back end: a dual tree with Chebyshev interpolation, checked against exact sums."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, Measure, on_host
from rieszflow.base.errors import InputError
from rieszflow.base.ranks import ALONE, Ranks
from rieszflow.pairsums.base import PairSums, degree_of
from rieszflow.pairsums.fast.pair_function import PairFunction
from rieszflow.pairsums.fast.summation import checked_sums

MOST_DIMENSIONS = 3
DEFAULT_TOLERANCE = 1e-4
_EXTENT = 2.0**40  # In these units float32 holds the squares of distances down to 10⁻³⁰ of it.


@dataclass(frozen=True)
class Fast(PairSums):
    """`tolerance` bounds the relative error of the gradient, in the 2-norm over all points.

    The cloud and the target are one signed measure, so that where they agree, their errors cancel
    as their forces do.
    """

    tolerance: float = DEFAULT_TOLERANCE
    name = "fast"
    is_exact = False

    def interaction(self, cloud: Cloud) -> Field:
        costs, gradient = self._sums(cloud.points, cloud.weights, len(cloud.points), cloud.ranks)
        return _share(cloud, -(costs @ cloud.weights) / 2, -gradient).scaled(cloud.pair_factor)

    def potential(self, cloud: Cloud, target: Measure) -> Field:
        costs, gradient = self._towards(cloud.points, target, cloud.ranks)
        return _share(cloud, costs @ cloud.weights, gradient)

    def discrepancy(self, cloud: Cloud, target: Measure) -> Field:
        points, weights = target.like(cloud.points)
        signed = torch.cat([-cloud.weights, weights])
        joined = torch.cat([cloud.points, points])
        costs, gradient = self._sums(joined, signed, len(cloud.points), cloud.ranks)
        field = _share(cloud, -(costs @ signed) / 2, gradient)
        return self._unbiased(field, cloud)

    def costs(self, x: Tensor, masses: Measure, seed: int = 0) -> Tensor:
        return self._towards(x, masses, ALONE)[0]

    def _towards(self, x: Tensor, masses: Measure, ranks: Ranks) -> tuple[Tensor, Tensor]:
        points, weights = masses.like(x)
        padded = torch.nn.functional.pad(weights, (len(x), 0))
        costs, gradient = self._sums(torch.cat([x, points]), padded, len(x), ranks)
        return costs[: len(x)], gradient

    def _sums(
        self, points: Tensor, weights: Tensor, count: int, ranks: Ranks
    ) -> tuple[Tensor, Tensor]:
        """u = Σⱼ wⱼ c(·, zⱼ) at all points, and ∇u at the first `count`."""
        r, dim = degree_of(self.kernel), points.shape[1]
        if dim > MOST_DIMENSIONS or self.kernel.norm != 2:
            raise InputError(
                f"Fast sums take the 2-norm in at most {MOST_DIMENSIONS} dimensions: use exact."
            )
        values, masses = (own.numpy(force=True) for own in on_host(points, weights))
        low, high = float(values.min()), float(values.max())
        extent = max(high, -low)
        if not math.isfinite(extent):  # A flow that has run away reports that itself.
            return weights * math.nan, points[:count] * math.nan
        unit = 2.0 ** math.frexp(extent)[1] / _EXTENT
        function = PairFunction.of(
            self.kernel, unit, (high - low) / unit * dim**0.5, self.tolerance
        )
        if function is None:
            raise InputError(f"The force of {self.kernel} is too rough for fast sums: use exact.")

        def total(sums: np.ndarray) -> np.ndarray:
            return ranks.sum(torch.from_numpy(sums)).numpy()

        columns = np.zeros((dim + 1, len(values)))
        np.divide(values.T, unit, out=columns[:dim], dtype=np.float64)
        columns[dim] = masses
        share = slice(ranks.rank, None, ranks.size)
        sums = checked_sums(columns, count, function, self.tolerance, share, total)
        costs, gradient = sums[dim] * unit**r, sums[:dim, :count].T * (r * unit ** (r - 1))
        return torch.from_numpy(costs).to(weights), torch.from_numpy(gradient).to(
            points
        ).contiguous()


def _share(cloud: Cloud, value: Tensor, gradient: Tensor) -> Field:
    return Field(value / cloud.ranks.size, gradient[cloud.rows])
