"""What the backward and forward schemes share: set up a step's network, train it, and resample."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import torch

from rieszflow.core.latents import Latents
from rieszflow.core.scales import Scales
from rieszflow.core.streams import seeded_globally
from rieszflow.functionals.coincidence import atom_labels, on_atoms
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Outcome, Task, free_particles
from rieszflow.schemes.trained import TrainedScheme

if TYPE_CHECKING:
    from rieszflow.schemes.neural_step import NeuralStep

SMOOTH_UPDATES = 20  # Without a target, each step's answer is nearly the previous one's.
FULL_UPDATES = 100  # The fewest with which the backward scheme reaches all 100 digits.
_SINGULAR_MASS = 0.1  # Fewer coincident particles than this do not call for a new network.

Exported = dict[str, Any]


class NeuralScheme(TrainedScheme):
    """Trains a network T(x, z) in each step, and moves the particles through it."""

    @abstractmethod
    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        """The step's LightningModule, to be trained for `effort` updates."""

    @abstractmethod
    def usual_iterations(self, scales: Scales) -> int:
        """The updates of a step that starts from the previous network and a least-squares fit."""

    def splits_atoms(self, task: Task) -> bool:
        return True

    def network_bytes(self, scales: Scales) -> int:
        return torch.float32.itemsize * self.network.parameter_count(scales)

    def _learn(
        self, task: Task, previous: Exported | None, usual: int
    ) -> tuple[Outcome, Exported | None]:
        """Trains from the `previous` network, and gives the one that the next step starts from."""
        from rieszflow.schemes.lightning_trainer import fit

        particles, ranks = task.particles, task.energy.ranks
        atom_mass = float(on_atoms(free_particles(task)).double().mean())
        singular = self.splits_atoms(task) and atom_mass > _SINGULAR_MASS
        # What split an atom says nothing about other steps, so it and the next start afresh.
        if previous and not singular:
            network = self.network.restored(previous).to(particles.device)
        else:
            atoms = int(atom_labels(particles).max()) + 1 if singular else 0
            network = self.network.fresh(task.scales, atoms, task.shared_stream("network"))
            network.to(particles.device)
        # Without a known output layer, training must do the least-squares fit's work.
        usual = usual if network.has_output_layer else FULL_UPDATES
        updates = self.training.updates(usual, task.number, singular, network)
        module = self.module(task, network, updates)
        with seeded_globally(task.own_stream("dropout").initial_seed(), particles.device):
            losses = fit(module) if module.eval().prepare(singular) else ()
            module.eval().conclude()
            ranks.unify(network.own_buffers())
            local = particles[ranks.rows(len(particles))]
            z = Latents(len(local), local.shape[1], task.own_stream("resampling")).draw()
            moved = ranks.gather(network.push(local, task.energy.latents(local, z)), len(particles))
            exported = network.export()
        return Outcome(moved, {}, losses, exported), None if singular else exported
