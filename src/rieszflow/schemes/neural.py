"""What the backward and forward schemes share: set up a step's network, train it, and resample."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import torch

from rieszflow.core.coincidence import atom_labels, on_atoms
from rieszflow.core.latents import Latents
from rieszflow.core.scales import Scales
from rieszflow.core.streams import seeded_globally
from rieszflow.networks.base import Transport
from rieszflow.schemes.base import Outcome, Task, free_particles, keeps_atoms
from rieszflow.schemes.radii import refine_radii
from rieszflow.schemes.rounds import Rounds
from rieszflow.schemes.state import State
from rieszflow.schemes.trained import TrainedScheme

if TYPE_CHECKING:
    from rieszflow.schemes.neural_step import NeuralStep

SMOOTH_UPDATES = 20  # Without a target, each step's answer is nearly the previous one's.
FULL_UPDATES = 100  # More hardly lower a picture's D².
_SINGULAR_MASS = 0.1  # Fewer coincident particles than this do not call for a new network.

Exported = dict[str, Any]


@dataclass(frozen=True, eq=False)
class NeuralState(State):
    network: Exported | None = None  # That the next step starts from.
    effort: float = 1.0  # The next step's share of the usual updates.


Learner = TypeVar("Learner", bound=NeuralState)


class NeuralScheme(TrainedScheme):
    """Trains a network T(x, z) in each step, and moves the particles through it."""

    @abstractmethod
    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        """The step's LightningModule, to be trained for `effort` updates."""

    @abstractmethod
    def usual_iterations(self, scales: Scales) -> int:
        """The most updates of a step that does not start at atoms."""

    @property
    def fixes_length(self) -> bool:
        """Whether the objective has one minimiser, and not a ray of them."""
        return True

    def splits_atoms(self, task: Task) -> bool:
        return not keeps_atoms(task.energy)

    def network_bytes(self, scales: Scales) -> int:
        return torch.float32.itemsize * self.network.parameter_count(scales)

    def _learn(self, task: Task, state: Learner) -> tuple[Outcome, Learner]:
        """Trains from the previous step's network, and resamples the particles through it."""
        particles, ranks = task.particles, task.energy.ranks
        atom_mass = float(on_atoms(free_particles(task)).double().mean())
        singular = self.splits_atoms(task) and atom_mass > _SINGULAR_MASS
        # What split an atom says nothing about other steps, so it and the next start afresh.
        if state.network and not singular:
            network = self.network.restored(state.network).to(particles.device)
        else:
            atoms = int(atom_labels(particles).max()) + 1 if singular else 0
            network = self.network.fresh(task.scales, atoms, task.shared_stream("network"))
            network.to(particles.device)
        # Without a known output layer, training must do the least-squares fit's work.
        usual = self.usual_iterations(task.scales) if network.has_output_layer else FULL_UPDATES
        # Under a tolerance no step may save on its training because the one before gained little.
        usual, effort = (FULL_UPDATES, 1.0) if task.is_adaptive else (usual, state.effort)
        updates = self.training.updates(usual, task, singular, network, self.fixes_length)
        module = self.module(task, network, updates)
        if not singular and self.training.leaves_open(task.number) and self.fixes_length:
            module.rounds = Rounds.of(effort, usual)
        with seeded_globally(task.own_stream("dropout").initial_seed(), particles.device):
            losses = _trained(module, effort) if module.eval().prepare(singular) else ()
            if network.starts_radial and self.fixes_length:
                refine_radii(module.eval())
            module.eval().conclude()
            ranks.unify(network.own_buffers())
            local = particles[ranks.rows(len(particles))]
            z = Latents(len(local), local.shape[1], task.own_stream("resampling")).draw()
            moved = ranks.gather(network.push(local, task.energy.latents(local, z)), len(particles))
            exported = network.export()
        effort = module.rounds.next_effort(effort) if module.rounds and losses else effort
        outcome = Outcome(moved, {}, losses, exported, residual=module.standing.residual)
        return outcome, replace(state, network=None if singular else exported, effort=effort)


def _trained(module: "NeuralStep", effort: float) -> tuple[float, ...]:
    from rieszflow.schemes.lightning_trainer import fit, show

    task, rounds = module.task, module.rounds
    is_needed = (
        module.standing.residual > module.goal and rounds and rounds.is_due(effort, task.number)
    )
    if is_needed or rounds is None or not module.may_skip_training:
        return fit(module)
    show(module)
    return ()
