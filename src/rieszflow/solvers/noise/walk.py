"""Noisy particles that know their error, and whether they have come to rest.

Each time that t has doubled, their law is compared with the earlier one. The error is the substeps'
lag in time, times the rate at which the law changes. They are at rest if the law has not changed
and they have mixed, so are uncorrelated with their earlier places. If not, they are trapped.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from torch import Tensor

from rieszflow.solvers.memory import State
from rieszflow.solvers.noise.heun import heun_steps
from rieszflow.solvers.noise.landscape import Landscape
from rieszflow.solvers.noise.laws import (
    correlation,
    directions_in,
    profile,
    shift_between,
    shift_by_chance,
)
from rieszflow.solvers.noise.substeps import Substeps
from rieszflow.solvers.noise.wells import empty_wells
from rieszflow.solvers.task import Task

_DOUBLED = 1.9
_MOST_LAG = 10  # In tolerances. With more, a slow change could be slowed until it is not seen.
_FORGOTTEN = 0.15  # Particles whose autocorrelation is below this have mixed.
_BLIND = 0.6  # With so much correlation by chance, the particles are too few to tell.
_FLUCTUATION = 3  # In θ √(d/N): three standard deviations of the change of F at rest.
_PATIENCE = 3000  # Substeps without a change, times the correlation. Then a flow counts as trapped.
_SLOW, _CRAWLING = 0.2, 10_000  # Also one whose law changes so little after so many substeps.
# After so many, one without a potential is at rest: pair forces would undo a wrong balance of mass.
_PATIENCE_WITH_KERNELS = 300

_TRAPPED = (
    "The flow is trapped, and may not be at rest: its law hardly changes, but the particles have "
    "not mixed. A barrier or a narrow neck holds them, or they are too few to tell. So the wells "
    "need not have their final masses. To follow it further, give a t_end."
)


@dataclass(frozen=True, eq=False)
class Earlier:
    """The particles at the latest comparison."""

    particles: Tensor
    time: float
    value: float
    substeps: int


@dataclass(frozen=True, eq=False)
class Walk(State):
    substeps: Substeps = field(default_factory=Substeps)
    earlier: Earlier | None = None
    change: float = 1.0  # Of the law, in standard deviations, while the age last doubled.
    error: float = 0.0  # The largest so far, in those units.
    quiet: int = 0  # Substeps since the law last changed.
    ending: Literal["", "rest", "trapped"] = ""

    def advanced(self, task: Task, x: Tensor, tolerance: float) -> tuple[Tensor, Self]:
        """To the end of the task's step."""
        if task.may_adapt and self.is_final(
            task
        ):  # At rest, one mixing time is as good as any longer.
            assert self.earlier
            duration = min(task.tau, self.earlier.time / 2)
            x, substeps = self._through(task, x, duration, _MOST_LAG * tolerance, tolerance)
            return x, replace(self, substeps=substeps)
        allowed = tolerance * min(math.log(2) / (self.change or 1), _MOST_LAG)
        x, substeps = self._through(task, x, task.tau, allowed, tolerance)
        walk, end = replace(self, substeps=substeps), task.time + task.tau
        if not self.earlier or end >= _DOUBLED * self.earlier.time:
            walk = Walk._compared(walk, task, x, end)
        is_crawling = not walk.ending and walk.change < _SLOW and substeps.count > _CRAWLING
        return x, replace(walk, ending="trapped") if is_crawling else walk

    @property
    def doubts(self) -> list[str]:
        return [_TRAPPED] * (self.ending == "trapped")

    def is_final(self, task: Task) -> bool:
        """Whether the law stays as it is for ever. An interaction could still become unstable."""
        return self.ending == "rest" and not Landscape.of(task.energy).pairs

    def _through(
        self, task: Task, x: Tensor, duration: float, lag: float, tolerance: float
    ) -> tuple[Tensor, Substeps]:
        if task.energy.functional.is_gradient() and not Landscape.of(task.energy).pairs:
            return self.substeps.through(task, x, duration, lag, tolerance)
        return heun_steps(self.substeps, task, x, duration, tolerance)

    def _compared(self, task: Task, x: Tensor, time: float) -> Self:
        landscape, (count, dim), earlier = Landscape.of(task.energy), x.shape, self.earlier
        now = Earlier(x, time, float(task.energy_at(x).value), self.substeps.count)
        if not earlier:
            return replace(self, earlier=now)
        clouds, axes = (earlier.particles.to(x), x), directions_in(x)
        old, new = (profile(y, landscape.potentials(y)[0], axes) for y in clouds)
        change = shift_between(old, new)
        error = self.substeps.delay / time * change / math.log(time / earlier.time)
        walk = replace(self, earlier=now, change=change, error=max(self.error, error), ending="")
        if landscape.is_driven:  # Equal laws at two times say nothing about the times between.
            return replace(walk, change=max(change, 1))
        fluctuation = _FLUCTUATION * landscape.temperature * math.sqrt(dim / count)
        is_falling = landscape.pairs and earlier.value - now.value > fluctuation
        if is_falling or change > shift_by_chance(dim + 1, count, count):
            return replace(walk, quiet=0)
        walk = replace(walk, quiet=self.quiet + now.substeps - earlier.substeps)
        chance = 2 * math.sqrt((dim + 1) / count)
        remembered = correlation(old, new) if chance < _BLIND else math.inf
        if remembered < _FORGOTTEN + chance:
            return replace(walk, ending="trapped" if len(empty_wells(landscape, x)) else "rest")
        if landscape.pairs and not new[:, 0].any() and walk.quiet > _PATIENCE_WITH_KERNELS:
            return replace(walk, ending="rest")
        is_trapped = walk.quiet * min(1, remembered) > _PATIENCE
        return replace(walk, ending="trapped") if is_trapped else walk
