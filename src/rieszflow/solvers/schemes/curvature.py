"""What `minimize` knows of F's Hessian: L-BFGS's pairs, and a scale for each particle."""

from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.solvers.training.lbfgs import Pairs, newton_step, with_pair

_PAIR_NUMBERS = 2**22  # Each pair costs two copies of the particles, so a large cloud keeps fewer.
_MOST_PAIRS = 20  # L-BFGS's usual history is 5 to 20.
_LEAST_PAIRS = 6
_MEMORY = 0.8  # The decay of a particle's running sums, which then span about five steps.
_DIAGONAL_RANGE = (1e-4, 1e2)  # Of a particle's scale, relative to the cloud's.


@dataclass(frozen=True, eq=False)
class Curvature:
    """Pairs of a move s and the gradient's change y, and each particle's recent ‖s‖² and ‖y‖².

    A particle in a clump, or on a row of the data, feels a far stiffer F than one in a tail.
    √(‖s‖²/‖y‖²) measures that for any functional, and is the recursion's starting diagonal.
    """

    pairs: Pairs
    moved: Tensor | None = None
    changed: Tensor | None = None

    def updated(self, s: Tensor, y: Tensor) -> "Curvature":
        s, y = s.float(), y.float()
        most = max(_LEAST_PAIRS, min(_MOST_PAIRS, _PAIR_NUMBERS // s.numel()))
        moved, changed = (
            new.square().sum(1, keepdim=True) + (0 if old is None else _MEMORY * old)
            for new, old in ((s, self.moved), (y, self.changed))
        )
        return Curvature(with_pair(self.pairs, s, y, most), moved, changed)

    def newton_step(self, gradient: Tensor) -> Tensor:
        """H⁻¹ · gradient. There must be a pair."""
        assert self.moved is not None and self.changed is not None
        typical = self.moved.sum() / self.changed.sum()
        diagonal = (self.moved / self.changed / typical).sqrt().nan_to_num(1)
        diagonal.clamp_(*_DIAGONAL_RANGE)
        return newton_step(self.pairs, gradient, diagonal.mul).double()

    def to(self, device: torch.device) -> "Curvature":
        pairs = [(s.to(device), y.to(device), product) for s, y, product in self.pairs]
        sums = (s if s is None else s.to(device) for s in (self.moved, self.changed))
        return Curvature(pairs, *sums)
