"""When a flow has come to rest. No test here depends on a constant in the energy."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.latents import Latents
from rieszflow.base.neighbours import nearest
from rieszflow.base.streams import stream
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState

_NOTABLE_DECREASE = 0.01  # Of D².
_NOTABLE_MOVE = 1e-3  # Of the path so far.
_NEGLIGIBLE = 1e-6  # In spreads, or of D². So little may be rounding.
_ZERO = 1e-3  # A smaller D² counts as 0. The unit is spreadʳ/N, about a random sample's D².
# A flow has converged after waiting so long for progress. Fine detail settles as a power of t.
_WAIT_IN_AGES = 0.25
_WAIT_IN_STEPS = 3
_SLOWED = 0.9  # Of the mean rate during that wait. On a plateau the rate stays, or grows.
_ARRIVED = 0.5  # Of the tolerance.
_LONGEST_TO_REST = 200  # In units of `Scales.time`.
_PROBED_WIDTHS = (1e-2, 1e-1, 1, 1e1, 1e2, 1e3)  # In spreads.
_PROBES = 64  # Points in a test cloud.


class Progress(NamedTuple):
    """The `level` after its last notable fall, and the time of that.

    The level is F, if that is 0 at the target. Any other F has no natural size, so the level is
    then minus the length of the path, which also tells noise from rest.
    """

    level: float
    time: float

    def after(self, state: FlowState, spec: FlowSpec) -> "Progress":
        level = _level(state, spec)
        if spec.energy.functional.has_zero:
            is_notable = level < self.level - _NOTABLE_DECREASE * abs(self.level)
        else:
            least = _NOTABLE_MOVE * -level + _NEGLIGIBLE * spec.scales.spread
            is_notable = abs(level - self.level) > least
        return Progress(level, state.time) if is_notable else self

    def has_ceased(
        self, before: FlowState, state: FlowState, forces: tuple[Tensor, Tensor], spec: FlowSpec
    ) -> bool:
        """`forces` are the gradients at the two states, which are one step apart."""
        scales, has_zero = spec.scales, spec.energy.functional.has_zero
        zero = _ZERO * scales.energy / scales.n_particles
        can_vanish = scales.can_vanish or (spec.adaptive and round(scales.atoms, 6) == 1)
        if has_zero and can_vanish and self.level > zero:
            return False  # The last particles may take long to reach a free atom.
        if has_zero and state.energy > state.first_energy + zero:
            return False  # Noise is at work.
        settling = (scales.settling if scales.has_goal else 1) * scales.time
        waited = state.time - self.time
        # At rest adaptive steps double, so that the wait would never reach three of the last.
        tau = min(before.tau, state.tau) if spec.adaptive else state.tau
        if waited <= max(_WAIT_IN_AGES * self.time, _WAIT_IN_STEPS * tau, settling):
            return False
        fall, last_fall = (old - _level(state, spec) for old in (self.level, _level(before, spec)))
        negligible = _NEGLIGIBLE * (abs(self.level) + (0 if has_zero else scales.spread))
        if (forces[0] * forces[1]).sum() < 0:  # It trembles, as on a kink.
            return True
        has_slowed = fall <= negligible or last_fall / state.tau <= _SLOWED * fall / waited
        return has_slowed and rms(forces[1]) <= rms(forces[0])


def _level(state: FlowState, spec: FlowSpec) -> float:
    return state.energy if spec.energy.functional.has_zero else -state.control.path_length


def has_arrived(particles: Tensor, spec: FlowSpec) -> bool:
    """Whether an adaptive flow is on its target of a few atoms, to within the tolerance.

    The force does not fade there, so explicit steps would stay tiny and only make it tremble.
    """
    if not (spec.adaptive and spec.target and spec.energy.functional.has_zero):
        return False
    if spec.scales.detailed:
        return False
    x, (atoms, masses) = particles.cpu(), spec.target_atoms
    places = nearest(x, atoms, 1)[:, 0]
    surplus = torch.bincount(places, minlength=len(atoms)) - len(x) * masses
    is_close = rms(x - atoms[places]) <= _ARRIVED * spec.tolerance * spec.target_deviation
    return is_close and bool(surplus.abs().max() < 1)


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
