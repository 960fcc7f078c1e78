"""When a flow without a given end has converged."""

from typing import NamedTuple

from rieszflow.core.schedules import Step
from rieszflow.engine.problem import Problem

_NOTABLE = 0.01  # Of D². Any other functional has no natural zero, so there each gain counts.
_ARRIVED = 1e-3  # Of spread/N, which is about the D² of a random sample.
_WAIT_IN_AGES = 0.25  # For a gain. The last details settle as a power of the flow's age.
_WAIT_IN_STEPS = 3


class Gain(NamedTuple):
    """The energy after its last notable fall, and the time of that."""

    energy: float
    time: float

    def after(self, energy: float, step: Step, problem: Problem) -> "Gain":
        least = _NOTABLE * abs(self.energy) * problem.energy.functional.has_zero
        return Gain(energy, step.end) if energy < self.energy - least else self

    def is_stale(self, step: Step, problem: Problem) -> bool:
        scales = problem.scales
        zero = _ARRIVED * scales.spread**scales.r / scales.n_particles
        if problem.energy.functional.has_zero and scales.can_vanish and self.energy > zero:
            return False  # The last particles may wait long before they find a free atom.
        settling = scales.settling * scales.time
        wait = max(_WAIT_IN_AGES * self.time, _WAIT_IN_STEPS * step.tau, settling)
        return step.end - self.time > wait
