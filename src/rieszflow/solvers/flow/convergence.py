"""When a flow without a given end has converged."""

from dataclasses import replace
from typing import NamedTuple

from rieszflow.base.latents import Latents
from rieszflow.base.streams import stream
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.schedules import Step

_NOTABLE = 0.01  # A decrease counts from this fraction of D² on. If F has no natural 0, any does.
_NOTABLE_WITHOUT_GOAL = 1e-6  # Of the fall since the start. Lengths are right to about its root.
_ZERO = 1e-3  # A smaller D² counts as 0. The unit is spreadʳ/N, about a random sample's D².
# A flow has converged after waiting so long for a decrease. Fine detail settles as a power of t.
_WAIT_IN_AGES = 0.25
_WAIT_IN_STEPS = 3
_LONGEST_TO_REST = 200  # In units of `Scales.time`.
_PROBED_WIDTHS = (1e-2, 1e-1, 1, 1e1, 1e2, 1e3)  # In spreads.
_PROBES = 64  # Points in a test cloud.


class Decrease(NamedTuple):
    """The energy after its last notable decrease, and the time of that."""

    energy: float
    time: float

    def after(self, energy: float, first: float, step: Step, spec: FlowSpec) -> "Decrease":
        least = _NOTABLE * abs(self.energy) * spec.energy.functional.has_zero
        if not spec.scales.has_goal:
            least = _NOTABLE_WITHOUT_GOAL * (first - self.energy)
        return Decrease(energy, step.end) if energy < self.energy - least else self

    def is_long_ago(self, step: Step, spec: FlowSpec) -> bool:
        scales = spec.scales
        zero = _ZERO * scales.energy / scales.n_particles
        if spec.energy.functional.has_zero and scales.can_vanish and self.energy > zero:
            return False  # The last particles may wait long before they find a free atom.
        settling = (scales.settling if scales.has_goal else 1) * scales.time
        wait = max(_WAIT_IN_AGES * self.time, _WAIT_IN_STEPS * step.tau, settling)
        return step.end - self.time > wait


def with_default_end(spec: FlowSpec) -> FlowSpec:
    """Without a target, a flow ends when the paper's does, or later if it will come to rest.

    It will if a test cloud of some width contracts, and no point of a huge one moves outwards.
    """
    if spec.has_given_end or spec.scales.has_goal or not spec.follows_flow or spec.depends_on_time:
        return spec
    scales, energy, start = spec.scales, spec.energy, spec.first_particles()
    offsets = Latents(_PROBES, scales.dim, stream("rest")).draw().double() * scales.spread
    clouds = [energy.confined(start.mean(0) + width * offsets) for width in _PROBED_WIDTHS]
    inwards = [(energy.at(x).gradient * (x - start.mean(0))).sum(1) for x in clouds]
    rests = any(pull.mean() > 0 for pull in inwards) and not (inwards[-1] < 0).any()
    end = _LONGEST_TO_REST * scales.time if rests else spec.pace.t_end
    return replace(spec, pace=replace(spec.pace, t_end=max([end, *spec.save_at])))
