"""Measures as weighted points, and the value and force of an energy on them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch._subclasses import FakeTensor

from rieszflow.base.errors import DerivativeError
from rieszflow.base.ranks import ALONE, Ranks
from rieszflow.base.streams import stream

_MOST_COMPARED = 4000  # Points of one set, which bounds the cost of an exact sum.


@dataclass(frozen=True, eq=False)
class Cloud:
    """μ = Σᵢ wᵢ δ(xᵢ): the moving points of all ranks, of which this rank computes `rows`.

    Args:
        points: Shape (N, d).
        weights: Shape (N,), in float64.
        ranks: The processes that compute the flow together.
        pair_factor: Scales the sum over pairs within the cloud, which makes a mini-batch unbiased.
        seed: Fixes a sliced sum's directions, so that all terms and ranks use the same ones.

    >>> Cloud.uniform(torch.zeros(4, 2)).rows
    slice(0, 4, None)
    """

    points: Tensor
    weights: Tensor
    ranks: Ranks = ALONE
    pair_factor: float = 1.0
    seed: int = 0

    @classmethod
    def uniform(
        cls, points: Tensor, ranks: Ranks = ALONE, pair_factor: float = 1.0, seed: int = 0
    ) -> "Cloud":
        weights = points.new_full((len(points),), 1 / len(points), dtype=torch.float64)
        return cls(points.detach(), weights, ranks, pair_factor, seed)

    @property
    def rows(self) -> slice:
        return self.ranks.rows(len(self.points))


@dataclass(frozen=True, eq=False)
class Measure:
    """ν = Σⱼ wⱼ δ(yⱼ): points that do not move.

    Args:
        points: Shape (M, d).
        weights: Shape (M,), in float64, summing to 1.
        cache: What the pair sums have prepared from them.

    >>> Measure.uniform(torch.zeros(4, 2)).weights.tolist()
    [0.25, 0.25, 0.25, 0.25]
    """

    points: Tensor
    weights: Tensor
    cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def uniform(cls, points: Tensor) -> "Measure":
        return cls(points, Cloud.uniform(points).weights)

    def like(self, other: Tensor) -> tuple[Tensor, Tensor]:
        """The points in the dtype of `other`, and both tensors on its device; copied once."""
        key = (other.dtype, other.device)
        if key not in self.cache:
            self.cache[key] = (self.points.to(other), self.weights.to(other.device))
        return self.cache[key]


class Field(NamedTuple):
    """F(μ) and its Wasserstein gradient, which at xᵢ is ∂F/∂xᵢ over the weight wᵢ.

    Args:
        value: This rank's part of F. With one rank, all of it.
        gradient: At this rank's rows, shape (n, d).

    >>> Field(torch.tensor(1.0), torch.ones(3, 2)).scaled(2).value.item()
    2.0
    """

    value: Tensor
    gradient: Tensor

    def scaled(self, factor: float) -> "Field":
        return Field(factor * self.value, factor * self.gradient)

    def plus(self, other: "Field") -> "Field":
        return Field(self.value + other.value, self.gradient + other.gradient)


class _KnownGradient(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, points: Tensor, gradient: Tensor, again: Any) -> Tensor:
        ctx.save_for_backward(points, gradient)
        ctx.again = again
        return value.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor, None, None]:
        points, gradient = ctx.saved_tensors
        if torch.is_grad_enabled():  # A second derivative may follow.
            gradient = ctx.again(points) if ctx.again else _LastDerivative.apply(points, gradient)
        return upstream, upstream.to(gradient.dtype) * gradient, None, None


class _LastDerivative(torch.autograd.Function):
    """Raises if it is differentiated, where a constant would silently give 0."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, gradient: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> None:
        raise DerivativeError(
            "This term has no second derivative: detach its gradient, or use finite differences."
        )


def attach_gradient(
    value: Tensor, points: Tensor, gradient: Tensor, again: Callable[[Tensor], Tensor] | None = None
) -> Tensor:
    """`value`, which autograd now differentiates in `points` by the gradient already computed.

    For a second derivative, `again` computes that gradient differentiably.
    """
    return _KnownGradient.apply(value, points, gradient, again)


def has_values(tensor: Tensor) -> bool:
    """False for meta and fake tensors, on which no branch may depend."""
    return not (tensor.is_meta or isinstance(tensor, FakeTensor))


def on_host(*tensors: Tensor) -> list[Tensor]:
    """On the CPU, after one wait for their device and not one each."""
    if all(tensor.is_cpu for tensor in tensors):
        return [*tensors]
    joined = torch.cat([tensor.detach().flatten().double() for tensor in tensors]).cpu()
    parts = joined.split([tensor.numel() for tensor in tensors])
    return [part.view(like.shape).to(like.dtype) for part, like in zip(parts, tensors, strict=True)]


def draw_evenly(weights: Tensor, count: int, offset: Tensor | float = 0.5) -> Tensor:
    """Systematic resampling: sorted indices, drawn by weight. Several offsets give several rows."""
    positions = (torch.arange(count, dtype=torch.float64) + offset) / count
    cumulative = weights.cumsum(0)
    return torch.searchsorted(cumulative, positions * cumulative[-1]).clamp_max(len(weights) - 1)


def subsample(
    measure: Measure, most: int = _MOST_COMPARED, rng: torch.Generator | None = None
) -> Measure:
    if len(measure.points) <= most:
        return measure
    order = torch.randperm(len(measure.points), generator=rng or stream("pool"))
    return Measure.uniform(measure.points[order[draw_evenly(measure.weights[order], most)]])


def rms(rows: Tensor) -> float:
    """The root of the rows' mean squared length. Of displacements, it bounds their W₂ distance."""
    return float(torch.linalg.vector_norm(rows)) / len(rows) ** 0.5


def width(points: Tensor) -> float:
    """The `deviation` of equally weighted points."""
    return rms(points - points.mean(0))


def deviation(measure: Measure) -> float:
    """The root of the total variance."""
    offsets = measure.points - measure.points[0]
    return float(measure.weights @ (offsets - measure.weights @ offsets).square().sum(1)) ** 0.5
