"""How far each particle may move for a unit of force, in each direction."""

import torch
from torch import Tensor

_DECAY = 0.3  # A short memory, as a particle that nears an atom stiffens in each update.
_LEAST_SCALE = 1e-7  # Of the largest. Smaller moves are lost in float32.
_BLOCK_DIMENSIONS = 4  # Beyond, each particle's eigenvectors would cost more than the pair sums.
_SOFT = 0.01  # A direction with less than this fraction of the mean square change counts as soft.


class Preconditioner:
    """A particle's scale is the size of its recent moves over that of its gradient's changes.

    On a kink of the loss that falls towards 0. So that the particle can still slide along the kink,
    a direction in which the gradient changes far less has a separate scale. The directions are the
    principal axes of the changes, and in many dimensions the coordinates.
    """

    def __init__(self) -> None:
        self._moves: Tensor | float = 0.0  # Running sums of squares.
        self._changes: Tensor | float = 0.0
        self._scales = torch.ones(())

    def update(self, s: Tensor, y: Tensor, largest: float) -> None:
        """With each row's move s and change of gradient y. Scales are relative to `largest`."""
        self._moves = s.square().mean(1, keepdim=True).add_(self._moves, alpha=_DECAY)
        is_wide = s.shape[1] > _BLOCK_DIMENSIONS
        new = y.square() if is_wide else y.double()[:, :, None] * y.double()[:, None]
        self._changes = new.add_(self._changes, alpha=_DECAY)
        changes, axes = (self._changes, None) if is_wide else torch.linalg.eigh(self._changes)
        mean = changes.mean(1, keepdim=True)
        changes = changes.where(changes < _SOFT * mean, mean).abs_()
        scales = (self._moves / largest**2 / changes).sqrt_().nan_to_num_(1).clamp_(_LEAST_SCALE, 1)
        self._scales = scales if axes is None else ((axes * scales[:, None]) @ axes.mT).float()

    def __call__(self, rows: Tensor) -> Tensor:
        if self._scales.ndim == 3:
            return (self._scales * rows[:, None]).sum(2)
        return self._scales * rows
