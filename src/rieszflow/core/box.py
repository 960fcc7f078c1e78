"""The range of each column, within which a table's particles stay."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Box:
    """{x : low ≤ x ≤ high}, in the units that the flow runs in."""

    low: Tensor
    high: Tensor

    def project(self, x: Tensor) -> Tensor:
        return x.clamp(self.low.to(x), self.high.to(x))

    def fold(self, x: Tensor) -> Tensor:
        """Reflects a start into the box. Projecting would pile it up on the walls."""
        width = self.high - self.low
        inside = self.high - ((x - self.low).remainder(2 * width) - width).abs()
        return self.project(torch.where((width > 0) & (x != self.project(x)), inside, x))

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        """The gradient without the parts whose descent would leave the box."""
        blocked = torch.where(gradient > 0, x <= self.low.to(x), x >= self.high.to(x))
        return gradient.masked_fill(blocked, 0)

    def on(self, device: torch.device) -> "Box":
        return Box(self.low.to(device), self.high.to(device))
