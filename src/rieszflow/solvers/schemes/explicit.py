"""The gradient that an explicit step follows: damped against overshooting, or extrapolated."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from rieszflow.solvers.schemes.state import State
from rieszflow.solvers.task import Task

_ARMIJO = 0.25  # Of the linear prediction, F must fall by this fraction. At a minimum it is ½.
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
        where g predicted g Δ. A coordinate that fell short halves its factor; others recover. So
        a narrow column, or a particle that has reached an atom, settles without slowing the rest.
        """
        if not task.may_adapt:
            return _extrapolated(task), self
        now = task.gradient.float()
        factors = torch.ones_like(now)
        if self.gradient is not None and self.factors is not None:
            before, factors = self.gradient.to(now.device), self.factors.to(now.device)
            fell_short = (before + now) * before.sign() < 2 * _ARMIJO * before.abs()
            factors = torch.where(fell_short, CUT * factors, RECOVERY * factors)
            factors.clamp_(_LEAST_FACTOR, 1)
        return task.gradient * factors, replace(self, gradient=now, factors=factors)


def _extrapolated(task: Task) -> Tensor:
    """For a step of second order, the gradient extrapolated to its middle (Adams–Bashforth).

    A particle whose force has just reversed is at a kink, or oscillates, and takes an Euler step.
    """
    if (previous := task.second_order) is None:
        return task.gradient
    now, before = task.gradient, previous.gradient.to(task.gradient)
    is_smooth = (now * before).sum(1, keepdim=True) > 0
    return now + is_smooth * (now - before) * (task.tau / (2 * previous.tau))
