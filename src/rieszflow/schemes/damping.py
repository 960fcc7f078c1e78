"""Keeps explicit steps from overshooting, coordinate by coordinate."""

import torch
from torch import Tensor

from rieszflow.schemes.base import Memory, Task

_ENOUGH = 0.25  # Of the descent that the gradient promised; ½ is that of an exact line search.
_CUT, _RECOVERY = 0.5, 1.2  # Resilient backpropagation's usual factors.
_LEAST = 1e-4  # From here a coordinate is back at full speed within fifty steps.


def damped_gradient(task: Task) -> tuple[Tensor, Memory]:
    """The gradient times a factor in (0, 1] for each coordinate of each particle.

    By the trapezoid rule, a move Δ between the gradients g and g′ changed F by (g + g′) Δ / 2,
    where g promised g Δ. A coordinate that fell short halves its factor, and the others recover. So
    a narrow column, or a particle that has reached an atom, settles without slowing the rest.
    """
    gradient = task.gradient
    if not task.may_adapt:
        return gradient, {}
    now, factors = gradient.float(), torch.ones_like(gradient, dtype=torch.float32)
    if "factors" in task.memory:
        before, factors = (task.memory[key].to(now.device) for key in ("gradient", "factors"))
        fell_short = (before + now) * before.sign() < 2 * _ENOUGH * before.abs()
        factors = torch.where(fell_short, _CUT * factors, _RECOVERY * factors).clamp_(_LEAST, 1)
    return gradient * factors, {"gradient": now, "factors": factors}
