"""The neural schemes for an internal energy: invertible maps carry a density along.

Maps miss what needs noise, such as a jump of the potential or a rare crossing of a barrier. So for
the entropy noisy particles flow beside them, and a run that parts from these stops.
"""

from dataclasses import dataclass, field, replace

import torch
from pydantic import InstanceOf
from torch import Tensor

from rieszflow.base.clouds import width
from rieszflow.base.errors import DivergenceError
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.starts import Start
from rieszflow.solvers.diffusion_checks import check_blow_up, check_smooth_start
from rieszflow.solvers.memory import State
from rieszflow.solvers.noise.landscape import Landscape
from rieszflow.solvers.noise.laws import (
    directions_in,
    mean_shift,
    profile,
    shift_between,
    shift_by_chance,
)
from rieszflow.solvers.noise.walk import Walk
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schedules import USUAL_TOLERANCE
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.population import Population
from rieszflow.solvers.task import Memory, Outcome, Task

_DIRECTIONS = 30  # Random ones, along which the laws are compared.
# In up to so many dimensions the maps' points are spread evenly, and so show far smaller errors.
# There the noisy particles are twice as many, and take steps of half the tolerance.
_EVEN_DIMENSIONS = 3
_YOUNG = 50  # After a first step from atoms, comparisons wait for so many times its size.
_MEAN_SHIFTS = 2  # The distance counts at most so many times the W₁ distance of the two laws.
_ASTRAY = 2  # In tolerances, beyond what chance explains.


@dataclass(frozen=True, eq=False)
class Check(State):
    """`distance` is the largest that the maps' law had from that of the `noisy` particles."""

    noisy: Tensor | None = None
    walk: Walk = field(default_factory=Walk)
    distance: float = 0.0
    begins: float = 0.0  # The time of the first comparison.


class Carried(Scheme):
    """The `scheme` trains on a population, which then goes through its map with the particles."""

    scheme: Scheme
    start: InstanceOf[Start]
    tolerance: float
    has_noise: bool
    error_share = 0.15  # The log-density is more sensitive to a step's error than the points are.

    @property
    def judges_rest(self) -> bool:
        return self.has_noise

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        check_smooth_start(self.start, particles, energy)
        x, population = Population.drawn(self.start, particles, energy, self.tolerance, generator)
        return x, population.memory()

    def step(self, task: Task) -> Outcome:
        population = Population.of(task.memory)
        outcome = self.scheme.step(training := population.task(task))
        particles, population, fraction = population.moved(task, training, outcome.module.density)
        moved = torch.cat([particles, population.points])
        landscape = Landscape.of(task.energy.at_time(task.time + task.tau))
        if self.has_noise and not landscape.potentials(moved)[0].isfinite().all():
            raise _astray(task, "they have met a wall, where the potential is not finite")
        return replace(
            outcome, particles=particles, memory=outcome.memory | population.memory(), energy=None,
            network=outcome.module.network.export(), residual=max(outcome.residual, 1 - fraction),
        )  # fmt: skip

    def local_error(self, task: Task, move: Tensor, gradient: Tensor) -> float:
        return self.scheme.local_error(task, move, gradient)

    def accepted(self, task: Task, outcome: Outcome) -> Outcome:
        check_blow_up(task.energy, x := outcome.particles, task.scales.spread, task.time)
        if not self.has_noise:
            return outcome
        check, first = Check.of(task.memory), Population.of(task.memory)
        care, noisy, begins = 2 if x.shape[1] <= _EVEN_DIMENSIONS else 1, check.noisy, check.begins
        if noisy is None:
            at_atoms = task.is_adaptive and bool(first.log_density.isposinf().all())
            noisy, begins = first.points.repeat(care, 1), _YOUNG * task.tau * at_atoms
        tolerance = min(self.tolerance, USUAL_TOLERANCE) / care
        noisy, walk = check.walk.advanced(replace(task, may_adapt=True), noisy.to(x), tolerance)
        ours = torch.cat([x, Population.of(outcome.memory).points])
        # The maps' points have a sampling error too, if they are random or interact.
        is_sample = self.start.widths is None and not begins
        is_sampled = care == 1 or is_sample or bool(Landscape.of(task.energy).pairs)
        counts = [len(noisy)] + [len(first.points)] * is_sampled
        distance = _distance(task, ours, noisy, counts) if task.time >= begins else 0.0
        if task.is_adaptive and distance > _ASTRAY * self.tolerance:
            gap = f"{distance:.2g} standard deviations or more"
            raise _astray(task, f"their law is {gap} from that of noisy particles")
        memory = outcome.memory | Check(noisy, walk, max(check.distance, distance), begins).memory()
        return replace(outcome, memory=memory, converged=bool(walk.ending))

    def path_error(self, memory: Memory) -> float | None:
        return Check.of(memory).distance if self.has_noise else None

    def doubts(self, memory: Memory) -> list[str]:
        return Check.of(memory).walk.doubts


def _distance(task: Task, ours: Tensor, noisy: Tensor, counts: list[int]) -> float:
    """Between their laws at the step's end, beyond what chance does to samples of these sizes."""
    landscape, dim = Landscape.of(task.energy.at_time(task.time + task.tau)), ours.shape[1]
    axes = directions_in(noisy, _DIRECTIONS if dim > 1 else 0)
    a, b = (profile(y, landscape.potentials(y)[0], axes) for y in (ours, noisy))
    # The potential adds up the errors of all coordinates. In many dimensions only it shows them.
    of_potential = shift_between(a[:, :1], b[:, :1]) / (dim**0.5 if dim <= _EVEN_DIMENSIONS else 1)
    distance = max(of_potential, shift_between(a[:, 1:], b[:, 1:]))
    if (distance := distance - shift_by_chance(axes.shape[1], *counts)) <= 0:
        return 0.0
    # Tiny clusters may have the wrong shape, and yet be near the flow.
    length = max(width(noisy) / dim**0.5, task.scales.spread if task.scales.n_target else 0)
    return min(distance, _MEAN_SHIFTS * mean_shift(a, b, axes, length))


def _astray(task: Task, symptom: str) -> DivergenceError:
    return DivergenceError(
        f"After t = {task.time:.3g} the maps have left the flow: {symptom}. They cannot follow "
        "jumps, walls, rare crossings or many wells. Use scheme=particle."
    )
