"""Keeps explicit steps from overshooting, coordinate by coordinate."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from rieszflow.solvers.schemes.state import State
from rieszflow.solvers.task import Task, explicit_gradient

_ARMIJO = 0.25  # The share of the promised descent that a move must gain. A line search gains ½.
CUT = 0.5  # This and the next are the usual factors of resilient backpropagation.
RECOVERY = 1.2
_LEAST_FACTOR = 1e-4  # From here a coordinate is back at full speed within fifty steps.


@dataclass(frozen=True, eq=False)
class DampingState(State):
    gradient: Tensor | None = None  # Of the previous step.
    factors: Tensor | None = None

    def damped(self, task: Task) -> tuple[Tensor, Self]:
        """The gradient times a factor in (0, 1] for each coordinate of each particle.

        By the trapezoid rule, a move Δ between the gradients g and g′ changed F by (g + g′) Δ / 2,
        where g promised g Δ. A coordinate that fell short halves its factor, and others recover. So
        a narrow column, or a particle that has reached an atom, settles without slowing the rest.
        """
        if not task.may_adapt:
            return explicit_gradient(task), self
        now = task.gradient.float()
        factors = torch.ones_like(now)
        if self.gradient is not None and self.factors is not None:
            before, factors = self.gradient.to(now.device), self.factors.to(now.device)
            fell_short = (before + now) * before.sign() < 2 * _ARMIJO * before.abs()
            factors = torch.where(fell_short, CUT * factors, RECOVERY * factors)
            factors.clamp_(_LEAST_FACTOR, 1)
        return task.gradient * factors, replace(self, gradient=now, factors=factors)
