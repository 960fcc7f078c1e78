"""When a flow has come to rest. No test here depends on a constant in the energy."""

from dataclasses import replace

from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.solvers.flow.spec import FlowSpec
from rieszflow.solvers.flow.state import FlowState, Milestone
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme

# In units of `Scales.time`, which is that of the fastest part of a flow.
_LONGEST_TO_REST = {False: 200, True: 1e4}  # For given steps, and for adaptive ones.
_WINDOW = 0.25  # Rest is tested whenever the flow's time has grown by this fraction.
_NOTABLE_DECREASE = 0.04  # Of D².
_ZERO = 2e-5  # A smaller D² counts as 0. The unit is spreadʳ/N, about a random sample's D².
_BLOCKED = 0.1  # Of the move that the force asks for. Particles that make less are on a kink.


def time_to_rest(scheme: Scheme, scales: Scales, doubles: bool) -> float:
    """The usual duration of a flow that comes to rest."""
    return scheme.pace(scales).t_end if scales.has_goal else _LONGEST_TO_REST[doubles] * scales.time


def with_rest(spec: FlowSpec, state: FlowState, gradients: tuple[Tensor, Tensor]) -> FlowState:
    """It has `converged` if, at its present speed, little would change in a flow's usual duration.

    The `gradients` are those before and after the latest step.
    """
    scales, has_zero = spec.scales, spec.energy.functional.has_zero
    if has_zero and abs(state.energy) < _ZERO * scales.energy / scales.n_particles:
        return replace(state, converged=True)
    last = state.milestone
    assert last is not None
    waited, is_last = state.time - last.time, state.time >= spec.pace.t_end
    if waited < _WINDOW * max(last.time, scales.settling * scales.time * has_zero) and not is_last:
        return state
    duration = time_to_rest(spec.scheme, scales, bool(spec.adaptive))
    windows = max(state.time, duration) / waited
    before, after = map(rms, gradients)
    is_slowing = after <= before  # The force grows on a plateau, and beside a saddle.
    if has_zero:
        is_slow = windows * (last.energy - state.energy) < _NOTABLE_DECREASE * state.energy
        oscillates = float((gradients[0] * gradients[1]).sum()) < 0
        converged = is_slow and state.energy <= state.first_energy and (is_slowing or oscillates)
    else:
        x = state.particles
        move, notable = (
            rms(x - spec.energy.lifted(last.particles.to(x), x)),
            spec.tolerance * spec.unit_of(x),
        )
        is_blocked = move < notable < _BLOCKED * waited * after
        converged = is_blocked or (windows * move < notable and is_slowing)
    return replace(state, converged=converged, milestone=Milestone.of(state))
