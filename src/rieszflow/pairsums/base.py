"""What every back end offers, and how the all-pairs back ends share it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.base.periods import Periods
from rieszflow.base.streams import stream

_PROBES = torch.logspace(-12, 12, 97, dtype=torch.float64)  # Distances.


@dataclass(frozen=True)
class PairSums(ABC):
    """The three energies of a cloud, for the cost c = K(0) − K, which for Riesz's K is ‖·‖ʳ.

    Coincident points exert no force on each other. The constant term of a target with more than
    `constant_rows` points is estimated from the pairs within random groups of that size.
    """

    kernel: Kernel
    constant_rows: int | None = field(default=None, kw_only=True)
    periods: Periods = field(default=None, kw_only=True)  # Only `Fused` and `Blocked` take any.
    name: ClassVar[str]
    is_exact: ClassVar[bool] = True  # Up to rounding.

    @abstractmethod
    def interaction(self, cloud: Cloud) -> Field:
        """−½ E c(x, x′)."""

    @abstractmethod
    def potential(self, cloud: Cloud, target: Measure) -> Field:
        """E c(x, y)."""

    @abstractmethod
    def discrepancy(self, cloud: Cloud, target: Measure) -> Field:
        """D² = E c(x, y) − ½ E c(x, x′) − ½ E c(y, y′)."""

    @abstractmethod
    def costs(self, x: Tensor, masses: Measure, seed: int = 0) -> Tensor:
        """Σⱼ wⱼ c(xᵢ, yⱼ) for each xᵢ, in float64. The weights may have either sign."""

    def witness(self, cloud: Cloud, target: Measure) -> Tensor:
        """E c(xᵢ, y) − E c(xᵢ, x′) at each point: the derivative of D² in its weight."""
        x, own = cloud.points, Measure(cloud.points, cloud.weights)
        return self.costs(x, target, cloud.seed) - self.costs(x, own, cloud.seed)

    def _unbiased(self, discrepancy: Field, cloud: Cloud) -> Field:
        """Adds what a mini-batch's `pair_factor` asks for to a sum over the signed measure."""
        if cloud.pair_factor == 1:
            return discrepancy
        return discrepancy.plus(self.interaction(replace(cloud, pair_factor=cloud.pair_factor - 1)))


class AllPairs(PairSums):
    """A back end that visits every pair. Each rank sums its own rows against all columns."""

    @abstractmethod
    def row_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """u(xᵢ) = Σⱼ wⱼ c(xᵢ, yⱼ), shape (N,), and ∇u(xᵢ), shape (N, d)."""

    def self_sums(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """`row_sums(x, x, weights)`, except that only the costs' weighted sum need agree."""
        return self.row_sums(x, x, weights)

    def self_costs(self, x: Tensor, weights: Tensor) -> Tensor:
        """The first of `self_sums`, for back ends that save by skipping the gradient."""
        return self.self_sums(x, weights)[0]

    def interaction(self, cloud: Cloud) -> Field:
        if cloud.ranks.size == 1:
            costs, gradient = self.self_sums(cloud.points, cloud.weights)
        else:
            costs, gradient = self.row_sums(cloud.points[cloud.rows], cloud.points, cloud.weights)
        value = _mean(costs, cloud).mul_(-0.5 * cloud.pair_factor)
        return Field(value, gradient.mul_(-cloud.pair_factor))

    def potential(self, cloud: Cloud, target: Measure) -> Field:
        costs, gradient = self.row_sums(_own(cloud.points, cloud), *target.like(cloud.points))
        return Field(_mean(costs, cloud), gradient)

    def discrepancy(self, cloud: Cloud, target: Measure) -> Field:
        pulled, pushed = self.potential(cloud, target), self.interaction(cloud)
        value = pulled.value.add_(pushed.value)
        value.add_(self._constant(target, cloud.points), alpha=1 / cloud.ranks.size)
        return Field(value, pulled.gradient.add_(pushed.gradient))

    def costs(self, x: Tensor, masses: Measure, seed: int = 0) -> Tensor:
        return self.row_sums(x, *masses.like(x))[0]

    def _constant(self, target: Measure, like: Tensor) -> Tensor:
        # In the precision of the other two terms, so that their rounding biases cancel.
        # A user's kernel is known by its values, as two may have one name, and one may be trained.
        known: object = self.kernel
        if not isinstance(known, Riesz):
            known = self.kernel.value(_PROBES).detach().numpy().tobytes()
        key = (self.name, known, self.constant_rows, self.periods, like.dtype, like.device)
        if key not in target.cache:
            target.cache[key] = -0.5 * self._mean_cost(*target.like(like))
        return target.cache[key]

    def _mean_cost(self, points: Tensor, weights: Tensor) -> Tensor:
        count = len(points)
        if self.constant_rows is None or count <= self.constant_rows:
            return (self.self_costs(points, weights) * weights).sum()
        # Each point is in one group, so the errors of first order cancel.
        order = torch.randperm(count, generator=stream("constant")).to(points.device)
        groups = order.tensor_split(-(-count // self.constant_rows))
        share = sum(len(group) * (len(group) - 1) for group in groups) / (count * (count - 1))
        return torch.stack([self._mean_cost(points[g], weights[g]) for g in groups]).sum() / share


def _own(values: Tensor, cloud: Cloud) -> Tensor:
    """This rank's rows. Beside a small sum even a slice takes time."""
    return values if cloud.ranks.size == 1 else values[cloud.rows]


def _mean(costs: Tensor, cloud: Cloud) -> Tensor:
    return costs.mul_(_own(cloud.weights, cloud)).sum()


def degree_of(kernel: Kernel) -> float:
    """The back ends scale their sums as for a cost that goes as this power of the distance."""
    return kernel.r if isinstance(kernel, Riesz) else 1.0
