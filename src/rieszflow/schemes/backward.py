"""The neural backward (JKO) scheme. `backward_step.py` has its loss."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Pace
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Outcome, Task
from rieszflow.schemes.neural import FULL_UPDATES, SMOOTH_UPDATES, Exported, NeuralScheme
from rieszflow.schemes.state import State
from rieszflow.schemes.training import LEAST_UPDATES

if TYPE_CHECKING:
    from rieszflow.schemes.neural_step import NeuralStep

_DURATION = 14  # Of a flow, in settling times.
_ARRIVAL_DURATION = 40  # Where each particle has an atom to reach, as the last ones arrive late.
_CONVERGED_SHARE = 0.02  # Of a step's descent: if its second half gains less, it had converged.
_STALLED_SHARE = 0.02  # Of the predicted move: a network that moves less has stalled.
_ARRIVED = 2e-5  # D² in units of spreadʳ/N, which is about that of a random sample.


@dataclass(frozen=True, eq=False)
class BackwardState(State):
    network: Exported | None = None  # That the next step starts from.
    effort: float = 1.0  # The next step's share of the usual updates.


class Backward(NeuralScheme):
    """The neural backward (JKO) scheme, the paper's Algorithm 1. A step learns the T to minimise

    E‖x − T(x, z)‖² / 2τ + F(T♯(μ ⊗ N(0, I))).

    As it is implicit, it is stable at any step size.

    Args:
        network: The keys of the built-in network, or your own `nn.Module` or its class.
        training: The keys of the `training` group, such as `iterations` or `optimizer`.

    >>> import rieszflow as rf
    >>> scheme = Backward(network={"width": 16}, training={"iterations": 5})
    >>> tuple(rf.flow(None, scheme, 20, t_end=0.1).sample(50).shape)
    (50, 2)
    """

    def pace(self, scales: Scales) -> Pace:
        duration = _ARRIVAL_DURATION if scales.can_vanish else _DURATION
        return scales.pace(scales.settling, duration)

    def usual_iterations(self, scales: Scales) -> int:
        # On a line the energy does not mind particles changing places, so noise fades slowly.
        return FULL_UPDATES if scales.has_goal or scales.dim == 1 else SMOOTH_UPDATES

    def step(self, task: Task) -> Outcome:
        state, scales = BackwardState.of(task.memory), task.scales
        usual = self.usual_iterations(scales)
        updates = min(usual, max(LEAST_UPDATES, round(state.effort * usual)))
        outcome, network = self._learn(task, state.network, updates)
        if not outcome.losses or scales.dim == 1 or not scales.detailed:
            return replace(outcome, memory=BackwardState(network).memory())
        middle, last = outcome.losses[len(outcome.losses) // 2], outcome.losses[-1]
        had_converged = middle - last < _CONVERGED_SHARE * (task.value - last)
        effort = state.effort / 2 if had_converged else 2 * state.effort
        state = BackwardState(network, min(1.0, max(LEAST_UPDATES / FULL_UPDATES, effort)))
        if not scales.can_vanish:
            return replace(outcome, memory=state.memory())
        # A network learns to leave particles on their atoms by switching its units off for good.
        assert outcome.network is not None
        moved = (outcome.particles - task.particles).square().sum(1).mean().sqrt()
        if moved < _STALLED_SHARE * outcome.network["tensors"]["reach"]:
            state = BackwardState()
        field = task.energy_at(task.energy.confined(outcome.particles))
        is_zero = bool(field.value < _ARRIVED * scales.spread**scales.r / scales.n_particles)
        converged = task.energy.functional.has_zero and is_zero
        return replace(outcome, memory=state.memory(), converged=converged, energy=field)

    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        from rieszflow.schemes.backward_step import BackwardStep

        return BackwardStep(task, network, self.training, effort)
