"""What every step that trains has in common, as a LightningModule."""

from functools import cached_property
from typing import Any

from lightning.pytorch import LightningModule
from torch import Tensor

from rieszflow.solvers.task import Task
from rieszflow.solvers.training.settings import Training

_UPDATES_PER_WAIT = 10  # The host waits for a GPU only this often, unless there are callbacks.


class TrainedStep(LightningModule):
    """One epoch of at most `updates` batches, each of which the step draws itself."""

    # A user's code may leave some of the parameters unused, which DDP must be told.
    has_user_code = False
    is_solved = False  # Whether its initial guess is known to be the minimiser.
    stage = "step"  # With the task's number, it names the folder of its logs.
    clipped_norm: float | None = None  # Of the gradient, unless the user sets another.

    def __init__(self, task: Task, training: Training, updates: int) -> None:
        super().__init__()
        self.task, self.ranks = task, task.energy.ranks
        self.settings, self.updates, self.losses = training, updates, list[Tensor]()
        usual = 1 if task.hardware.callbacks else _UPDATES_PER_WAIT
        self.log_interval = task.hardware.log_every_n_steps or usual

    @cached_property
    def is_customised(self) -> bool:
        """Whether a user's subclass defines any method, which may change the loss or log."""
        theirs = (kind for kind in type(self).__mro__ if kind not in LightningModule.__mro__)
        theirs = (kind for kind in theirs if not kind.__module__.startswith("rieszflow."))
        return any(callable(value) for kind in theirs for value in vars(kind).values())

    def train_dataloader(self) -> range:
        return range(self.updates)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        # At a heartbeat ranks agree whether to stop, for which each must wait for its GPU.
        if self.ranks.size == 1 or self.device.type == "cpu" or batch_idx % _UPDATES_PER_WAIT == 0:
            self.task.heartbeat()

    def record(self, part: Tensor) -> None:
        """Keeps and logs this rank's part of an update's loss."""
        self.losses.append(part.detach())
        update = self.task.fits.updates + len(self.losses)  # Counted over the whole run.
        is_due = update % self.log_interval == 0
        if is_due or not self.trainer.barebones:
            loss = float(self.ranks.sum(self.losses[-1]))
            if not self.trainer.barebones:
                self.log("loss", loss, batch_size=1, prog_bar=True)
            if is_due:
                name = "inner" if self.stage == "step" else self.stage
                self.task.fits.log({f"{name}/loss": loss}, update)
