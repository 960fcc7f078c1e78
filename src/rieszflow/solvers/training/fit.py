"""Runs one step's module in a Lightning Trainer, quietly and without lasting side effects."""

import contextlib
import gc
import logging
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.loggers.logger import DummyLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, TorchElasticEnvironment
from lightning.pytorch.profilers import AdvancedProfiler, PyTorchProfiler, SimpleProfiler
from lightning.pytorch.strategies import DDPStrategy

from rieszflow.base.errors import InputError
from rieszflow.solvers.fits import Fits
from rieszflow.solvers.networks.custom import can_log
from rieszflow.solvers.trainer_settings import ONE_DEVICE, TrainerSettings
from rieszflow.solvers.training.one_fit import (
    OneEpoch,
    OneFit,
    StepTrainer,
    check_callbacks,
    compares_epochs,
)
from rieszflow.solvers.training.trained_step import TrainedStep

# Never the working directory: under SLURM, Lightning loads any hpc_ckpt file that it finds.
_BARE = {"barebones": True, "default_root_dir": os.devnull}
_PROFILERS = {"simple": SimpleProfiler, "advanced": AdvancedProfiler, "pytorch": PyTorchProfiler}


def fit(module: TrainedStep) -> tuple[float, ...]:
    """Train until the step ends or a callback stops it, and return each update's objective."""
    if module.is_solved and not _is_watched(module):  # A Trainer would take longer than the step.
        return ()
    device, fits = module.task.particles.device, module.task.fits
    with _quiet(), _keyboard_interrupts(), torch.enable_grad():
        trainer = _trainer(module)
        trainer.fit(module.train())
    module.to(device)  # Lightning leaves it on the CPU.
    fits.updates, fits.epochs = fits.updates + len(module.losses), fits.epochs + 1
    # A Trainer has reference cycles. Without a collection now, it would keep the step's tensors
    # until Python's next full one, which may be hundreds of steps away.
    module.trainer = None
    del trainer
    gc.collect(1)
    if module.is_solved or not module.losses:
        return ()
    return tuple(module.ranks.sum(torch.stack(module.losses)).tolist())


def _trainer(module: TrainedStep) -> Trainer:
    settings, device = module.task.hardware, module.task.particles.device
    factory, alone = settings.factory, module.ranks.size == 1
    if factory and getattr(factory, "func", factory) is not Trainer:
        return _made_by(factory, settings)
    given = dict(getattr(factory, "keywords", {}))  # Those of a `partial` go on top of ours.
    callbacks = given.pop("callbacks", None) or []
    callbacks = [
        *settings.callbacks,
        *([callbacks] if isinstance(callbacks, Callback) else callbacks),
    ]
    check_callbacks(callbacks)
    one_device = 1 if device.type == "cpu" else [device.index]
    ddp = DDPStrategy(broadcast_buffers=False, find_unused_parameters=module.has_user_code)
    ours: dict[str, Any] = {
        "accelerator": device.type,
        "devices": one_device if alone else settings.processes_per_node,
        "num_nodes": 1 if alone else settings.num_nodes,
        "strategy": "auto" if alone else ddp,
        # Named, so that Lightning neither probes for MPI nor takes over a SLURM job.
        "plugins": [LightningEnvironment() if alone else TorchElasticEnvironment()],
        "max_epochs": 1,
        "use_distributed_sampler": False,
        "precision": settings.precision,
        "gradient_clip_val": settings.gradient_clip_val or module.clipped_norm,
        "gradient_clip_algorithm": settings.gradient_clip_algorithm
        if settings.gradient_clip_val
        else "norm",
    }
    fits = module.task.fits
    if alone and not _is_watched(module):
        return _reused(fits, ours | _BARE)
    extras = (
        _BARE if given.get("barebones") or not _is_watched(module) else _extras(module, callbacks)
    )
    trainer, fits.idle_trainer = StepTrainer(fits, **ours | extras | given), None
    if factory and trainer.world_size > 1:
        raise InputError(ONE_DEVICE)
    return trainer


def _reused(fits: Fits, options: dict[str, Any]) -> Trainer:
    """Making a Trainer takes as long as a small step, so one without extras serves many."""
    key = {name: value for name, value in options.items() if name != "plugins"}
    if not fits.idle_trainer or fits.idle_trainer[0] != key:
        endless = {"max_epochs": -1, "callbacks": [OneEpoch()]}
        fits.idle_trainer = key, StepTrainer(fits, **options | endless)
    return fits.idle_trainer[1]


def _made_by(factory: Callable[[], Any], settings: TrainerSettings) -> Trainer:
    """The user's own Trainer, just as it is."""
    if settings.callbacks:
        raise InputError(
            "callbacks cannot join a Trainer that your function makes: give them there."
        )
    trainer = factory()
    if not isinstance(trainer, Trainer) or trainer.state.fn is not None:
        raise InputError("The function given as trainer must return a new Trainer in each call.")
    if trainer.world_size > 1:
        raise InputError(ONE_DEVICE)
    return trainer


def _is_watched(module: TrainedStep) -> bool:
    """Whether any of the user's code takes part in the Trainer's hooks."""
    settings = module.task.hardware
    may_log = module.has_user_code and any(map(can_log, [*module.modules()][1:]))
    may_log |= module.is_customised
    return bool(settings.callbacks or settings.profiler or settings.factory or may_log)


def _extras(module: TrainedStep, callbacks: list[Callback]) -> dict[str, Any]:
    """Lightning's conveniences cost time in each update, so they are on only when asked for."""
    settings, fits = module.task.hardware, module.task.fits
    name, root = f"{module.stage}_{module.task.number}", settings.default_root_dir
    folder, profiler = root or "lightning_logs", settings.profiler
    callbacks = [c for c in callbacks if module.stage == "step" or not compares_epochs(c)]
    csv_logger = [CSVLogger(root, name="", version=name)] if root else []

    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    if isinstance(profiler, str):
        profiler = _PROFILERS[profiler](dirpath=folder, filename=name)
    return {
        "default_root_dir": folder,
        "callbacks": [OneFit(fits, callbacks), *callbacks],
        "profiler": profiler,
        "logger": [*fits.loggers, DummyLogger(), *csv_logger],  # Some callbacks need one.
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
def _keyboard_interrupts() -> Iterator[None]:
    """Undoes that Lightning turns Ctrl-C into an exit, and ignores the next one."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as error:
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        raise KeyboardInterrupt from None
