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
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.profilers import AdvancedProfiler, PyTorchProfiler, SimpleProfiler
from lightning.pytorch.strategies import DDPStrategy

from rieszflow.core.errors import InputError
from rieszflow.core.trainer import TrainerSettings
from rieszflow.networks.layers import tensors_of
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
    if len(module.losses) != module.updates and not trainer.should_stop:
        raise RuntimeError(f"Lightning ran {len(module.losses)} of {module.updates} updates.")
    losses = module.ranks.sum(torch.stack(module.losses)).tolist() if module.losses else []
    return tuple(map(module.to_energy, losses))


def show(module: TrainedStep) -> None:
    """Lets callbacks and the profiler see a step that needs no training, as one batch."""
    if module.task.hardware.callbacks or module.task.hardware.profiler:
        watched = copy.copy(module)
        watched.updates, watched.losses, kept = 1, [], tensors_of(module)
        fit(watched)
        module.load_state_dict(kept)


def check_callbacks(settings: TrainerSettings) -> None:
    for callback in settings.callbacks:
        if not isinstance(callback, Callback):
            raise InputError(
                f"callbacks holds {callback!r}: give instances of Lightning's Callback."
            )


def _trainer(module: TrainedStep) -> Trainer:
    settings, device = module.task.hardware, module.task.particles.device
    alone, is_own = module.ranks.size == 1, module.has_own_network
    one_device = 1 if device.type == "cpu" else [device.index]
    shared = DDPStrategy(broadcast_buffers=False, find_unused_parameters=is_own)
    trainer = Trainer(
        accelerator=device.type,
        devices=one_device if alone else settings.processes_per_node,
        num_nodes=1 if alone else settings.num_nodes,
        strategy="auto" if alone else shared,
        # Named, so that Lightning neither probes for MPI nor takes over a SLURM job.
        plugins=[LightningEnvironment() if alone else TorchElasticEnvironment()],
        max_epochs=1,
        use_distributed_sampler=False,
        precision=settings.precision,
        gradient_clip_val=settings.gradient_clip_val,
        gradient_clip_algorithm=settings.gradient_clip_algorithm,
        **_extras(settings, f"{module.stage}_{module.task.number}"),
    )
    # Its SIGTERM handler broadcasts at once, out of step with the other ranks, and has no switch.
    vars(trainer._signal_connector)["register_signal_handlers"] = lambda: None  # noqa: SLF001
    return trainer


def _extras(settings: TrainerSettings, name: str) -> dict[str, Any]:
    """Lightning's conveniences cost time in each update, so they are on only when asked for."""
    # Never the working directory: under SLURM, Lightning loads any hpc_ckpt file that it finds.
    if not settings.callbacks and not settings.profiler:
        return {"barebones": True, "default_root_dir": os.devnull}
    root, profiler = settings.default_root_dir, settings.profiler

    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in settings.callbacks)

    if isinstance(profiler, str):
        profiler = _PROFILERS[profiler](dirpath=root or "lightning_logs", filename=name)
    return {
        "default_root_dir": root or "lightning_logs",
        "callbacks": list(settings.callbacks),
        "profiler": profiler,
        "logger": CSVLogger(root, name="", version=name) if root else False,
        "log_every_n_steps": 1,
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
