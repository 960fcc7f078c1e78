"""When a flow without a given end has converged."""

from dataclasses import replace
from typing import NamedTuple

from rieszflow.base.latents import Latents
from rieszflow.base.streams import stream
from rieszflow.solvers.flow.spec import Problem
from rieszflow.solvers.schedules import Step

_NOTABLE = 0.01  # Of D². Any other functional has no natural zero, so there each gain counts.
_ARRIVED = 1e-3  # Of spread/N, which is about the D² of a random sample.
_WAIT_IN_AGES = 0.25  # For a gain. The last details settle as a power of the flow's age.
_WAIT_IN_STEPS = 3
_OF_THE_DESCENT = 1e-6  # A notable fall without a target. Lengths are then right to about its root.
_LONGEST_TO_REST = 200  # In the time in which a flow covers its spread.
_PROBED_WIDTHS = (1e-2, 1e-1, 1, 1e1, 1e2, 1e3)  # In spreads.
_PROBES = 64


class Gain(NamedTuple):
    """The energy after its last notable fall, and the time of that."""

    energy: float
    time: float

    def after(self, energy: float, first: float, step: Step, problem: Problem) -> "Gain":
        least = _NOTABLE * abs(self.energy) * problem.energy.functional.has_zero
        if not problem.scales.has_goal:
            least = _OF_THE_DESCENT * (first - self.energy)
        return Gain(energy, step.end) if energy < self.energy - least else self

    def is_stale(self, step: Step, problem: Problem) -> bool:
        scales = problem.scales
        zero = _ARRIVED * scales.energy / scales.n_particles
        if problem.energy.functional.has_zero and scales.can_vanish and self.energy > zero:
            return False  # The last particles may wait long before they find a free atom.
        settling = (scales.settling if scales.has_goal else 1) * scales.time
        wait = max(_WAIT_IN_AGES * self.time, _WAIT_IN_STEPS * step.tau, settling)
        return step.end - self.time > wait


def with_default_end(problem: Problem) -> Problem:
    """A flow that spreads for ever ends where the paper's does. One that comes to rest may go on.

    It comes to rest if a cloud of some width is pulled inwards, and a huge one nowhere outwards.
    """
    if problem.has_given_end or problem.scales.has_goal or not problem.follows_flow:
        return problem
    scales, energy, start = problem.scales, problem.energy, problem.first_particles()
    offsets = Latents(_PROBES, scales.dim, stream("rest")).draw().double() * scales.spread
    clouds = [energy.confined(start.mean(0) + width * offsets) for width in _PROBED_WIDTHS]
    inwards = [(energy.at(x).gradient * (x - start.mean(0))).sum(1) for x in clouds]
    rests = any(own.mean() > 0 for own in inwards) and not (inwards[-1] < 0).any()
    end = _LONGEST_TO_REST * scales.time if rests else problem.pace.t_end
    return replace(problem, pace=replace(problem.pace, t_end=end))
