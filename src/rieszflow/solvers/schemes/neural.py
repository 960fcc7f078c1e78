"""One step of the backward or the forward scheme: make a network T(x, z), train it, and resample.

The loss is in `steps/backward_step.py` or `steps/forward_step.py`.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

import torch
from pydantic import BeforeValidator, Field
from torch import Tensor

from rieszflow.base.clouds import rms
from rieszflow.base.errors import SettingError
from rieszflow.base.imports import if_named
from rieszflow.base.streams import seeded_globally
from rieszflow.problem.functionals.energy import Energy
from rieszflow.problem.functionals.internal import is_noise
from rieszflow.problem.starts import Start
from rieszflow.solvers.scales import Scales
from rieszflow.solvers.schemes.base import Scheme, unless_held
from rieszflow.solvers.schemes.carried import Carried
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.steps.network_choice import chosen_network
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.trainer_settings import TrainerSettings

if TYPE_CHECKING:  # Lightning takes seconds to import, so that waits until a step needs it.
    from rieszflow.solvers.steps.neural_step import NeuralStep

Module = TypeVar("Module")


class NeuralScheme(TrainedScheme):
    # Users know it as `step`, which is also the name of every scheme's method.
    step_class: Annotated[
        Callable[..., Any] | None, BeforeValidator(if_named), Field(alias="step")
    ] = None

    def step(self, task: Task) -> Outcome:
        """From the particles of μₖ in `task` to those of μₖ₊₁."""
        from rieszflow.solvers.training.fit import fit

        network = (step := self.module(task)).network
        with seeded_globally(task.own_stream("dropout").initial_seed(), task.particles.device):
            losses = fit(step)  # A Lightning Trainer minimises `step.loss`.
            task.energy.ranks.unify(network.trained_buffers())
            residual, moved, exported = step.residual(), step.resample(), network.export()
        memory = {"network": exported} if step.is_deep and not step.explodes else {}
        return Outcome(moved, memory, losses, exported, residual=residual, module=step)

    def for_diffusion(self, energy: Energy, start: Start, tolerance: float) -> Scheme:
        has_noise = is_noise(energy.functional)
        return Carried(scheme=self, start=start, tolerance=tolerance, has_noise=has_noise)

    def local_error(self, task: Task, move: Tensor, gradient: Tensor) -> float:
        """From the change in velocity. That in the force would mislead where F has a kink."""
        if task.previous is None:
            return super().local_error(task, move, gradient)
        change = unless_held(task, move / task.tau - task.previous.velocity.to(move), gradient)
        return task.tau**2 / (task.tau + task.previous.tau) * rms(change)

    @abstractmethod
    def module(self, task: Task) -> "NeuralStep":
        """The step's LightningModule."""

    def suited_to(self, energy: Energy, scales: Scales, trainer: TrainerSettings) -> Self:
        needs_adam = self.training.is_stochastic or trainer.precision != "32-true"
        network = chosen_network(self.network, energy, scales, needs_adam)
        return self.model_copy(update={"network": network})

    def network_bytes(self, scales: Scales) -> int:
        return torch.float32.itemsize * self.network.parameter_count(scales)

    def _built(
        self, default: type[Module], task: Task, x: Tensor, tau: float, **options: Any
    ) -> Module:
        """An instance of the user's subclass of `default`, or else of that class."""
        kind = getattr(self.step_class, "func", self.step_class)  # It may be a partial.
        is_unrelated = isinstance(kind, type) and not issubclass(kind, default)
        arguments = task.energy, x, tau, self.network, self.training
        build: Callable[..., Any] = self.step_class or default
        step = None if is_unrelated else build(*arguments, task=task, **options)
        if not isinstance(step, default):
            raise SettingError("scheme.step", f" must be a subclass of rf.{default.__name__}.")
        return step
