"""F as a noisy particle feels it: a potential, the force of the other particles, and the heat."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from rieszflow.base.ranks import ALONE
from rieszflow.problem.functionals.base import WeightedSum
from rieszflow.problem.functionals.custom import potentials_at
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import Entropy, acts_alone, internal_terms


class Walkers(NamedTuple):
    """Points, with the potential and its slope there, and the gradient of the other terms."""

    x: Tensor
    potential: Tensor
    slope: Tensor
    of_pairs: Tensor | None

    @property
    def gradient(self) -> Tensor:
        return self.slope if self.of_pairs is None else self.slope + self.of_pairs


@dataclass(frozen=True, eq=False)
class Landscape:
    """`pairs` has all terms but the potentials and the entropy, and so also any drift."""

    energy: Energy
    pairs: Energy | None
    temperature: float
    is_driven: bool  # Whether it depends on the time.

    @classmethod
    def of(cls, energy: Energy) -> Self:
        functional = energy.functional
        others = [
            (w, term) for w, term in functional.weighted_terms() if w and not acts_alone(term)
        ]
        pairs = energy.replaced(functional=WeightedSum.of(others)) if others else None
        temperature = sum(weight for weight, _ in internal_terms(functional))
        return cls(energy, pairs, temperature, functional.depends_on_time())

    def at_time(self, time: float) -> Self:
        pairs = self.pairs and self.pairs.at_time(time)
        return replace(self, energy=self.energy.at_time(time), pairs=pairs)

    def diffusivity(self, dim: int) -> Tensor:
        terms = internal_terms(self.energy.functional)
        return torch.stack([w * f.matrix(dim) for w, f in terms if isinstance(f, Entropy)]).sum(0)

    def potentials(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Their sum at each point, and its gradient."""
        energy, count = self.energy, len(x)
        ranks = energy.ranks if count >= energy.ranks.size else ALONE
        rows = energy.wrapped(x[ranks.rows(count)])
        values, slope = potentials_at(energy.functional, rows, energy.scene)
        return ranks.gather(values, count), ranks.gather(slope, count).nan_to_num_(0, 0, 0)

    def at(self, x: Tensor) -> Walkers:
        of_pairs = self.pairs.batch_field(x).gradient if self.pairs else None
        return Walkers(x, *self.potentials(x), of_pairs)


def dots(a: Tensor, b: Tensor) -> Tensor:
    """Of their rows. Over few columns a product is several times faster than `sum`."""
    return (a * b) @ a.new_ones(a.shape[1])
