"""The `logger` group: W&B's keys, a Lightning logger or its node, or a list of these."""

import contextlib
import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rieszflow.base.errors import SettingError
from rieszflow.base.imports import extra, trusting
from rieszflow.base.settings import notices
from rieszflow.runs.config_objects import class_of, construct, is_missing
from rieszflow.runs.observers.dashboard import Wandb
from rieszflow.runs.plain_config import MISSING

_NAMED: dict[str, dict[str, Any]] = {
    "wandb": Wandb().model_dump(),
    "csv": {"_target_": "lightning.pytorch.loggers.CSVLogger", "save_dir": None, "name": "csv"},
    "tensorboard": {
        "_target_": "lightning.pytorch.loggers.TensorBoardLogger",
        "save_dir": None,
        "name": "tensorboard",
        "version": "",
        "default_hp_metric": False,
    },
}


def logger_group(logger: Any) -> Any:
    """From the argument `logger` of Python's functions."""
    if isinstance(logger, list | tuple):
        return [group for own in logger if (group := logger_group(own)) is not None]
    if isinstance(logger, Mapping):
        return {**({} if "_target_" in logger else _NAMED["wandb"]), **logger}
    if hasattr(logger, "log_metrics") and not isinstance(logger, type):
        return logger
    if logger not in (None, False, True, "none", *_NAMED):
        choices = f"{', '.join(map(repr, _NAMED))}, W&B's keys, or a Lightning logger"
        raise SettingError("logger", f"={logger!r} is not allowed: choose {choices}.")
    return None if logger in (None, False, "none") else dict(_NAMED.get(logger, _NAMED["wandb"]))


def wandb_node(group: Any) -> dict[str, Any] | None:
    return next(filter(_is_wandb, _members(group)), None)


def wandb_settings(group: Any) -> Wandb | None:
    return None if (node := wandb_node(group)) is None else construct(Wandb, node, "logger")


def lightning_loggers(group: Any, folder: Path | None, trust: bool) -> list[Any]:
    loggers = []
    for node in _members(group):
        if is_missing(node):
            notices.warning(f"The logger {node[MISSING]} was not stored, and is left out.")
        elif not isinstance(node, dict):
            loggers.append(node)
        elif not _is_wandb(node):
            with trusting(trust or node in _NAMED.values()):
                loggers.append(_built(node, folder))
    return loggers


@contextlib.contextmanager
def finalising(loggers: list[Any], config: dict[str, Any]) -> Iterator[None]:
    status = "failed"
    if loggers:
        from lightning.pytorch.utilities import rank_zero_only

        # Only our first rank gets here. Lightning guesses its own from variables such as
        # SLURM_PROCID until a Trainer sets it like this, and elsewhere its loggers stay silent.
        rank_zero_only.rank = 0  # type: ignore[attr-defined]
    try:
        for logger in loggers:
            logger.log_hyperparams(config)
        yield
        status = "success"
    finally:
        for logger in loggers:
            logger.finalize(status)


def _members(group: Any) -> list[Any]:
    return group if isinstance(group, list) else [] if group is None else [group]


def _is_wandb(node: Any) -> bool:
    return isinstance(node, dict) and not {"_target_", MISSING} & node.keys()


def _built(node: dict[str, Any], folder: Path | None) -> Any:
    from lightning.pytorch.loggers import Logger

    if node["_target_"] == _NAMED["tensorboard"]["_target_"]:
        extra("tensorboard", "tensorboard")
    kind = class_of(node, "logger", Logger, "a Lightning logger")
    arguments = {key: value for key, value in node.items() if key != "_target_"}
    if "save_dir" in inspect.signature(kind).parameters and not arguments.get("save_dir"):
        arguments["save_dir"] = str(folder or "lightning_logs")
    return construct(kind, arguments, "logger")
