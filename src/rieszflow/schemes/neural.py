"""The neural backward and forward schemes: set up a step's network, train it, and resample."""

import importlib
from abc import abstractmethod
from typing import TYPE_CHECKING, Literal

import torch
from torch import Tensor

from rieszflow.core.errors import InputError
from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Pace
from rieszflow.core.settings import notices
from rieszflow.functionals.coincidence import atom_labels, atom_mass, has_atoms
from rieszflow.functionals.energy import Energy
from rieszflow.networks.latents import Latents
from rieszflow.networks.mlp import Network, Transport
from rieszflow.schemes.base import Memory, Outcome, Scheme, Task
from rieszflow.schemes.training import Effort, Training

if TYPE_CHECKING:
    from rieszflow.schemes.neural_step import NeuralStep

_SINGULAR_MASS = 0.1


class NeuralScheme(Scheme):
    network: Network = Network()
    training: Training = Training()

    @abstractmethod
    def module(self, task: Task, network: Transport, effort: Effort) -> "NeuralStep": ...

    @abstractmethod
    def usual_iterations(self, scales: Scales) -> int:
        """The updates of a step that starts from the previous step's network."""

    def splits_atoms(self, task: Task) -> bool:
        return True

    def warm_up(self) -> None:
        importlib.import_module("rieszflow.schemes.fitting")

    def network_bytes(self, scales: Scales) -> int:
        return 4 * self.network.layout(scales).parameters

    def step(self, task: Task) -> Outcome:
        from rieszflow.schemes.fitting import fit

        particles, ranks = task.particles, task.energy.ranks
        singular = self.splits_atoms(task) and atom_mass(particles) > _SINGULAR_MASS
        # What split an atom says nothing about the next step, so that one starts afresh too.
        warm = "network" in task.memory and not singular
        if warm:
            network = Transport.restored(task.memory["network"])
        else:
            layout = self.network.layout(
                task.scales, singular and int(atom_labels(particles).max()) < 8
            )
            network = Transport.fresh(
                layout, self.network.bandwidth, singular, task.shared_stream("network")
            )
        effort = self.training.effort(
            task, self.usual_iterations(task.scales), singular, network.layout.width
        )
        module = self.module(task, network.to(particles.device), effort)
        losses = fit(module) if module.prepare(singular) else ()
        module.conclude()

        local = particles[ranks.rows(len(particles))]
        z = Latents(len(local), local.shape[1], task.own_stream("resampling")).draw()
        moved, exported = ranks.gather(network.push(local, z), len(particles)), network.export()
        return Outcome(moved, {} if singular else {"network": exported}, losses, exported)


class Backward(NeuralScheme):
    """The neural backward (JKO) scheme, Algorithm 1 of the paper. It is stable at any step size."""

    def pace(self, scales: Scales) -> Pace:
        return scales.pace(scales.settling, patience=20)

    def usual_iterations(self, scales: Scales) -> int:
        # On a line the energy does not mind particles changing places, so noise fades slowly.
        return 100 if scales.n_target or scales.dim == 1 else 20

    def module(self, task: Task, network: Transport, effort: Effort) -> "NeuralStep":
        from rieszflow.schemes.backward_step import BackwardStep

        return BackwardStep(task, network, effort)


class Forward(NeuralScheme):
    """The neural forward scheme, Algorithm 2 of the paper.

    `objective` is the paper's quotient DᵥF/‖v‖, or DᵥF + ½‖v‖², which has the same direction
    and already the right length.
    """

    objective: Literal["quadratic", "quotient"] = "quadratic"

    def pace(self, scales: Scales) -> Pace:
        patience = 12 if scales.dim > 16 else max(4, 12 - scales.n_particles / 250)
        return scales.pace(scales.explicit_step, patience)

    def usual_iterations(self, scales: Scales) -> int:
        return 20 if not scales.n_target else 10 if scales.dim <= 16 else 4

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

    def splits_atoms(self, task: Task) -> bool:
        return task.energy.r == 1

    def module(self, task: Task, network: Transport, effort: Effort) -> "NeuralStep":
        from rieszflow.schemes.forward_step import ForwardStep

        return ForwardStep(task, network, effort, quotient=self.objective == "quotient")
