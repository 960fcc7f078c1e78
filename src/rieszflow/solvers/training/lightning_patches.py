"""The two places where correctness needs a private name of Lightning's, as it has no hook there.

In a release without that name each does nothing, and a test fails.
"""

from lightning.pytorch import Trainer


def leave_signals_alone(trainer: Trainer) -> None:
    """Lightning's SIGTERM handler broadcasts at once, out of step with the other ranks."""
    connector = getattr(trainer, "_signal_connector", None)
    if connector is not None and hasattr(connector, "register_signal_handlers"):
        connector.register_signal_handlers = lambda: None


def log_from_update(trainer: Trainer, update: int) -> None:
    """Sets the step that loggers are told, as loading a checkpoint would."""
    trainer.fit_loop.epoch_loop.on_load_checkpoint({"_batches_that_stepped": update})
