"""The particle flow: explicit steps of ẋᵢ = −N ∇ᵢF, with optional momentum."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import torch
from pydantic import Field
from torch import Tensor

from rieszflow.base.clouds import rms, width
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.errors import DivergenceError, InputError
from rieszflow.base.kernels import Kernel, Riesz, RieszL1
from rieszflow.base.latents import Latents, in_unit_ball
from rieszflow.base.settings import Number, Positive
from rieszflow.problem.functionals.custom import Potential
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import needs_density
from rieszflow.problem.functionals.kernel_energies import Interaction
from rieszflow.problem.starts import Start
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.explicit import ExplicitState, gradient_at
from rieszflow.solvers.schemes.langevin import Langevin
from rieszflow.solvers.schemes.minimize import Minimize
from rieszflow.solvers.task import Memory, Outcome, Task, single_task

Shape = Literal["settled", "square", "disc", "ellipse", "cross"]

_YOUNG = 4  # The first steps from an atom, in which the force changes fastest.
_STEADY = 0.2  # The fraction by which the force may change within a substep.
_HARMLESS = 1e-5  # Of the cloud's width. A substep with a smaller error is always accepted.
_SETTLED = 1e-7  # Of F. An iteration that gains less moves the radii by under a thousandth.
_SETTLING = 40  # Iterations. For r < 1 none is needed, as the flow soon forgets a cloud's shape.
_RESOLVED = 1e-12  # Of a coordinate: a cloud of this radius keeps four digits in float64.


@dataclass(frozen=True, eq=False)
class ParticleState(ExplicitState):
    has_left_atoms: bool = False
    velocity: Tensor | None = None  # With momentum.


class Particle(Scheme):
    """Explicit steps of ẋᵢ = −N ∂F/∂xᵢ, without a network. With a given τ they are Euler's.

    An entropy adds noise, and Metropolis's test to each move.

    Args:
        momentum: The fraction of the previous step's velocity that is added.
        start_shape: Coincident particles would never part, so each atom starts as a tiny cloud.
            A "settled" one is a disc that has taken the shape which its own repulsion keeps.
        start_radius: The size of that cloud.
        ramp: Whether to divide Euler steps in which the force changes much. That is so in the first
            few from such a cloud for r ≠ 1, and where particles meet under a singular kernel.

    >>> import rieszflow as rf
    >>> x = rf.flow(None, Particle(), init=[-1.0, 1.0], tau=1, t_end=2).particles
    >>> [round(value, 4) for value in x.flatten().tolist()]
    [-2.0, 2.0]
    """

    momentum: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    start_shape: Shape = "settled"
    start_radius: Positive = 1e-9
    ramp: bool = True

    @property
    def sizes_its_steps(self) -> bool:
        return bool(self.momentum) or super().sizes_its_steps

    def check_adaptive(self) -> None:
        if self.momentum:
            raise InputError("With momentum it is no gradient flow: drop it, or schedule=adaptive.")

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        if energy.keeps_atoms or not (on_atom := on_atoms(particles)).any():
            return particles, {}
        # Smaller than the data's detail, but still resolved by float64 where the atom is.
        resolved = _RESOLVED * float(particles.abs().max())
        radius = max(self.start_radius * min(1, scales.spread), resolved)
        cloud = _unit_cloud(self.start_shape, scales.n_particles, scales.dim, generator)
        if self.start_shape == "settled" and 1 <= energy.leading_kernel.order < 2:
            cloud = _settled(cloud, energy.leading_kernel)
        state = ParticleState(has_left_atoms=True)
        return energy.folded(particles + radius * cloud * on_atom), state.memory()

    def for_diffusion(self, energy: Energy, start: Start, tolerance: float) -> Scheme:
        if needs_density(energy.functional):
            raise InputError("Noise gives only rf.Entropy(): for this energy use scheme=backward.")
        if self.momentum:
            raise InputError("Momentum would change the temperature: drop it, or the entropy.")
        return Langevin(tolerance=tolerance)

    def step(self, task: Task) -> Outcome:
        state, region = ParticleState.of(task.memory), task.energy.region
        order, is_young = task.energy.leading_kernel.order, task.number <= _YOUNG
        is_abrupt = self.ramp and (order <= 0 or (order != 1 and is_young and state.has_left_atoms))
        is_plain = self.momentum or is_abrupt or (region and region.links_particles)
        if task.is_adaptive or (task.may_adapt and not is_plain):
            return state.step(task)
        particles, gradient, left = task.particles, task.gradient, task.tau
        if is_abrupt:
            particles, gradient, left = _substeps(task)
        if region:
            gradient = region.semi_implicit(gradient, left)
        if self.momentum:
            if state.velocity is not None:
                gradient = gradient + self.momentum * state.velocity.to(gradient.device)
            state = replace(state, velocity=gradient)
        return Outcome(particles - left * gradient, state.memory())


def _substeps(task: Task) -> tuple[Tensor, Tensor, float]:
    """Takes all substeps but the last. Returns the particles, their gradient, and the time left."""
    x, gradient, left, size = task.particles, task.gradient, task.tau, task.tau
    while size > 0:
        moved = task.energy.confined(x - size * gradient)
        there = gradient_at(task, moved, task.time + task.tau - left + size)
        change = rms(there - gradient)
        if not (change <= _STEADY * rms(gradient) or size * change <= _HARMLESS * width(x)):
            size /= 2
        elif size == left:
            return x, gradient, left
        else:
            x, gradient, left, size = moved, there, left - size, min(left - size, 2 * size)
    raise DivergenceError("The force is not finite: check the kernel and the functional.")


def _settled(x: Tensor, kernel: Kernel) -> Tensor:
    """A cloud keeps its shape if it is at rest under its repulsion and a spring: Theorem 5.1."""
    riesz = (RieszL1 if kernel.norm == 1 else Riesz)(kernel.order)
    spring = Potential(function=lambda y: y.square().sum(1) / 2)
    task = single_task(Energy(Interaction(kernel=riesz) + spring), x, 1.0, 0)
    for _ in range(_SETTLING):
        if (outcome := Minimize().step(task)).energy is None:
            break
        x, (value, gradient), memory = outcome.particles, outcome.energy, outcome.memory
        if task.value - value < _SETTLED * abs(value):
            break
        task = replace(task, particles=x, value=float(value), gradient=gradient, memory=memory)
    return x


def _unit_cloud(shape: Shape, count: int, dim: int, generator: torch.Generator) -> Tensor:
    cube = torch.empty(count, dim, dtype=torch.float64).uniform_(-1, 1, generator=generator)
    if shape == "square":
        return cube
    if shape == "cross":
        long_axis = torch.arange(count)[:, None] % dim == torch.arange(dim)
        return torch.where(long_axis, cube, cube / 10)
    ball = in_unit_ball(Latents(count, dim, generator).draw().double())
    if shape == "ellipse":
        ball[:, 1:] /= 3
    return ball
