"""The particle scheme for the entropy. `solvers/noise` has its steps."""

import math

import torch
from torch import Tensor

from rieszflow.problem.densities import estimated_log_density
from rieszflow.problem.functionals.energy import Energy
from rieszflow.solvers.diffusion_checks import check_blow_up
from rieszflow.solvers.noise.landscape import Landscape
from rieszflow.solvers.noise.walk import Walk
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import Memory, Outcome, Task

_AGEING = 2 ** (1 / 3) - 1  # τ/t: three steps, and so three snapshots, for each doubling of t.
# Substeps in one step, so that a slow flow is still shown, checked and saved.
_MOST_SUBSTEPS, _MOST_WITH_PAIRS = 250, 25
_MEASURED = 2000  # Particles from which the entropy is estimated.


class Langevin(Scheme):
    """Noise is the heat flow's exact step. Adaptive steps are divided into substeps."""

    tolerance: float

    @property
    def judges_rest(self) -> bool:
        return True

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        return particles, Walk().memory() | density_memory(particles)

    def step(self, task: Task) -> Outcome:
        x, walk = Walk.of(task.memory).advanced(task, task.particles, self.tolerance)
        check_blow_up(task.energy, x, task.scales.spread, task.time)
        most = _MOST_WITH_PAIRS if Landscape.of(task.energy).pairs else _MOST_SUBSTEPS
        longer = min(_AGEING * (task.time + task.tau), most * walk.substeps.size)
        return Outcome(
            x, walk.memory() | density_memory(x), converged=bool(walk.ending),
            next_tau=math.inf if walk.is_final(task) else longer,
        )  # fmt: skip

    def path_error(self, memory: Memory) -> float:
        return Walk.of(memory).error

    def doubts(self, memory: Memory) -> list[str]:
        return Walk.of(memory).doubts


def density_memory(x: Tensor) -> Memory:
    some = x[:: math.ceil(len(x) / _MEASURED)]
    return {"log_density": estimated_log_density(some)}
