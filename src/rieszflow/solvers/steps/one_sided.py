"""The one-sided derivative of an energy along a velocity plan."""

import torch
from torch import Tensor

from rieszflow.base.clouds import Cloud, Field, attach_gradient
from rieszflow.base.coincidence import has_atoms
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel
from rieszflow.base.settings import notices
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.steps.atoms import unpinned_particles
from rieszflow.solvers.task import Task


class OneSidedDerivative:
    """DᵥF(μ) = E⟨∇F, v⟩ plus the kinks at coincident points. So ∇F is computed once a step."""

    def __init__(self, task: Task) -> None:
        self.x, region = task.particles, task.energy.region
        self.gradient = task.gradient
        if region:
            self.gradient = region.pressed_to_boundary(self.x, task.gradient)
        self.kinks = task.energy.kinks(unpinned_particles(task))

    def __call__(self, v: Tensor, rows: Tensor | slice, energy: Energy) -> Tensor:
        """For the velocities of these rows of the particles."""
        linear = (self.gradient[rows] * v).sum(1).mean()
        if not self.kinks:
            return linear
        value, gradient = self.at_kinks(v.detach(), rows, energy)
        return linear + attach_gradient(value, v, gradient / len(v))

    def at_kinks(self, v: Tensor, rows: Tensor | slice, energy: Energy) -> Field:
        """The part that is not linear in v. Only a velocity along the domain splits an atom."""
        x, ranks = self.x[rows], energy.ranks
        index = torch.arange(len(self.x), device=x.device)[rows]
        along = -energy.tangent(x, -v).to(energy.dtype or v.dtype)
        cloud = Cloud.uniform(along, ranks, energy.pair_factor, energy.seed)
        total, *others = (kink(index, cloud) for kink in self.kinks)
        for other in others:
            total = total.plus(other)
        gradient = ranks.gather(total.gradient, len(v)).to(v.dtype)
        return Field(ranks.sum(total.value), energy.tangent(x, gradient))


def check_start(particles: Tensor, kernel: Kernel) -> None:
    """At an atom, steepest descent depends on the kernel's order."""
    if kernel.order < 1 and has_atoms(particles):
        raise InputError(
            f"The forward scheme cannot start at an atom under {kernel}: for r < 1, as for a "
            "singular kernel, there is no steepest descent direction. Use scheme=backward."
        )
    if 1 < kernel.order < 2 and has_atoms(particles):
        notices.warning(
            "For r > 1 steepest descent does not split an atom, so with the interaction alone "
            "the forward scheme rightly stays put. scheme=backward lets it explode."
        )
