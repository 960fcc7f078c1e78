"""Makes a step's Trainer one epoch of a single long fit, as callbacks and loggers expect."""

from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import (
    BatchSizeFinder,
    Checkpoint,
    EarlyStopping,
    LearningRateFinder,
    StochasticWeightAveraging,
    Timer,
)

from rieszflow.base.errors import InputError
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.training.lightning_patches import (
    leave_signals_alone,
    log_from_update,
)

_REFUSED = {
    BatchSizeFinder: "set training.batch_size",
    LearningRateFinder: "sweep training.learning_rate",
    StochasticWeightAveraging: "use WeightAveraging",
}


class StepTrainer(Trainer):
    """Its counters go on from those of the run's earlier Trainers, and the run handles signals."""

    def __init__(self, fits: Fits, **options: Any) -> None:
        self._earlier_updates, self._earlier_epochs = fits.updates, fits.epochs
        super().__init__(**options)
        log_from_update(self, fits.updates)
        leave_signals_alone(self)

    @property
    def global_step(self) -> int:
        return self._earlier_updates + super().global_step

    @property
    def current_epoch(self) -> int:
        return self._earlier_epochs + super().current_epoch


class OneEpoch(Callback):
    """Ends each fit after an epoch. With `max_epochs=1`, a second fit would train nothing."""

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop = True

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop = False


class OneFit(Callback):
    """Carries metrics, timers and the wish to stop between Trainers. It is the first callback."""

    def __init__(self, fits: Fits, callbacks: list[Callback]) -> None:
        self._fits, self._timers = fits, [c for c in callbacks if isinstance(c, Timer)]

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        latest = {k: torch.tensor(v) for k, v in self._fits.metrics.items() if k != "step"}
        trainer.callback_metrics.update(latest)
        for timer in self._timers:
            timer.load_state_dict({"time_elapsed": {"train": self._fits.seconds}})

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop = False  # So far it meant this step. From here on it means the flow.

    def teardown(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        should_stop = trainer.should_stop
        for timer in self._timers:
            self._fits.seconds, left = timer.time_elapsed(), timer.time_remaining()
            should_stop |= left is not None and left <= 0
        self._fits.should_stop |= trainer.strategy.reduce_boolean_decision(should_stop, all=False)
        # The run finalises its loggers itself, once.
        trainer.loggers = [log for log in trainer.loggers if log not in self._fits.loggers]


def compares_epochs(callback: Callback) -> bool:
    """Such a callback must not see a stage's rounds, whose loss is another than the steps'."""
    monitors = isinstance(callback, Checkpoint) and getattr(callback, "monitor", None)
    return isinstance(callback, EarlyStopping) or bool(monitors)


def check_callbacks(callbacks: list[Any]) -> None:
    for callback in callbacks:
        if not isinstance(callback, Callback):
            raise InputError(
                f"callbacks holds {callback!r}: give instances of Lightning's Callback."
            )
        for kind, remedy in _REFUSED.items():
            if isinstance(callback, kind):
                raise InputError(
                    f"{kind.__name__} needs one model for all epochs, but each step has its own: "
                    f"{remedy}."
                )
