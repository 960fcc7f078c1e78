"""The kernel energies' one-sided derivatives where the kernel is not differentiable.

At x = x′ the distance ‖x + tv − x′ − tv′‖ grows as t‖v − v′‖, where autograd gives 0. That term
alone makes an atom explode. It is there for a kernel with a cusp, of order 1. For a higher order it
vanishes, and for a lower one it is infinite.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.base.coincidence import atom_labels
from rieszflow.base.kernels import Kernel, Riesz, RieszL1
from rieszflow.pairsums.base import PairSums
from rieszflow.problem.functionals.base import Kink, scaled_kink

_LARGEST_LISTED_ATOM = 32  # Particles. Pairs within larger atoms go to the pair sums.
_BLOCK_NUMBERS = 2**22


def interaction_kinks(particles: Tensor, sums: PairSums) -> list[Kink]:
    kernel, kinks = sums.kernel, list[Kink]()
    cone, slope = _cone(kernel)
    if kernel.order == 1:
        labels = atom_labels(particles)
        sizes = labels.bincount()
        large = (sizes > _LARGEST_LISTED_ATOM).nonzero().flatten()
        kinks += [
            _WithinAtom(labels == label, replace(sums, kernel=cone, periods=None))
            for label in large
        ]
        i, j = _equal_pairs(labels, sizes[labels] <= _LARGEST_LISTED_ATOM)
        if len(i):
            kinks.append(_ListedPairs(i, j, cone, len(particles)))
        kinks = [scaled_kink(kink, slope) for kink in kinks]
    if kernel.norm == 1:
        i, j, slopes = _shared_coordinates(particles, particles, kernel)
        if len(i):
            kinks.append(_ListedPairs(i, j, cone, len(particles), slopes))
    return kinks


def potential_kinks(particles: Tensor, target: Measure, kernel: Kernel) -> list[Kink]:
    points, weights = target.like(particles)
    count, kinks = len(particles), list[Kink]()
    cone, slope = _cone(kernel)
    if kernel.order == 1:
        near = torch.isin(points[:, -1], particles[:, -1])
        labels = atom_labels(torch.cat([particles, points[near]]))
        masses = weights.new_zeros(len(labels)).index_add_(0, labels[count:], weights[near])
        if masses[labels[:count]].any():
            kinks.append(scaled_kink(_OnTarget(masses[labels[:count], None], cone), slope))
    if kernel.norm == 1:
        i, j, slopes = _shared_coordinates(particles, points, kernel)
        if len(i):
            masses = torch.zeros_like(particles).index_add_(0, i, slopes * weights[j, None])
            kinks.append(_OnTarget(masses, cone))
    return kinks


def _cone(kernel: Kernel) -> tuple[Riesz, float]:
    """Near a cusp K(s) ≈ K(0) − c s. This gives the kernel −s, and the slope c."""
    if isinstance(kernel, Riesz):
        return RieszL1() if kernel.norm == 1 else Riesz(), 1.0
    return Riesz(), float(kernel.force(torch.full((1,), 1e-30, dtype=torch.float64)))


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
    cone: Riesz
    count: int
    slopes: Tensor | None = None

    def __call__(self, index: Tensor, v: Cloud) -> Field:
        place = index.new_full((self.count,), -1)
        place[index] = torch.arange(len(index), device=index.device)
        i, j = place[self.i], place[self.j]
        kept = (i >= v.rows.start) & (i < v.rows.stop) & (j >= 0)
        i, j = i * kept, j * kept  # Other pairs become (0, 0), whose distance is 0.
        slopes = 1 if self.slopes is None else self.slopes
        cost, pull = self.cone.cost_and_gradient((v.points[i] - v.points[j]) * slopes)
        pulls = (pull * slopes * v.weights[j, None]).to(v.points.dtype)
        gradient = torch.zeros_like(v.points).index_add_(0, i, pulls)[v.rows]
        value = (cost * v.weights[i] * v.weights[j]).sum() / 2
        return Field(value, gradient).scaled(-v.pair_factor)


@dataclass(frozen=True)
class _OnTarget:
    """Σ ‖massesᵢ vᵢ‖: the cost of leaving the target's mass that a particle sits on."""

    masses: Tensor
    cone: Riesz

    def __call__(self, index: Tensor, v: Cloud) -> Field:
        masses = self.masses[index[v.rows]]
        cost, pull = self.cone.cost_and_gradient(v.points[v.rows] * masses)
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


def _shared_coordinates(x: Tensor, y: Tensor, kernel: Kernel) -> tuple[Tensor, Tensor, Tensor]:
    """Pairs that agree in some coordinates but not all, where the 1-norm has an edge.

    Returns the indices, and r‖Δ‖ʳ⁻¹ in the coordinates that agree.
    """
    suspects = torch.zeros(len(x), dtype=torch.bool, device=x.device)
    for column, other in zip(x.T, y.T, strict=True):
        ordered, column = other.sort().values, column.contiguous()
        first, end = (torch.searchsorted(ordered, column, side=side) for side in ("left", "right"))
        suspects |= end - first > int(x is y)
    found = []
    for rows in suspects.nonzero().flatten().split(max(1, _BLOCK_NUMBERS // y.numel())):
        equal = x[rows, None] == y
        i, j = (equal.any(2) & ~equal.all(2)).nonzero().T
        found.append((rows[i], j))
    i, j = (torch.cat(part) for part in zip(*found, strict=True))
    delta = x[i] - y[j]
    return (
        i,
        j,
        (delta == 0) * kernel.order * delta.abs().sum(1, keepdim=True) ** (kernel.order - 1),
    )
