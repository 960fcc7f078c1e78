"""The gradient that an explicit step follows: damped against overshooting, or extrapolated."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.state import State
from rieszflow.solvers.task import Task

_ARMIJO = 0.25  # Of the linear prediction, F must fall by this fraction. At a minimum it is ½.
CUT = 0.5  # This and the next are the usual factors of resilient backpropagation.
RECOVERY = 1.2
_LEAST_FACTOR = 1e-4  # From here a coordinate is back at full speed within fifty steps.
_HEAVY = 0.05  # The mass of an atom that holds particles.
_TREMOR = 0.01  # Of the tolerance: how far a particle that is held on an atom still moves.
_JUMP = 0.5  # A relative change of the force that no smooth flow has in an accurate step.
_RELEASE = 1.5  # Less than 1/CUT, so that a force that jumps at random still holds it.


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
        if task.is_adaptive and lands_on_atoms(task.energy, task.scales):
            return self._held_on_atoms(task)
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

    def _held_on_atoms(self, task: Task) -> tuple[Tensor, Self]:
        """A particle whose force jumps slows down, until it trembles within the tolerance."""
        now = task.gradient.float()
        factors = torch.ones_like(now[:, :1])
        if self.gradient is not None and self.factors is not None:
            before = self.gradient.to(now.device)
            jumps = ((now - before).norm(dim=1) > _JUMP * before.norm(dim=1))[:, None]
            factors = self.factors.to(now.device) * torch.where(jumps, CUT, _RELEASE)
            tremor = _TREMOR * task.tolerance * task.scales.spread
            factors = factors.maximum(tremor / (task.tau * now.norm(dim=1, keepdim=True)))
            factors.clamp_max_(1)
        return _extrapolated(task) * factors, replace(self, gradient=now, factors=factors)


def jumps_at_atoms(energy: Energy, scales: Scales) -> bool:
    """Whether the target has heavy atoms, at which the force jumps."""
    has_cusps = energy.functional.is_built_of_kernels() and energy.kernel.order <= 1
    return has_cusps and scales.heaviest > _HEAVY


def lands_on_atoms(energy: Energy, scales: Scales) -> bool:
    """Whether particles come to stay on such atoms.

    Explicit steps hop back and forth across them, so error control would keep all steps tiny. On
    a line, particles must also pass through one atom to reach the next, and may not be held.
    """
    return jumps_at_atoms(energy, scales) and (scales.dim > 1 or scales.heaviest > 1 - _HEAVY)


def euler_error(task: Task, move: Tensor, gradient: Tensor) -> float:
    """Euler's distance from the trapezoid rule. A particle that is held errs by that much less."""
    change = gradient - task.gradient
    if task.is_adaptive and lands_on_atoms(task.energy, task.scales):
        factors = move.norm(dim=1) / (task.tau * task.gradient.norm(dim=1))
        change = change * factors.nan_to_num(1).clamp_max(1)[:, None]
    return task.tau / 2 * rms(change)


def _extrapolated(task: Task) -> Tensor:
    """For a step of second order, the gradient extrapolated to its middle (Adams–Bashforth).

    A particle whose force has just reversed is at a kink, or oscillates, and takes an Euler step.
    """
    if (previous := task.second_order) is None:
        return task.gradient
    now, before = task.gradient, previous.gradient.to(task.gradient)
    is_smooth = (now * before).sum(1, keepdim=True) > 0
    return now + is_smooth * (now - before) * (task.tau / (2 * previous.tau))
