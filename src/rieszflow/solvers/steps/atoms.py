"""Which of a step's particles sit on atoms that can split. Such a step is called an explosion."""

import torch
from torch import Tensor

from rieszflow.base.coincidence import on_atoms
from rieszflow.solvers.task import Task

_OFFSET = 1e-12  # In spreads: enough to tell two float64 positions apart.
_LEAST_MASS = 0.1  # If fewer of the particles coincide, the step is not treated as an explosion.


def unpinned_particles(task: Task) -> Tensor:
    """The particles, with tiny offsets to those that the force pins to the domain's boundary.

    Pinned particles cannot split, so they must not count as an atom where they coincide.
    """
    if task.energy.region is None or task.number == 1:
        return task.particles
    # A network puts particles just inside the boundary, not on it. So test an Euler step ahead.
    ahead = task.energy.confined(task.particles - task.tau * task.gradient)
    pinned = (task.energy.tangent(ahead, task.gradient) == 0).all(1, keepdim=True)
    rows = torch.arange(len(pinned), device=pinned.device)[:, None]
    return task.particles + pinned * (rows * _OFFSET * task.scales.spread)


def starts_at_atoms(task: Task) -> bool:
    return float(on_atoms(unpinned_particles(task)).double().mean()) > _LEAST_MASS
