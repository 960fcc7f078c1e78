"""Pair sums for r = 1 in N log N time, by sorting along directions.

‖x‖ is a multiple of the mean of |⟨ξ, x⟩| over unit directions ξ, and on a line the force on a
point is the weight to its left less the weight to its right (Hertrich, Wald, Altekrüger and
Hagemann, "Generative sliced MMD flows with Riesz kernels").
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, Measure, has_values
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import riesz_for
from rieszflow.pairsums.base import PairSums
from rieszflow.pairsums.compiler import thread_count
from rieszflow.pairsums.directions import slicing_directions
from rieszflow.pairsums.sliced_loops import add_sliced_pulls

_MOST_LANES = 16  # Each costs 20 to 36 bytes a point.
_DEVICE_CHUNK = 2**24


def default_slices(dim: int) -> int:
    return 32 if dim <= 2 else max(128, 16 * dim)


@dataclass(frozen=True)
class Sliced(PairSums):
    """Exact in one dimension and for the 1-norm, whose slices are the axes; otherwise unbiased.

    Ranks divide the directions among themselves.
    """

    n_slices: int | None = None
    name = "sliced"
    is_exact = False

    def __post_init__(self) -> None:
        if (r := riesz_for(self.kernel, "Slicing").r) != 1:
            raise InputError(f"Sliced sums need r=1, not r={r:g}: use the exact sums.")

    def interaction(self, cloud: Cloud) -> Field:
        points = _centred(cloud.points)
        pulls = self._pulls(points, cloud.weights, cloud)
        value = _homogeneous_value(points, cloud.weights, pulls)
        return _share(cloud, value, pulls).scaled(-cloud.pair_factor)

    def potential(self, cloud: Cloud, target: Measure) -> Field:
        points, own, other = _joined(cloud, target)
        pulls = self._pulls(points, other, cloud)
        value = _homogeneous_value(points, own, pulls)
        value += _homogeneous_value(points, other, self._pulls(points, own, cloud))
        return _share(cloud, value, pulls)

    def discrepancy(self, cloud: Cloud, target: Measure) -> Field:
        # One sort with signed weights, in which the three terms' slicing errors cancel.
        points, own, other = _joined(cloud, target)
        pulls = self._pulls(points, other - own, cloud)
        field = _share(cloud, _homogeneous_value(points, own - other, pulls), pulls)
        return self._unbiased(field, cloud)

    def costs(self, x: Tensor, masses: Measure, seed: int = 0) -> Tensor:
        axes, _, weights = _joined(Cloud.uniform(x), masses)
        (directions, weight), costs = self._directions(len(axes), seed), torch.zeros_like(weights)
        for direction in directions.to(axes.device):
            line, order = (direction @ axes).sort()
            below, moments = weights[order].cumsum(0), (weights[order] * line).cumsum(0)
            costs[order] += line * (2 * below - below[-1]) - (2 * moments - moments[-1])
        return weight * costs[: len(x)]

    def _directions(self, dim: int, seed: int) -> tuple[Tensor, float]:
        if dim == 1 or self.kernel.norm == 1:
            return torch.eye(dim, dtype=torch.float64, device="cpu"), 1.0
        return slicing_directions(dim, self.n_slices or default_slices(dim), seed)

    def _pulls(self, axes: Tensor, weights: Tensor, cloud: Cloud) -> Tensor:
        """Σⱼ wⱼ ∇‖zᵢ − zⱼ‖ for points stored by coordinate, shape (d, n)."""
        directions, weight = self._directions(len(axes), cloud.seed)
        directions = directions[cloud.ranks.rows(len(directions))]
        directions = directions.to(axes.device, non_blocking=True)  # Or the host would wait.
        on_cpu = axes.device.type == "cpu" and has_values(axes)
        pulls = (_pulls_compiled if on_cpu else pulls_on_device)(axes, weights, directions)
        return cloud.ranks.sum(pulls).mul_(weight)


def _pulls_compiled(axes: Tensor, weights: Tensor, directions: Tensor) -> Tensor:
    count, points = axes.shape[1], axes.numpy()
    pulls = np.zeros(points.shape)
    lanes = max(1, min(thread_count(), len(directions), _MOST_LANES))
    masses, along = weights.contiguous().numpy(), directions.contiguous().numpy()
    lines, balances = np.empty((2, lanes, count))
    keys, places = np.empty((lanes, 2, count), np.uint64), np.empty((lanes, count), np.uint32)
    total = float(weights.sum())
    add_sliced_pulls(points, masses, total, along, lines, keys, balances, places, pulls)
    return torch.from_numpy(pulls)


def pulls_on_device(axes: Tensor, weights: Tensor, directions: Tensor) -> Tensor:
    """What the compiled loop computes, in torch operations that stay on the device."""
    pulls = torch.zeros_like(axes)
    for chunk in directions.split(max(1, _DEVICE_CHUNK // axes.shape[1])):
        lines = axes.new_zeros(len(chunk), axes.shape[1])
        for component, axis in zip(chunk.T, axes, strict=True):  # A product could break ties.
            lines += component[:, None] * axis
        ordered, order = lines.sort(1)
        below = torch.nn.functional.pad(weights[order].cumsum(1), (1, 0))
        left = below.gather(1, torch.searchsorted(ordered, lines))
        right = below[:, -1:] - below.gather(1, torch.searchsorted(ordered, lines, right=True))
        pulls += chunk.T @ (left - right)
    return pulls


def _centred(*clouds: Tensor) -> Tensor:
    """The points in float64, by coordinate, around a centre that outliers do not move."""
    axes = clouds[0].new_empty(clouds[0].shape[1], sum(map(len, clouds)), dtype=torch.float64)
    for part, points in zip(axes.split([len(c) for c in clouds], 1), clouds, strict=True):
        part.copy_(points.detach().T)
    return axes.sub_(axes[:, :: max(1, axes.shape[1] // 256)].median(1, keepdim=True).values)


def _joined(cloud: Cloud, target: Measure) -> tuple[Tensor, Tensor, Tensor]:
    """Both sets of points as one, with the cloud's and the target's weights on it."""
    points, weights = target.like(cloud.points)
    own = torch.nn.functional.pad(cloud.weights, (0, len(points)))
    other = torch.nn.functional.pad(weights, (len(cloud.points), 0))
    return _centred(cloud.points, points), own, other


def _homogeneous_value(axes: Tensor, weights: Tensor, pulls: Tensor) -> Tensor:
    """An energy of degree 1 is Σᵢ wᵢ ⟨zᵢ, gradientᵢ⟩, by Euler's identity."""
    return torch.stack([(axes[k] * pulls[k]) @ weights for k in range(len(axes))]).sum()


def _share(cloud: Cloud, value: Tensor, pulls: Tensor) -> Field:
    gradient = pulls[:, cloud.rows].T.to(cloud.points.dtype).contiguous()
    return Field(value / cloud.ranks.size, gradient)
