"""Which of a step's particles sit on atoms that can split. Such a step is called an explosion."""

import torch
from torch import Tensor

from rieszflow.base.coincidence import on_atoms
from rieszflow.solvers.task import Task

_OFFSET = 1e-12  # In spreads: enough to tell two float64 positions apart.
_LEAST_MASS = 0.1  # If fewer of the particles coincide, the step is not treated as an explosion.


def unpinned_particles(task: Task) -> Tensor:
    """The particles, with tiny offsets to those that the target's atoms or the domain's walls pin.

    Pinned particles cannot split, so they must not count as an atom where they coincide.
    """
    x, energy = task.particles, task.energy
    pinned = torch.zeros_like(x[:, :1], dtype=torch.bool)
    if landing := energy.landing(x):
        pinned = landing.holds(x)
    if energy.region and task.number > 1:
        # A network puts particles just inside the boundary, not on it. So test an Euler step ahead.
        ahead = energy.confined(x - task.tau * task.gradient)
        pinned |= (energy.tangent(ahead, task.gradient) == 0).all(1, keepdim=True)
    rows = torch.arange(1, len(x) + 1, device=x.device)[:, None]
    return x + pinned * (rows * _OFFSET * task.scales.spread) if pinned.any() else x


def starts_at_atoms(task: Task) -> bool:
    return float(on_atoms(unpinned_particles(task)).double().mean()) > _LEAST_MASS
