"""What the backward and forward schemes share: set up a step's network, train it, and resample."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import torch
from pydantic import BeforeValidator, Field

from rieszflow.base.errors import SettingError
from rieszflow.base.imports import if_named
from rieszflow.base.streams import seeded_globally
from rieszflow.solvers.networks.base import Transport
from rieszflow.solvers.networks.deep import DeepTransport
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.state import State
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.steps.network_choice import chosen_network, fresh_network, starts_at_atoms
from rieszflow.solvers.task import Outcome, Task, keeps_atoms
from rieszflow.solvers.training.settings import FULL_UPDATES

if TYPE_CHECKING:
    from rieszflow.solvers.steps.neural_step import NeuralStep


@dataclass(frozen=True, eq=False)
class NeuralState(State):
    network: dict[str, Any] | None = None  # The deep one that the next step starts from.


Learner = TypeVar("Learner", bound=NeuralState)
Step = TypeVar("Step")


class NeuralScheme(TrainedScheme):
    """Trains a network T(x, z) in each step, and moves the particles through it."""

    # Users know it as `step`, which is also the name of every scheme's method.
    step_class: Annotated[
        Callable[..., Any] | None, BeforeValidator(if_named), Field(alias="step")
    ] = None

    @abstractmethod
    def module(self, task: Task, network: Transport, effort: int) -> "NeuralStep":
        """The step's LightningModule, to be trained for at most `effort` updates."""

    @abstractmethod
    def usual_iterations(self, scales: Scales) -> int:
        """A deep network's updates in a step that does not start at atoms."""

    def splits_atoms(self, task: Task) -> bool:
        return not keeps_atoms(task.energy)

    def network_bytes(self, scales: Scales) -> int:
        network = chosen_network(self.network, self.training)
        return torch.float32.itemsize * network.parameter_count(scales)

    def _built(self, kind: type[Step], *arguments: Any, **options: Any) -> Step:
        """The user's kind of step, or else this one."""
        made_by = getattr(self.step_class, "func", self.step_class)  # It may be a partial.
        is_other = isinstance(made_by, type) and not issubclass(made_by, kind)
        step = None if is_other else (self.step_class or kind)(*arguments, **options)
        if not isinstance(step, kind):
            raise SettingError("scheme.step", f" must be a subclass of rf.{kind.__name__}.")
        return step

    def _learn(self, task: Task, state: Learner) -> tuple[Outcome, Learner]:
        from rieszflow.solvers.training.fit import fit

        settings = chosen_network(self.network, self.training, task.hardware.precision)
        explodes = self.splits_atoms(task) and starts_at_atoms(task)
        network = fresh_network(settings, task, explodes)
        # What split an atom says nothing about other steps, so it and the next start afresh.
        carries_over = isinstance(network, DeepTransport) and not explodes
        if carries_over and state.network:
            network = settings.restored(state.network).to(task.particles.device)
        # The guess is for the scheme's own loss, so under another there is more left to learn.
        usual = FULL_UPDATES if self.step_class else self.usual_iterations(task.scales)
        step = self.module(task, network, self.training.updates(usual, task, explodes, network))
        with seeded_globally(task.own_stream("dropout").initial_seed(), task.particles.device):
            losses = fit(step)
            task.energy.ranks.unify(network.trained_buffers())
            residual, moved, exported = step.residual(), step.resample(), network.export()
        outcome = Outcome(moved, {}, losses, exported, residual=residual, module=step)
        return outcome, replace(state, network=exported if carries_over else None)
