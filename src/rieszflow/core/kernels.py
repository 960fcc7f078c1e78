"""Riesz kernels K(x, y) = −‖x − y‖ʳ. The pair sums work with the cost −K."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import torch
from torch import Tensor

from rieszflow.core.errors import SettingError


@dataclass(frozen=True)
class Riesz:
    """K(x, y) = −‖x − y‖₂ʳ.

    Args:
        r: The exponent, with 0 < r < 2. A smaller one looks more at fine detail.

    >>> Riesz(0.5).cost_and_gradient(torch.tensor([0.0, 4.0]))[0].item()
    2.0
    """

    r: float = 1.0
    norm: ClassVar[int] = 2

    def __post_init__(self) -> None:
        if isinstance(self.r, bool) or not isinstance(self.r, Real) or not 0 < self.r < 2:
            raise SettingError("r", f"={self.r!r} is not allowed: choose a number with 0 < r < 2.")
        object.__setattr__(self, "r", float(self.r))

    @property
    def is_definite(self) -> bool:
        """Whether D² is never negative."""
        return self.r <= self.norm

    def cost_and_gradient(self, difference: Tensor) -> tuple[Tensor, Tensor]:
        """‖Δ‖ʳ of shape (...) and its gradient of shape (..., d), which is 0 at Δ = 0."""
        distance = torch.linalg.vector_norm(difference, self.norm, dim=-1, keepdim=True)
        cost = distance**self.r
        safe = torch.where(distance > 0, distance, 1)
        direction = difference / safe if self.norm == 2 else difference.sign()
        return cost.squeeze(-1), direction * (self.r * cost / safe)


@dataclass(frozen=True)
class RieszL1(Riesz):
    """K(x, y) = −‖x − y‖₁ʳ.

    Args:
        r: The exponent, with 0 < r < 2. Above 1, D² can be negative.

    >>> RieszL1(1.0).cost_and_gradient(torch.tensor([3.0, 4.0]))[0].item()
    7.0
    """

    norm: ClassVar[int] = 1
