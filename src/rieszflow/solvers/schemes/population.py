"""In a diffusion the networks train on a population of their own, which flows beside the particles.

No network trains on the particles, so they are a test set, in which overfitting would show.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from rieszflow.base.latents import Latents
from rieszflow.problem.densities import (
    estimated_log_density,
    even_sample,
    has_density,
    is_sample,
    start_log_density,
)
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import acts_alone
from rieszflow.problem.starts import Start
from rieszflow.solvers.memory import State
from rieszflow.solvers.steps.moved_density import MovedDensity, scattered
from rieszflow.solvers.task import PreviousStep, Task

_SIZES = (2**11, 2**14)  # Sobol points are most even in powers of 2.
_SIZE_TIMES_TOLERANCE = 160  # Their error falls about as 1/size.
_FEWER_WITH_PAIRS = 4  # Sums over pairs cost the size's square.
_HELD_OUT = 0.2  # Of a start that is only a sample.


@dataclass(frozen=True, eq=False)
class Population(State):
    """`log_density` is that at the particles. The other fields describe the training points."""

    log_density: Tensor
    points: Tensor
    points_log_density: Tensor
    points_velocity: Tensor | None = None  # From here on, of the previous step.
    points_gradient: Tensor | None = None
    layers: list[tuple[Tensor, Tensor]] | None = None  # Its network's gates.

    @classmethod
    def drawn(
        cls,
        start: Start,
        particles: Tensor,
        energy: Energy,
        tolerance: float,
        generator: torch.Generator,
    ) -> tuple[Tensor, Self]:
        """With the particles, which are drawn again more evenly if the start has a density."""
        if not has_density(start) and is_sample(particles):
            order = torch.randperm(len(particles), generator=generator)
            rows, estimate = order[int(_HELD_OUT * len(order)) :], estimated_log_density(particles)
            return particles, cls(estimate, particles[rows], estimate[rows])
        points = even_sample(start, max(len(particles), _size(energy, tolerance)), generator)
        if not has_density(start):
            infinite = [torch.full_like(x[:, 0], torch.inf) for x in (particles, points)]
            return particles, cls(infinite[0], points, infinite[1])
        particles = even_sample(start, len(particles), generator)
        densities = [start_log_density(start, x) for x in (particles, points)]
        return particles, cls(densities[0], points, densities[1])

    def task(self, task: Task) -> Task:
        """The same step, from the training points."""
        points, previous = self.points.to(task.particles.device), None
        if task.previous and self.points_velocity is not None and self.points_gradient is not None:
            previous = PreviousStep(task.previous.tau, self.points_velocity, self.points_gradient)
        value, gradient = task.energy_at(points)
        return replace(
            task, particles=points, gradient=gradient, value=float(value), previous=previous,
            log_density=self.points_log_density.to(points.device), may_adapt=False,
        )  # fmt: skip

    def moved(
        self, task: Task, training: Task, density: MovedDensity
    ) -> tuple[Tensor, Self, float]:
        """The particles and the population after the step, and the fraction of it that is kept.

        That is 1, unless the map would fold at one of them.
        """
        network, x, count = density.network, task.particles, len(task.particles)
        y = torch.cat([x, training.particles])
        before = torch.cat([self.log_density, self.points_log_density]).to(x.device)
        if scatter := float(network.scatter):
            rng, sizes = task.shared_stream("scatter"), (count, len(self.points))
            z = torch.cat([Latents(size, x.shape[1], rng).draw() for size in sizes])
            y = y + scatter * z.to(x)
            before = start_log_density(scattered(training.particles, scatter), y)
        with torch.no_grad():
            (images, slopes), one = network.mapped(y, to_train=True), torch.eye(x.shape[1]).to(y)
        fraction = density.shorten_until_invertible(slopes)
        y, after = y.lerp(images, fraction), before - one.lerp(slopes.to(y), fraction).logdet()
        velocity = (y[count:] - training.particles) / task.tau
        layers = [(gates.centres, gates.widths) for gates in network.layers()]
        moved = replace(
            self, log_density=after[:count].clone(), points=y[count:].clone(),
            points_log_density=after[count:].clone(), points_velocity=velocity.float(),
            points_gradient=training.gradient.float(), layers=layers,
        )  # fmt: skip
        return y[:count].clone(), moved, fraction


def _size(energy: Energy, tolerance: float) -> int:
    terms = energy.functional.weighted_terms()
    is_local = all(acts_alone(term) for _, term in terms)
    size = min(_SIZES[1], 1 << round(math.log2(_SIZE_TIMES_TOLERANCE / tolerance)))
    return max(_SIZES[0], size if is_local else size // _FEWER_WITH_PAIRS)
