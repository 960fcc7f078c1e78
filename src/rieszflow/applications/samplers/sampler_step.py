"""The one training loop of a sampler's stages and steps: restore the weights, fit, and keep."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.solvers.networks.custom import logging_to
from rieszflow.solvers.task import Outcome, Task
from rieszflow.solvers.training.fit import fit
from rieszflow.solvers.training.settings import Training
from rieszflow.solvers.training.trained_step import TrainedStep


class SamplerStep(TrainedStep):
    """Each rank draws different batches."""

    network: nn.Module
    rate = 3e-3  # Of AdamW, unless the user sets one.
    weight_decay: float

    def __init__(self, task: Task, training: Training, state: GenerativeState, usual: int) -> None:
        super().__init__(task, training, training.iterations or usual)
        self.state = state

    def run(self) -> Outcome:
        self.restore()
        losses = fit(self)
        self.ranks.unify(self.network.buffers())
        return self.keep(losses)

    @abstractmethod
    def restore(self) -> None:
        """Loads the weights that training starts from."""

    @abstractmethod
    def batch_loss(self) -> Tensor:
        """The objective on a new batch."""

    @abstractmethod
    def keep(self, losses: tuple[float, ...]) -> Outcome:
        """Judges the trained weights, and puts into the state what later trainings need."""

    def rate_factor(self, iteration: int) -> float:
        return self.settings.rate_factor(iteration, self.updates)

    def training_step(self, iteration: int) -> Tensor:
        with logging_to(self.log):
            loss = self.batch_loss()
        self.record(loss / self.ranks.size)
        return loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trainer = self.task.hardware
        # A fused optimiser unscales its gradients itself, too late for them to be clipped.
        is_clipped = trainer.gradient_clip_val or self.clipped_norm
        fused = trainer.precision == "32-true" or not is_clipped
        return self.settings.decaying_optimizer(self.network, self.rate, self.weight_decay, fused)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        super().on_train_batch_start(batch, batch_idx)
        factor = self.rate_factor(batch_idx)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = factor * group["peak_lr"]
