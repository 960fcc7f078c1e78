"""Standard normal latents z."""

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

_MOST_STRATIFIED = 32


class Latents:
    """Draws of shape (count, d) in which each row is N(0, I).

    In low dimension the rows are one Sobol set under a fresh random shift, so that together they
    are far more even than independent ones, which takes most of the noise out of the loss.
    """

    def __init__(self, count: int, dim: int, generator: torch.Generator) -> None:
        self._shape, self._generator = (count, dim), generator
        stratified = dim <= _MOST_STRATIFIED and count > 0
        self._net = SobolEngine(dim).draw(count, dtype=torch.float32) if stratified else None

    def draw(self) -> Tensor:
        if self._net is None:
            return torch.randn(self._shape, dtype=torch.float32, generator=self._generator)
        shift = torch.rand(self._shape[1], dtype=torch.float32, generator=self._generator)
        uniform = (self._net + shift).frac_()
        return uniform.mul_(2).sub_(1).clamp_(-1 + 1e-7, 1 - 1e-7).erfinv_().mul_(2**0.5)
