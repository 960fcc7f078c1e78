"""The neural backward and forward schemes: set up a step's network, train it, and resample."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import torch
from torch import Tensor

from rieszflow.core.errors import InputError
from rieszflow.core.latents import Latents
from rieszflow.core.scales import LOW_DIMENSION, Scales
from rieszflow.core.schedules import Pace
from rieszflow.core.settings import notices
from rieszflow.core.streams import seeded_globally
from rieszflow.functionals.coincidence import atom_labels, atom_mass, has_atoms
from rieszflow.functionals.energy import Energy
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Memory, Outcome, Task
from rieszflow.schemes.damping import damped_gradient
from rieszflow.schemes.trained import TrainedScheme
from rieszflow.schemes.training import LEAST_UPDATES

if TYPE_CHECKING:
    from rieszflow.schemes.neural_step import NeuralStep

_SINGULAR_MASS = 0.1  # Fewer coincident particles than this do not call for a new network.
_SMOOTH_UPDATES = 20  # Without a target, each step's answer is nearly the previous one's.
_BACKWARD_UPDATES = 100  # The fewest with which all 100 digits are reached.
_LATE_GAIN = 0.02  # Of a step's whole descent.
_SHORTER, _LONGER = 0.5, 2.0
# Least squares in the output layer do most of a forward step, the more so in a wide network.
_FORWARD_UPDATES, _WIDE_FORWARD_UPDATES = 10, 4
# How many settling times a flow lasts. Forward steps are short, so large clouds must end sooner.
_BACKWARD_PATIENCE, _FORWARD_PATIENCE, _LEAST_PATIENCE, _PARTICLES_PER_PATIENCE = 14, 12, 4, 250
_ARRIVAL_PATIENCE = 40
_IDLE = 0.02  # Of the move that the step was scaled for.
_EXACT = 2e-5  # Of spread/N, which is about the D² of a random sample.


class NeuralScheme(TrainedScheme):
    """Trains a network T(x, z) in each step, and moves the particles through it."""

    @abstractmethod
    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        """The step's LightningModule, to be trained for `effort` updates."""

    @abstractmethod
    def usual_iterations(self, scales: Scales) -> int:
        """The updates of a step that starts from the previous network and a least-squares fit."""

    def _iterations_now(self, task: Task) -> int:
        return self.usual_iterations(task.scales)

    def splits_atoms(self, task: Task) -> bool:
        return True

    def network_bytes(self, scales: Scales) -> int:
        return torch.float32.itemsize * self.network.parameter_count(scales)

    def step(self, task: Task) -> Outcome:
        from rieszflow.schemes.lightning_trainer import fit

        particles, ranks = task.particles, task.energy.ranks
        singular = self.splits_atoms(task) and atom_mass(task._free_particles()) > _SINGULAR_MASS
        network = self._starting_network(task, singular).to(particles.device)
        # Without a known output layer, training must do the least-squares fit's work.
        usual = self._iterations_now(task) if network.has_output_layer else _BACKWARD_UPDATES
        updates = self.training.updates(usual, task.number, singular, network)
        module = self.module(task, network, updates)
        with seeded_globally(task.own_stream("dropout").initial_seed(), particles.device):
            losses = fit(module) if module.eval().prepare(singular) else ()
            module.eval().conclude()
            for buffer in network.own_buffers():  # Such as a batch norm's, which differ by rank.
                buffer.copy_(ranks.gather(buffer[None], ranks.size)[0])
            local = particles[ranks.rows(len(particles))]
            z = Latents(len(local), local.shape[1], task.own_stream("resampling")).draw()
            moved = ranks.gather(network.push(local, task.energy.latents(local, z)), len(particles))
            exported = network.export()
        return Outcome(moved, {} if singular else {"network": exported}, losses, exported)

    def _starting_network(self, task: Task, singular: bool) -> Transport:
        # What split an atom says nothing about the next step, so that one starts afresh too.
        if "network" in task.memory and not singular:
            return self.network.restored(task.memory["network"])
        atoms = int(atom_labels(task.particles).max()) + 1 if singular else 0
        return self.network.fresh(task.scales, atoms, task.shared_stream("network"))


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
        # Where each particle has an atom to reach, the last arrive late, and then the flow stops.
        patience = _ARRIVAL_PATIENCE if scales.can_vanish else _BACKWARD_PATIENCE
        return scales.pace(scales.settling, patience)

    def usual_iterations(self, scales: Scales) -> int:
        # On a line the energy does not mind particles changing places, so noise fades slowly.
        return _BACKWARD_UPDATES if scales.has_goal or scales.dim == 1 else _SMOOTH_UPDATES

    def _iterations_now(self, task: Task) -> int:
        usual = self.usual_iterations(task.scales)
        return min(usual, max(LEAST_UPDATES, round(task.memory.get("effort", 1.0) * usual)))

    def step(self, task: Task) -> Outcome:
        """A step whose second half gained next to nothing had converged, so the next is shorter."""
        outcome = super().step(task)
        if not outcome.losses or task.scales.dim == 1 or not task.scales.detailed:
            return outcome
        middle, last = outcome.losses[len(outcome.losses) // 2], outcome.losses[-1]
        had_converged = middle - last < _LATE_GAIN * (task.value - last)
        effort = task.memory.get("effort", 1.0) * (_SHORTER if had_converged else _LONGER)
        effort = min(1.0, max(LEAST_UPDATES / _BACKWARD_UPDATES, effort))
        outcome = replace(outcome, memory=outcome.memory | {"effort": effort})
        return _near_the_atoms(task, outcome) if task.scales.can_vanish else outcome

    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        from rieszflow.schemes.backward_step import BackwardStep

        return BackwardStep(task, network, self.training, effort)


def _near_the_atoms(task: Task, outcome: Outcome) -> Outcome:
    """A network learns to leave particles on their atoms by switching its units off for good.

    So after a step that hardly moved, the next gets a new one, until all have arrived.
    """
    assert outcome.network is not None
    scales, field = task.scales, task.energy_at(task.energy.confined(outcome.particles))
    moved = (outcome.particles - task.particles).square().sum(1).mean().sqrt()
    is_idle = moved < _IDLE * outcome.network["tensors"]["reach"]
    exact = _EXACT * scales.spread**scales.r / scales.n_particles
    return replace(
        outcome,
        memory={} if is_idle else outcome.memory,
        converged=task.energy.functional.has_zero and bool(field.value < exact),
        energy=field,
    )


class Forward(NeuralScheme):
    """The neural forward scheme, Algorithm 2 of the paper. A step learns the v that minimises

    DᵥF(μ) + ½ E‖v(x, z)‖²,

    and moves by τ v. The one-sided derivative DᵥF sees that an atom gains by splitting.

    Args:
        network: The keys of the built-in network, or your own `nn.Module` or its class.
        training: The keys of the `training` group, such as `iterations` or `optimizer`.
        objective: "quadratic" for the above, or the paper's "quotient" DᵥF/‖v‖, which has the same
            direction and is then rescaled.

    >>> import rieszflow as rf
    >>> result = rf.flow(None, Forward(training={"iterations": 5}), 20, t_end=0.1)
    >>> result.metrics["energy"][-1] < 0
    True
    """

    objective: Literal["quadratic", "quotient"] = "quadratic"

    def pace(self, scales: Scales) -> Pace:
        patience: float = _FORWARD_PATIENCE
        if scales.dim <= LOW_DIMENSION:
            patience = max(_LEAST_PATIENCE, patience - scales.n_particles / _PARTICLES_PER_PATIENCE)
        return scales.pace(scales.explicit_step, patience)

    def usual_iterations(self, scales: Scales) -> int:
        if not scales.n_target:
            return _SMOOTH_UPDATES
        return _FORWARD_UPDATES if scales.dim <= LOW_DIMENSION else _WIDE_FORWARD_UPDATES

    def begin(
        self, particles: Tensor, energy: Energy, scales: Scales, generator: torch.Generator
    ) -> tuple[Tensor, Memory]:
        if energy.r != 1 and has_atoms(particles):
            if energy.r < 1:
                raise InputError(
                    f"The forward scheme cannot start at an atom with r={energy.r:g}: for r < 1 "
                    "there is no steepest descent direction. Use scheme=backward."
                )
            notices.warning(
                "For r > 1 steepest descent does not split an atom, so with the interaction alone "
                "the forward scheme rightly stays put. scheme=backward lets it explode."
            )
        return particles, {}

    def step(self, task: Task) -> Outcome:
        gradient, memory = damped_gradient(task)
        outcome = super().step(replace(task, gradient=gradient))
        return replace(outcome, memory=outcome.memory | memory)

    def splits_atoms(self, task: Task) -> bool:
        return task.energy.r == 1

    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        from rieszflow.schemes.forward_step import ForwardStep

        return ForwardStep(
            task, network, self.training, effort, quotient=self.objective == "quotient"
        )
