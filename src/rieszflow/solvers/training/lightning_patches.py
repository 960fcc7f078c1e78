"""All that rieszflow changes within Lightning and torch's optimisers, where they have no hook.

Each does nothing in a release that lacks the name that it needs, and a test then fails.
"""

import contextlib
import functools
from importlib.metadata import entry_points
from typing import Any
from unittest.mock import patch

import torch
from lightning.fabric.utilities import registry
from lightning.pytorch import LightningModule, Trainer

_entry_points = functools.cache(entry_points)


def remembering_plugins() -> contextlib.AbstractContextManager[Any]:
    """Each new Trainer would search all installed packages for callbacks, for 10 to 30 ms."""
    return patch.object(registry, "entry_points", _entry_points, create=True)


def leave_signals_alone(trainer: Trainer) -> None:
    """Its SIGTERM handler broadcasts at once, out of step with the other ranks."""
    _silence(getattr(trainer, "_signal_connector", None), "register_signal_handlers")


def log_from_update(trainer: Trainer, update: int) -> None:
    """Sets the step that loggers are told, as a checkpoint would."""
    trainer.fit_loop.epoch_loop.on_load_checkpoint({"_batches_that_stepped": update})


def skip_gpu_check(optimizer: torch.optim.Optimizer) -> None:
    """Also on the CPU, torch looks for a GPU's driver in every update."""
    _silence(optimizer, "_accelerator_graph_capture_health_check")


class QuickHooks(LightningModule):
    """Lightning notes the running hook dozens of times an update, which torch would inspect."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "_current_fx_name":
            vars(self)[name] = value
        else:
            super().__setattr__(name, value)


def _silence(owner: object, method: str) -> None:
    if hasattr(owner, method):
        vars(owner)[method] = lambda: None
