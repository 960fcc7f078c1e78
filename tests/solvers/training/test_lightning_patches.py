"""Each patch still finds what it changes. One that fails here has become idle in a new release."""

import signal
from unittest.mock import Mock, patch

import torch
from lightning.fabric.utilities import registry
from lightning.pytorch import Callback, LightningModule

import rieszflow as rf
from rieszflow.solvers.training.lightning_patches import skip_gpu_check

SCHEME = rf.Backward(training={"iterations": 1, "first_iterations": 1})


def test_installed_callbacks_take_part_in_each_step_without_a_new_search():
    steps = []

    class Installed(Callback):
        def on_train_start(self, trainer, module):
            steps.append(module.task.number)

    plugin, before = Mock(load=lambda: Installed), registry.entry_points
    with patch("rieszflow.solvers.training.lightning_patches._entry_points", lambda _: [plugin]):
        rf.flow(None, SCHEME, 5, t_end=0.1)
    assert steps == [1, 2] and registry.entry_points is before


def test_lightning_takes_no_signal():
    handlers = []

    class Look(Callback):
        def on_train_start(self, trainer, module):
            handlers.append(signal.getsignal(signal.SIGTERM))

    rf.flow(None, SCHEME, 5, t_end=0.05, callbacks=[Look()])
    assert handlers == [signal.getsignal(signal.SIGTERM)]


def test_an_update_asks_for_no_gpu():
    (weight := torch.ones(1, requires_grad=True)).sum().backward()
    skip_gpu_check(optimizer := torch.optim.Adam([weight]))
    with patch("torch.accelerator.current_accelerator") as asked:
        optimizer.step()
    assert not asked.called


def test_the_running_hook_is_still_noted_under_that_name():
    assert "_current_fx_name" in vars(LightningModule())
