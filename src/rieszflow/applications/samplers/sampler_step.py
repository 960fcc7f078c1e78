"""What the LightningModules of a sampler's stages and steps have in common."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from rieszflow.solvers.networks.custom import logging_to
from rieszflow.solvers.training.trained_step import TrainedStep


class SamplerStep(TrainedStep):
    """Each rank draws batches of its own."""

    @abstractmethod
    def share(self, iteration: int) -> Tensor:
        """This rank's share of the objective on a new batch."""

    @abstractmethod
    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        """Each group has a `peak_lr`."""

    def rate_factor(self, iteration: int) -> float:
        return self.settings.rate_factor(iteration, self.updates)

    def training_step(self, iteration: int) -> Tensor:
        with logging_to(self.log):
            share = self.share(iteration)
        self.record(share)
        # DDP averages the ranks' gradients.
        return share * self.ranks.size if self.ranks.size > 1 else share

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trainer = self.task.hardware
        # A fused optimiser unscales its gradients itself, too late for them to be clipped.
        is_clipped = trainer.gradient_clip_val or self.clipped_norm
        return self.optimizer(trainer.precision == "32-true" or not is_clipped)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        super().on_train_batch_start(batch, batch_idx)
        factor = self.rate_factor(batch_idx)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = factor * group["peak_lr"]
