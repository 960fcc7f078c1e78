"""L-BFGS's estimate of an inverse Hessian, with a scale of its own for each particle."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Curvature:
    """Pairs of a move s and the gradient's change y, and each particle's recent ‖s‖² and ‖y‖².

    A particle in a clump, or on an atom of the target, feels a far stiffer loss than one in a tail.
    Its scale √(‖s‖²/‖y‖²) measures that for any loss, and preconditions the recursion.
    """

    pairs: list[tuple[Tensor, Tensor, float]]
    moved: Tensor | None = None
    changed: Tensor | None = None

    def updated(self, s: Tensor, y: Tensor, history: int, decay: float) -> "Curvature":
        """It keeps `history` pairs, and multiplies the earlier sums of squares by `decay`."""
        s, y = s.float(), y.float()
        product = float(dot(s, y))
        pairs = [*self.pairs, (s, y, product)][-history:] if product > 0 else self.pairs
        moved, changed = (
            new.square().sum(1, keepdim=True) + (0 if old is None else decay * old)
            for new, old in ((s, self.moved), (y, self.changed))
        )
        return Curvature(pairs, moved, changed)

    def scales(self, typical: float, least: float, most: float) -> Tensor:
        """Each particle's, over the `typical` one and within bounds. There must be a pair."""
        assert self.moved is not None and self.changed is not None
        return ((self.moved / self.changed).sqrt() / typical).nan_to_num(1).clamp(least, most)

    def newton_step(self, gradient: Tensor, scales: Tensor) -> Tensor:
        """H⁻¹ · gradient by the two-loop recursion, which starts from a multiple of `scales`."""
        step, shares = gradient.to(torch.float32, copy=True), []
        for s, y, product in reversed(self.pairs):
            shares.append(dot(s, step) / product)
            step.addcmul_(y, shares[-1], value=-1)
        _, y, product = self.pairs[-1]
        step.mul_(scales * (product / dot(y, scales * y)))
        for (s, y, product), share in zip(self.pairs, reversed(shares), strict=True):
            step.addcmul_(s, share - dot(y, step) / product)
        return step

    def to(self, device: torch.device) -> "Curvature":
        pairs = [(s.to(device), y.to(device), product) for s, y, product in self.pairs]
        sums = (own if own is None else own.to(device) for own in (self.moved, self.changed))
        return Curvature(pairs, *sums)


def dot(a: Tensor, b: Tensor) -> Tensor:
    # Not BLAS, whose rounding depends on where in memory a resumed run's tensors lie.
    return (a * b).sum()
