"""What every step that trains has in common, as a LightningModule."""

from abc import abstractmethod
from typing import Any

import torch
from torch import Tensor

from rieszflow.networks.own import logging_to
from rieszflow.schemes.base import Task
from rieszflow.schemes.lightning_patches import QuickHooks, skip_gpu_check
from rieszflow.schemes.training import Training

_UPDATES_PER_WAIT = 10  # A GPU runs so far ahead of the host, unless callbacks watch each update.


class TrainedStep(QuickHooks):
    """One epoch of `updates` batches, each of which the step draws itself."""

    # A user's network may leave some of its parameters unused, which DDP must be told.
    has_own_network = False
    stage = "step"  # With the task's number, it names the folder of its logs.
    clipped_norm: float | None = None  # Of the gradient, unless the user sets another.

    def __init__(self, task: Task, training: Training, updates: int) -> None:
        super().__init__()
        self.task, self.ranks = task, task.energy.ranks
        self.settings, self.updates, self.losses = training, updates, list[Tensor]()
        usual = 1 if task.hardware.callbacks else _UPDATES_PER_WAIT
        self.log_interval = task.hardware.log_every_n_steps or usual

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
        with logging_to(self.log):
            share = self.share(iteration)
        self.losses.append(share.detach())
        is_due = (self.trainer.global_step + 1) % self.log_interval == 0
        if is_due or not self.trainer.barebones:
            loss = self.to_energy(float(self.ranks.sum(self.losses[-1])))
            if not self.trainer.barebones:
                self.log("loss", loss, batch_size=1, prog_bar=True)
            if is_due:
                name = "inner" if self.stage == "step" else self.stage
                self.task.fits.log({f"{name}/loss": loss}, self.trainer.global_step + 1)
        # DDP averages the ranks' gradients.
        return share * self.ranks.size if self.ranks.size > 1 else share

    def configure_optimizers(self) -> torch.optim.Optimizer:
        trainer = self.task.hardware
        # A fused optimiser unscales its gradients itself, too late for them to be clipped.
        is_clipped = trainer.gradient_clip_val or self.clipped_norm
        optimizer = self.optimizer(trainer.precision == "32-true" or not is_clipped)
        if self.device.type == "cpu":
            skip_gpu_check(optimizer)
        return optimizer

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        # Ranks vote at a heartbeat, for which they wait for their GPUs.
        if self.ranks.size == 1 or self.device.type == "cpu" or batch_idx % _UPDATES_PER_WAIT == 0:
            self.task.heartbeat()
        factor = self.rate_factor(batch_idx)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = factor * group["peak_lr"]
