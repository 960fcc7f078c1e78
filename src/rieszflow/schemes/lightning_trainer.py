"""Runs one step's module in a Lightning Trainer, quietly and without lasting side effects."""

import contextlib
import copy
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.profilers import AdvancedProfiler, PyTorchProfiler, SimpleProfiler
from lightning.pytorch.strategies import DDPStrategy

from rieszflow.networks.layers import tensors_of
from rieszflow.networks.own import can_log
from rieszflow.schemes.one_fit import OneFit, Relay, StepTrainer, compares_epochs
from rieszflow.schemes.trained_step import TrainedStep

_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}


def fit(module: TrainedStep) -> tuple[float, ...]:
    """Train until the step ends or a callback stops it, and return each update's objective."""
    device = module.task.particles.device
    with _quiet(), _own_signals(), torch.enable_grad():
        # A Trainer that has reached its limit trains nothing, so each step gets a new one.
        trainer = _trainer(module)
        trainer.fit(module.train(), range(module.updates))
    module.to(device)  # Lightning leaves it on the CPU.
    fits = module.task.fits
    fits.updates, fits.epochs = trainer.global_step, trainer.current_epoch
    losses = module.ranks.sum(torch.stack(module.losses)).tolist() if module.losses else []
    return tuple(map(module.to_energy, losses))


def show(module: TrainedStep) -> None:
    """Lets callbacks and the profiler see a step that needs no training, as one batch."""
    if _is_watched(module):
        watched = copy.copy(module)
        watched.updates, watched.losses, kept = 1, [], tensors_of(module)
        fit(watched)
        module.load_state_dict(kept)


def _trainer(module: TrainedStep) -> Trainer:
    settings, device = module.task.hardware, module.task.particles.device
    alone, is_own = module.ranks.size == 1, module.has_own_network
    one_device = 1 if device.type == "cpu" else [device.index]
    shared = DDPStrategy(broadcast_buffers=False, find_unused_parameters=is_own)
    return StepTrainer(
        module.task.fits,
        accelerator=device.type,
        devices=one_device if alone else settings.processes_per_node,
        num_nodes=1 if alone else settings.num_nodes,
        strategy="auto" if alone else shared,
        # Named, so that Lightning neither probes for MPI nor takes over a SLURM job.
        plugins=[LightningEnvironment() if alone else TorchElasticEnvironment()],
        max_epochs=1,
        use_distributed_sampler=False,
        precision=settings.precision,
        gradient_clip_val=settings.gradient_clip_val or module.clipped_norm,
        gradient_clip_algorithm=settings.gradient_clip_algorithm
        if settings.gradient_clip_val
        else "norm",
        **_extras(module),
    )


def _is_watched(module: TrainedStep) -> bool:
    settings = module.task.hardware
    may_log = module.has_own_network and any(map(can_log, [*module.modules()][1:]))
    return bool(settings.callbacks or settings.profiler or may_log)


def _extras(module: TrainedStep) -> dict[str, Any]:
    """Lightning's conveniences cost time in each update, so they are on only when asked for."""
    # Never the working directory: under SLURM, Lightning loads any hpc_ckpt file that it finds.
    if not _is_watched(module):
        return {"barebones": True, "default_root_dir": os.devnull}
    settings, fits = module.task.hardware, module.task.fits
    name, root = f"{module.stage}_{module.task.number}", settings.default_root_dir
    folder, profiler = root or "lightning_logs", settings.profiler
    callbacks = [c for c in settings.callbacks if module.stage == "step" or not compares_epochs(c)]
    own_table = [CSVLogger(root, name="", version=name)] if root else []

    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    if isinstance(profiler, str):
        profiler = _PROFILERS[profiler](dirpath=folder, filename=name)
    return {
        "default_root_dir": folder,
        "callbacks": [OneFit(fits, callbacks), *callbacks],
        "profiler": profiler,
        "logger": [*fits.loggers, Relay(fits, folder), *own_table],
        "log_every_n_steps": module.log_interval,
        "enable_checkpointing": has(Checkpoint),
        "enable_progress_bar": has(ProgressBar),
        "enable_model_summary": has(ModelSummary),
    }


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
