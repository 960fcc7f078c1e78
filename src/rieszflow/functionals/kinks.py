"""The Riesz energies' one-sided derivatives where the kernel is not differentiable.

At x = x′ the distance ‖x + tv − x′ − tv′‖ grows as t‖v − v′‖, where autograd gives 0. That term
alone makes an atom explode. For r > 1 it vanishes, and for r < 1 it is infinite.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.core.clouds import Cloud, Field, Measure
from rieszflow.core.kernels import Riesz
from rieszflow.functionals.base import Kink
from rieszflow.functionals.coincidence import atom_labels
from rieszflow.pairsums.base import PairSums

_LARGEST_LISTED_ATOM = 32  # Pairs within larger atoms go to the pair sums, not into a list.


def interaction_kinks(particles: Tensor, sums: PairSums) -> list[Kink]:
    kernel, kinks = sums.kernel, list[Kink]()
    if kernel.r == 1:
        labels = atom_labels(particles)
        sizes = labels.bincount()
        large = (sizes > _LARGEST_LISTED_ATOM).nonzero().flatten()
        kinks += [_WithinAtom(labels == label, sums) for label in large]
        i, j = _equal_pairs(labels, sizes[labels] <= _LARGEST_LISTED_ATOM)
        if len(i):
            kinks.append(_ListedPairs(i, j, kernel, len(particles)))
    if kernel.norm == 1:
        i, j, slopes = _shared_coordinates(particles, particles, kernel)
        if len(i):
            kinks.append(_ListedPairs(i, j, kernel, len(particles), slopes))
    return kinks


def potential_kinks(particles: Tensor, target: Measure, kernel: Riesz) -> list[Kink]:
    points, weights = target.like(particles)
    count, kinks = len(particles), list[Kink]()
    if kernel.r == 1:
        near = torch.isin(points[:, -1], particles[:, -1])
        labels = atom_labels(torch.cat([particles, points[near]]))
        masses = weights.new_zeros(len(labels)).index_add_(0, labels[count:], weights[near])
        if masses[labels[:count]].any():
            kinks.append(_OnTarget(masses[labels[:count], None], kernel))
    if kernel.norm == 1:
        i, j, slopes = _shared_coordinates(particles, points, kernel)
        if len(i):
            masses = torch.zeros_like(particles).index_add_(0, i, slopes * weights[j, None])
            kinks.append(_OnTarget(masses, kernel))
    return kinks


@dataclass(frozen=True)
class _WithinAtom:
    """The interaction energy of the velocities of one atom's particles."""

    members: Tensor
    sums: PairSums

    def __call__(self, index: Tensor, v: Cloud) -> Field:
        inside = self.members[index]
        weighted = Cloud(v.points, v.weights * inside, v.ranks, v.pair_factor, v.seed)
        value, gradient = self.sums.interaction(weighted)
        return Field(value, gradient * inside[v.rows, None])


@dataclass(frozen=True)
class _ListedPairs:
    """−½ Σ ‖v[i] − v[j]‖ over ordered pairs, with each coordinate stretched by `slopes`."""

    i: Tensor
    j: Tensor
    kernel: Riesz
    count: int
    slopes: Tensor | None = None

    def __call__(self, index: Tensor, v: Cloud) -> Field:
        place = index.new_full((self.count,), -1)
        place[index] = torch.arange(len(index), device=index.device)
        i, j = place[self.i], place[self.j]
        kept = (i >= v.rows.start) & (i < v.rows.stop) & (j >= 0)
        i, j = i[kept], j[kept]
        slopes = 1 if self.slopes is None else self.slopes[kept]
        cost, pull = type(self.kernel)(1).cost_and_gradient((v.points[i] - v.points[j]) * slopes)
        pulls = (pull * slopes * v.weights[j, None]).to(v.points.dtype)
        gradient = torch.zeros_like(v.points).index_add_(0, i, pulls)[v.rows]
        value = (cost * v.weights[i] * v.weights[j]).sum() / 2
        return Field(value, gradient).scaled(-v.pair_factor)


@dataclass(frozen=True)
class _OnTarget:
    """Σ ‖massesᵢ vᵢ‖: the cost of leaving the target's mass that a particle sits on."""

    masses: Tensor
    kernel: Riesz

    def __call__(self, index: Tensor, v: Cloud) -> Field:
        masses = self.masses[index[v.rows]]
        cost, pull = type(self.kernel)(1).cost_and_gradient(v.points[v.rows] * masses)
        return Field(cost @ v.weights[v.rows], (pull * masses).to(v.points.dtype))


def _equal_pairs(labels: Tensor, eligible: Tensor) -> tuple[Tensor, Tensor]:
    """All ordered pairs of different eligible points with one label."""
    order = eligible.nonzero().flatten()
    order = order[labels[order].argsort(stable=True)]
    firsts, seconds = [order[:0]], [order[:0]]
    for gap in range(1, len(order)):
        equal = labels[order[gap:]] == labels[order[:-gap]]
        if not equal.any():
            break
        firsts.append(order[gap:][equal])
        seconds.append(order[:-gap][equal])
    return torch.cat(firsts + seconds), torch.cat(seconds + firsts)


def _shared_coordinates(x: Tensor, y: Tensor, kernel: Riesz) -> tuple[Tensor, Tensor, Tensor]:
    """Pairs that agree in some coordinates but not all, where the 1-norm has an edge.

    Returns the indices, and r‖Δ‖ʳ⁻¹ in the coordinates that agree.
    """
    suspects = torch.zeros(len(x), dtype=torch.bool, device=x.device)
    for own, other in zip(x.T, y.T, strict=True):
        ordered, own = other.sort().values, own.contiguous()
        matches = torch.searchsorted(ordered, own, right=True) - torch.searchsorted(ordered, own)
        suspects |= matches > int(x is y)
    found = []
    for rows in suspects.nonzero().flatten().split(max(1, 2**22 // y.numel())):
        equal = x[rows, None] == y
        i, j = (equal.any(2) & ~equal.all(2)).nonzero().T
        found.append((rows[i], j))
    i, j = (torch.cat(part) for part in zip(*found, strict=True))
    delta = x[i] - y[j]
    return i, j, (delta == 0) * kernel.r * delta.abs().sum(1, keepdim=True) ** (kernel.r - 1)
