"""What every step that trains has in common, as a LightningModule."""

from abc import abstractmethod
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from rieszflow.schemes.base import Task
from rieszflow.schemes.training import Training


class TrainedStep(LightningModule):
    """One epoch of `updates` batches, each of which the step draws itself."""

    # A user's network may leave some of its parameters unused, which DDP must be told.
    has_own_network = False
    stage = "step"  # With the task's number, it names the folder of its logs.

    def __init__(self, task: Task, training: Training, updates: int) -> None:
        super().__init__()
        self.task, self.ranks = task, task.energy.ranks
        self.settings, self.updates, self.losses = training, updates, list[Tensor]()

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "_current_fx_name":  # Lightning sets it dozens of times an update.
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)

    @abstractmethod
    def share(self, iteration: int) -> Tensor:
        """This rank's share of the objective on a new batch."""

    @abstractmethod
    def optimizer(self, fused: bool) -> torch.optim.Optimizer:
        """Each group has a `peak_lr`."""

    def rate_factor(self, iteration: int) -> float:
        return self.settings.rate_factor(iteration, self.updates)

    def to_energy(self, loss: float) -> float:
        """A loss in the paper's units."""
        return loss

    def training_step(self, iteration: int) -> Tensor:
        share = self.share(iteration)
        self.losses.append(share.detach())
        if not self.trainer.barebones:
            self.log("loss", self.to_energy(float(self.ranks.sum(self.losses[-1]))), batch_size=1)
        return share * self.ranks.size  # DDP averages the ranks' gradients.

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trainer = self.task.hardware
        # Under mixed precision Lightning cannot clip the gradients of a fused optimiser.
        optimizer = self.optimizer(trainer.precision == "32-true" or not trainer.gradient_clip_val)
        if self.device.type == "cpu":  # Else torch looks for a GPU's driver in every update.
            vars(optimizer)["_accelerator_graph_capture_health_check"] = lambda: None
        return optimizer

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        self.task.heartbeat()
        factor = self.rate_factor(batch_idx)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = factor * group["peak_lr"]
