"""Runs one step's module in a Lightning Trainer, quietly and without lasting side effects."""

import contextlib
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.strategies import DDPStrategy

from rieszflow.schemes.neural_step import NeuralStep


def fit(module: NeuralStep) -> tuple[float, ...]:
    """Train for the step's iterations, and return the objective at each."""
    iterations, device = module.effort.iterations, module.task.particles.device
    with _quiet(), _own_signals(), torch.enable_grad():
        # A Trainer that has reached its limit trains nothing, so each step gets a new one.
        _trainer(module).fit(module, range(iterations))
    module.to(device)  # Lightning leaves it on the CPU.
    if len(module.losses) != iterations:
        raise RuntimeError(f"Lightning ran {len(module.losses)} of {iterations} iterations.")
    losses = module.ranks.sum(torch.stack(module.losses))
    return tuple(module.to_energy(loss) for loss in losses.tolist())


def _trainer(module: NeuralStep) -> Trainer:
    hardware, device = module.task.hardware, module.task.particles.device
    alone = module.ranks.size == 1
    one_device = 1 if device.type == "cpu" else [device.index]
    trainer = Trainer(
        accelerator=device.type,
        devices=one_device if alone else hardware.processes_per_node,
        num_nodes=1 if alone else hardware.num_nodes,
        strategy="auto" if alone else DDPStrategy(broadcast_buffers=False),
        # Named, so that Lightning neither probes for MPI nor takes over a SLURM job.
        plugins=[LightningEnvironment() if alone else TorchElasticEnvironment()],
        max_epochs=1,
        barebones=True,
        use_distributed_sampler=False,
        # Not the working directory: under SLURM, Lightning loads any hpc_ckpt file that it finds.
        default_root_dir=os.devnull,
    )
    # Its SIGTERM handler broadcasts at once, out of step with the other ranks, and has no switch.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    return trainer


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def _own_signals() -> Iterator[None]:
    """Lightning turns Ctrl-C into an exit, and ignores the next one."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
