"""How particles land on the target's atoms, and stay there.

Under a kernel with a cusp, an atom of mass m pulls with the force m·|K′| however near a particle
is. So the force jumps there, and steps that only sample it hop back and forth. Here the nearest
atom is taken by its proximal map, which is soft thresholding, and all other forces as they are.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure
from rieszflow.base.coincidence import atom_labels, distinct_rows
from rieszflow.base.kernels import Kernel
from rieszflow.base.neighbours import nearest
from rieszflow.base.streams import stream
from rieszflow.problem.functionals.base import Functional, Scene
from rieszflow.problem.functionals.kernel_energies import (
    Attraction,
    Barycenter,
    Discrepancy,
    Interaction,
    KernelEnergy,
)

_LIGHTEST = 0.25  # Of a particle's mass. Lighter atoms hold few particles, and are many to search.
_ON_THE_ATOM = 1e-30  # The distance at which the pull on an atom is taken.
_ROUNDING = 1e-9  # Relative, of a mass or of a key.
_REACH = 2  # Of the way that an atom's pull covers in a step. Further off, that pull is smooth.


@dataclass(frozen=True, eq=False)
class Landing:
    """The target's heavy atoms, in the order of their `keys`, for a cloud of some size."""

    kernel: Kernel
    masses: Tensor  # Times the weight of the attraction.
    crowding: float  # Each particle on an atom lowers its mass by this, as it repels the others.
    atoms: Tensor
    axis: Tensor  # A random direction. An atom's key is its coordinate along that.
    keys: Tensor

    @classmethod
    def of(cls, functional: Functional, scene: Scene, x: Tensor) -> Self | None:
        """None if F has no cusps that could hold these particles."""
        terms = [(w, f) for w, f in functional.weighted_terms() if isinstance(f, KernelEnergy)]
        kernels = [(f.kernel or scene.sums.kernel).fitted(scene.spread) for _, f in terms]
        pull = sum(w for w, f in terms if type(f) in (Attraction, Barycenter, Discrepancy))
        push = sum(w for w, f in terms if type(f) in (Interaction, Barycenter, Discrepancy))
        if pull <= 0 or any(k != kernels[0] or k.order > 1 or k.norm != 2 for k in kernels):
            return None
        masses, *places = _heavy_atoms(scene.target.measure, x)
        crowding = max(0, push) / len(x)
        return cls(kernels[0], pull * masses, crowding, *places) if len(masses) else None

    def holds(self, x: Tensor) -> Tensor:
        """Whether each particle is on an atom, shape (N, 1). Too many for its mass are not."""
        return self._on_atoms(x)[1][:, None]

    def slowed(self, x: Tensor, gradient: Tensor) -> Tensor:
        """The subgradient of least norm: the sums leave out an atom that a particle is on."""
        index, is_on = self._on_atoms(x)
        if not is_on.any():
            return gradient
        pulls = self.pulls(x.new_zeros(len(x)), self.room(index, is_on)) * is_on
        return gradient * _shrinkage(gradient, pulls)

    def approach(self, x: Tensor, move: Tensor, tau: float) -> "Approach | None":
        """For a step of about that move. None if no particle comes within an atom's reach."""
        ahead = x + move
        atoms = self.atoms[index := nearest(ahead, self.atoms, 1)[:, 0]]
        distances = ahead.sub_(atoms).norm(dim=1)
        reach = _REACH * tau * self.pulls(distances, self.masses[index])
        return Approach(self, index, atoms, tau) if (distances <= reach).any() else None

    def pulls(self, distances: Tensor, masses: Tensor) -> Tensor:
        return masses * self.kernel.force(distances.clamp_min(_ON_THE_ATOM)).clamp_min(0)

    def room(self, index: Tensor, counted: Tensor) -> Tensor:
        """The mass of each particle's atom, less the `counted` particles that come before it."""
        groups, order = index.where(counted, -1).sort(stable=True)
        before = torch.empty_like(order)
        before[order] = torch.arange(len(order)).to(order) - torch.searchsorted(groups, groups)
        return ((1 - _ROUNDING) * self.masses[index] - self.crowding * before.double()).clamp_min(0)

    def _on_atoms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        index = torch.bucketize(keys := x @ self.axis, (self.keys[1:] + self.keys[:-1]) / 2)
        is_on = (keys - self.keys[index]).abs() <= _ROUNDING * self.keys.abs().max()
        if len(rows := is_on.nonzero()[:, 0]):
            is_on[rows] = (x[rows] == self.atoms[index[rows]]).all(1)
            others = torch.zeros_like(self.masses).index_add_(0, index, is_on.double()) - 1
            is_on &= (self.crowding * others < (1 - _ROUNDING) * self.masses)[index]
        return index, is_on


@dataclass(frozen=True, eq=False)
class Approach:
    """Each particle with the atom that is nearest to it, in a step of size τ."""

    landing: Landing
    index: Tensor
    atoms: Tensor
    tau: float

    def of_rows(self, rows: Tensor | slice) -> "Approach":
        return Approach(self.landing, self.index[rows], self.atoms[rows], self.tau)

    def snap(self, x: Tensor, radius: Tensor) -> Tensor:
        """Puts the particles that are so near their atoms on them, if they fit. Gradients pass."""
        is_near = (x.detach() - self.atoms).norm(dim=1) <= radius
        is_near &= self.landing.room(self.index, is_near) > 0
        torch.where(is_near[:, None], self.atoms, x.detach(), out=x.detach())
        return x

    def step(
        self, offsets: Tensor, move: Tensor, unit: float = 1.0, radius: float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """The offsets from the atoms after the move, and whether each particle is then held.

        The part of the move that is τ times the atom's pull is made implicit. For a particle
        within `radius` of its atom there is no such part. Lengths are in this `unit`.
        """
        landing, distances = self.landing, offsets.norm(dim=1).double()
        is_on = distances <= radius
        masses = landing.room(self.index, is_on).where(is_on, landing.masses[self.index])
        pulls = self.tau / unit * landing.pulls(unit * distances * ~is_on, masses)
        outwards = (1 + pulls / distances).masked_fill_(is_on, 0)
        ahead = move.addcmul(offsets, outwards[:, None].to(move))
        factors = _shrinkage(ahead, pulls)
        lands = factors[:, 0] == 0
        # Those that are there already keep their places.
        taken = torch.zeros_like(landing.masses).index_add_(0, self.index, (lands & is_on).double())
        room = landing.room(self.index, lands & ~is_on) - landing.crowding * taken[self.index]
        is_held = (lands & (is_on | (room > 0)))[:, None]
        return ahead.mul_(factors).where(is_held == lands[:, None], offsets + move), is_held


def _shrinkage(rows: Tensor, lengths: Tensor) -> Tensor:
    """The factors that shorten the rows by so much, and at most to 0."""
    return (1 - lengths / rows.norm(dim=1)).nan_to_num_(0).clamp_min_(0)[:, None].to(rows)


def _heavy_atoms(target: Measure, x: Tensor) -> list[Tensor]:
    """Their masses and places, the axis, and their keys."""
    if (key := ("atoms", len(x), x.device)) not in target.cache:
        labels = atom_labels(target.points)
        is_heavy = (masses := labels.bincount(target.weights)) * len(x) >= _LIGHTEST
        atoms = target.points[distinct_rows(target.points, labels)[is_heavy]]
        axis = torch.randn(x.shape[1], dtype=torch.float64, generator=stream("axis"))
        keys, order = (atoms @ axis).sort()
        found = masses[is_heavy][order], atoms[order], axis, keys
        target.cache[key] = [tensor.to(x.device) for tensor in found]
    return target.cache[key]
