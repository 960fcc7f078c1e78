"""Standard normal latents z."""

import math
from typing import Any

import torch
from torch import Tensor
from torch.quasirandom import SobolEngine

_MOST_STRATIFIED = 32
_NUMBERS_AHEAD = 2**15  # Small draws are made several at once, as their time goes into the calls.
_MOST_AHEAD = 16  # Draws. A step may need only one.


class Latents:
    """Draws of shape (count, d) in which each row is N(0, I).

    In low dimension the rows are one Sobol set under a fresh random shift, so that together they
    are far more even than independent ones, which takes most of the noise out of the loss.
    """

    def __init__(self, count: int, dim: int, generator: torch.Generator) -> None:
        self._shape, self._generator = (count, dim), generator
        stratified = dim <= _MOST_STRATIFIED and count > 0
        self._sobol, self._ahead = None, list[Tensor]()
        if stratified:
            engine = SobolEngine(dim + (dim == 3))
            self._sobol = engine.draw(count, dtype=torch.float32).to(generator.device)

    def draw(self) -> Tensor:
        device = self._generator.device
        options: Any = {"dtype": torch.float32, "generator": self._generator, "device": device}
        if self._sobol is None:
            return torch.randn(self._shape, **options)
        if not self._ahead:
            draws = min(_MOST_AHEAD, max(1, _NUMBERS_AHEAD // self._sobol.numel()))
            shifts = torch.rand(draws, 1, self._sobol.shape[1], **options)
            uniform = (self._sobol + shifts).frac_().clamp_(1e-7, 1 - 1e-7)
            self._ahead = [*_normal(uniform, self._shape[1])]
        return self._ahead.pop(0)


def _normal(uniform: Tensor, dim: int) -> Tensor:
    """In the plane and in space by polar coordinates, which spreads radii and directions evenly."""
    if dim not in (2, 3):
        return torch.special.ndtri(uniform)
    first, turn, *rest = uniform.split(1, -1)
    circle = torch.cat([(2 * math.pi * turn).cos(), (2 * math.pi * turn).sin()], -1)
    if dim == 2:
        return circle * (-2 * first.log()).sqrt()
    height, square = 2 * first - 1, torch.special.ndtri(rest[1]) ** 2 - 2 * rest[0].log()  # χ²₃
    return torch.cat([circle * (1 - height**2).sqrt(), height], -1).mul_(square.sqrt())


def directions(z: Tensor) -> Tensor:
    """z/‖z‖, and 0 for z = 0."""
    return torch.nn.functional.normalize(z, dim=1, eps=torch.finfo(z.dtype).tiny)


def in_unit_ball(z: Tensor) -> Tensor:
    """Standard normal rows become uniform in the unit ball, and keep their directions."""
    dim, squares = z.shape[1], z.square().sum(1, keepdim=True)
    quantiles = torch.special.gammainc(torch.full_like(squares, dim / 2), squares / 2)  # χ²'s.
    return directions(z) * quantiles ** (1 / dim)
