"""The particle flow: explicit Euler steps of ẋᵢ = −N ∇ᵢF, with optional momentum."""

import itertools
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.coincidence import on_atoms
from rieszflow.base.errors import DivergenceError, InputError
from rieszflow.base.settings import Number, Positive
from rieszflow.problem.densities import estimated_log_density
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import internal_terms, needs_density
from rieszflow.problem.starts import Start
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import Pace
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.explicit import CUT, DampingState
from rieszflow.solvers.task import Memory, Outcome, Task

Shape = Literal["square", "disc", "ellipse", "cross"]

_STEP_FRACTION = 0.6  # Of the largest stable step, as no network smooths the force here.
_DURATION = 20  # Of a flow, in settling times.
_PARTICLES_PER_DURATION = 1000  # Each so many particles shorten that by 1, as steps cost N².
_LEAST_DURATION = 3
_SUBSTEPS_PER_AGE = 4  # The force in a young cloud changes as a power of its age.
_STEADY = 0.3  # The fraction by which the force may change within a substep.
_HARMLESS = 1e-5  # Of the cloud's width. A substep with a smaller error is always accepted.
_REGROWTH = 1.5  # Of a substep, after one that was accepted.
_RESOLVED = 1e-12  # Of a coordinate: a cloud of this radius keeps four digits in float64.


@dataclass(frozen=True, eq=False)
class ParticleState(DampingState):
    age: float | None = None  # The time in which an atom would have grown to the starting cloud.
    velocity: Tensor | None = None  # With momentum.


class Particle(Scheme):
    """Explicit Euler steps xᵢ ← xᵢ − τ N ∂F/∂xᵢ. It needs no network, and gives no new samples.

    Args:
        momentum: The fraction of the previous step's velocity that is added.
        start_shape: Coincident particles would never part, so each atom starts as a tiny cloud.
        start_radius: The size of that cloud.
        ramp: For r ≠ 1 the force in such a cloud is huge or tiny. This divides the first steps, so
            that no substep exceeds a quarter of the cloud's age. Under a singular kernel it
            divides any step in which the force changes much, as where two particles are close.

    >>> import rieszflow as rf
    >>> x = rf.flow(None, Particle(), init=[-1.0, 1.0], tau=1, t_end=2).particles
    >>> [round(value, 4) for value in x.flatten().tolist()]
    [-2.0, 2.0]
    """

    momentum: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    start_shape: Shape = "square"
    start_radius: Positive = 1e-9
    ramp: bool = True
    moves_curves: ClassVar[bool] = True

    def pace(self, scales: Scales) -> Pace:
        duration = max(_LEAST_DURATION, _DURATION - scales.n_particles / _PARTICLES_PER_DURATION)
        return scales.pace(_STEP_FRACTION * scales.explicit_step, duration)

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
        order = energy.leading_kernel.order
        age = radius ** (2 - order) if self.ramp and order > 0 and order not in (1, 2) else None
        return energy.folded(particles + radius * cloud * on_atom), ParticleState(age=age).memory()

    def begin_diffusion(
        self, start: Start, particles: Tensor, energy: Energy, tolerance: float,
        generator: torch.Generator,
    ) -> tuple[Tensor, Memory]:  # fmt: skip
        if needs_density(energy.functional):
            raise InputError("Noise gives only the entropy: for PorousMedium use scheme=backward.")
        if self.momentum:
            raise InputError("Momentum would change the temperature: drop it, or the entropy.")
        return particles, {"log_density": estimated_log_density(particles)}

    def diffusion_step(self, task: Task) -> Outcome:
        """Euler–Maruyama: the entropy's part of a step is exact in law, as Gaussian noise."""
        x, rng = task.particles, task.shared_stream("noise")
        temperature = sum(weight for weight, _ in internal_terms(task.energy.functional))
        noise = torch.randn(x.shape, dtype=x.dtype, generator=rng).to(x.device)
        x = x - task.tau * task.gradient + (2 * temperature * task.tau) ** 0.5 * noise
        x = task.energy.folded(x)
        return Outcome(x, {"log_density": estimated_log_density(x)})

    def step(self, task: Task) -> Outcome:
        state = ParticleState.of(task.memory)
        # Momentum overshoots on purpose.
        gradient, state = (task.gradient, state) if self.momentum else state.damped(task)
        particles, left, age, substep = task.particles, task.tau, state.age, 0
        while age and (size := (age + task.time + (task.tau - left)) / _SUBSTEPS_PER_AGE) < left:
            size = max(size, 1e-14 * task.tau)
            particles = task.energy.confined(particles - size * gradient)
            left, substep = left - size, substep + 1
            gradient = _gradient(task, particles, left, substep)
            task.heartbeat()
        if self.ramp and task.energy.leading_kernel.is_singular:
            particles, gradient, left = _substeps(task, gradient)
        if region := task.energy.region:
            gradient = region.semi_implicit(gradient, left)
        if self.momentum:
            if state.velocity is not None:
                gradient = gradient + self.momentum * state.velocity.to(gradient.device)
            state = replace(state, velocity=gradient)
        return Outcome(particles - left * gradient, state.memory())


def _substeps(task: Task, damped: Tensor) -> tuple[Tensor, Tensor, float]:
    """Takes all substeps but the last. Returns the particles, their gradient, and the time left."""
    x, gradient, left, size = task.particles, task.gradient, task.tau, task.tau
    for substep in itertools.count():
        moved = task.energy.confined(x - size * gradient)
        there = _gradient(task, moved, left - size, substep)
        change, width = rms(there - gradient), rms(x - x.mean(0))
        is_steady = change <= _STEADY * rms(gradient) or size * change <= _HARMLESS * width
        if is_steady and size == left:
            break
        if is_steady:
            x, gradient, left = moved, there, left - size
        size = min(left, size * (_REGROWTH if is_steady else CUT))
        if not size > 0:
            raise DivergenceError("The force is not finite: check the kernel and the functional.")
        task.heartbeat()
    return x, damped if left == task.tau else gradient, left


def _gradient(task: Task, x: Tensor, time_left: float, substep: int) -> Tensor:
    energy = task.energy.at_time(task.time + task.tau - time_left)
    return energy.at(x, task.slicing_seed(substep)).gradient


def _unit_cloud(shape: Shape, count: int, dim: int, generator: torch.Generator) -> Tensor:
    cube = torch.empty(count, dim, dtype=torch.float64).uniform_(-1, 1, generator=generator)
    if shape == "square":
        return cube
    if shape == "cross":
        long_axis = torch.arange(count)[:, None] % dim == torch.arange(dim)
        return torch.where(long_axis, cube, cube / 10)
    normal = torch.randn(count, dim, dtype=torch.float64, generator=generator)
    ball = torch.nn.functional.normalize(normal, dim=1) * cube[:, :1].abs() ** (1 / dim)
    if shape == "ellipse":
        ball[:, 1:] /= 3
    return ball
