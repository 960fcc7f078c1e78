"""One step of the backward or the forward scheme: make a network T(x, z), train it, and resample.

The loss is in `steps/backward_step.py` or `steps/forward_step.py`.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import torch
from pydantic import BeforeValidator, Field
from torch import Tensor

from rieszflow.base.errors import SettingError
from rieszflow.base.imports import if_named
from rieszflow.base.streams import seeded_globally
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.starts import Start
from rieszflow.solvers.diffusion_checks import check_smooth_start
from rieszflow.solvers.networks.base import Transport
from rieszflow.solvers.networks.deep import DeepTransport
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.population import Population
from rieszflow.solvers.schemes.state import State
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.steps.atoms import starts_at_atoms
from rieszflow.solvers.steps.network_choice import chosen_network, fresh_network
from rieszflow.solvers.task import Memory, Outcome, Task
from rieszflow.solvers.training.settings import FULL_UPDATES

if TYPE_CHECKING:  # Lightning takes seconds to import, so that waits until a step needs it.
    from rieszflow.solvers.steps.neural_step import NeuralStep

Module = TypeVar("Module")


@dataclass(frozen=True, eq=False)
class NeuralState(State):
    network: dict[str, Any] | None = None  # The deep network that the next step starts from.


class NeuralScheme(TrainedScheme):
    # Users know it as `step`, which is also the name of every scheme's method.
    step_class: Annotated[
        Callable[..., Any] | None, BeforeValidator(if_named), Field(alias="step")
    ] = None

    def step(self, task: Task) -> Outcome:
        """From the particles of μₖ in `task` to those of μₖ₊₁."""
        from rieszflow.solvers.training.fit import fit

        explodes = self.splits_atoms(task) and starts_at_atoms(task)
        network = self._network(task, explodes)
        # The initial guess is for the scheme's loss, so a subclass's leaves more to learn.
        usual = FULL_UPDATES if self.step_class else self.usual_iterations(task.scales)
        step = self.module(task, network, self.training.updates(usual, task, explodes, network))
        with seeded_globally(task.own_stream("dropout").initial_seed(), task.particles.device):
            losses = fit(step)  # A Lightning Trainer minimises `step.loss`.
            task.energy.ranks.unify(network.trained_buffers())
            residual, moved, exported = step.residual(), step.resample(), network.export()
        is_reusable = isinstance(network, DeepTransport) and not explodes
        memory = NeuralState(exported if is_reusable else None).memory()
        return Outcome(moved, memory, losses, exported, residual=residual, module=step)

    def begin_diffusion(
        self, start: Start, particles: Tensor, energy: Energy, tolerance: float,
        generator: torch.Generator,
    ) -> tuple[Tensor, Memory]:  # fmt: skip
        check_smooth_start(start, particles, energy)
        particles, population = Population.drawn(start, particles, energy, tolerance, generator)
        return particles, population.memory()

    def diffusion_step(self, task: Task) -> Outcome:
        """Trains on the population, and then sends that and the particles through the network."""
        population = Population.of(task.memory)
        outcome = self.step(training := population.task(task))
        particles, population, fraction = population.moved(task, training, outcome.module.density)
        return replace(
            outcome, particles=particles, memory=outcome.memory | population.memory(), energy=None,
            network=outcome.module.network.export(), residual=max(outcome.residual, 1 - fraction),
        )  # fmt: skip

    @abstractmethod
    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        """The step's LightningModule. `effort` is the most updates that it may take."""

    @abstractmethod
    def usual_iterations(self, scales: Scales) -> int:
        """A deep network's updates in a step that does not start at atoms."""

    def splits_atoms(self, task: Task) -> bool:
        return not task.energy.keeps_atoms

    def network_bytes(self, scales: Scales) -> int:
        network = chosen_network(self.network, self.training)
        return torch.float32.itemsize * network.parameter_count(scales)

    def _network(self, task: Task, explodes: bool) -> Transport:
        """A deep network goes on from the previous step's, unless either step splits atoms."""
        settings = chosen_network(self.network, self.training, task.hardware.precision)
        network = fresh_network(settings, task, explodes)
        previous = NeuralState.of(task.memory).network
        if previous and isinstance(network, DeepTransport) and not explodes:
            return settings.restored(previous).to(task.particles.device)
        return network

    def _built(self, default: type[Module], *arguments: Any, **options: Any) -> Module:
        """An instance of the user's subclass of `default`, or else of that class."""
        kind = getattr(self.step_class, "func", self.step_class)  # It may be a partial.
        is_unrelated = isinstance(kind, type) and not issubclass(kind, default)
        step = None if is_unrelated else (self.step_class or default)(*arguments, **options)
        if not isinstance(step, default):
            raise SettingError("scheme.step", f" must be a subclass of rf.{default.__name__}.")
        return step
