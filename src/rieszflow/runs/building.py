"""Turns a resolved config into checked objects."""

from typing import Any

from hydra.utils import get_object

from rieszflow.core.errors import SettingError
from rieszflow.core.hardware import Hardware
from rieszflow.core.kernels import Riesz
from rieszflow.core.settings import Settings, unknown_key
from rieszflow.engine.problem import Request, Sums
from rieszflow.networks.mlp import Network
from rieszflow.observers.dashboard import Wandb
from rieszflow.schemes.neural import NeuralScheme
from rieszflow.schemes.training import Training

_PROGRAM_KEYS = ("r", "resume", "progress", "logger", "network", "training")


def build_request(config: dict[str, Any]) -> Request:
    for key in config.keys() - {*Request.model_fields, *_PROGRAM_KEYS}:
        raise unknown_key(key, [*Request.model_fields, *_PROGRAM_KEYS])
    Riesz(config["r"])  # So that the message names the key that the user typed.
    values = {key: _built(value, key) for key, value in config.items() if key not in _PROGRAM_KEYS}
    values["sums"] = _construct(Sums, config["sums"], "sums")
    values["trainer"] = build_hardware(config)
    learning = {
        "network": _construct(Network, config["network"], "network"),
        "training": _construct(Training, config["training"], "training"),
    }
    if isinstance(values["scheme"], NeuralScheme):
        values["scheme"] = values["scheme"].model_copy(update=learning)
    return Request(**values)


def build_hardware(config: dict[str, Any]) -> Hardware:
    return _construct(Hardware, config["trainer"], "trainer")


def build_logger(config: dict[str, Any]) -> Wandb | None:
    return _construct(Wandb, config["logger"], "logger") if config["logger"] else None


def _built(node: Any, key: str) -> Any:
    if isinstance(node, list):
        return [_built(item, f"{key}.{index}") for index, item in enumerate(node)]
    if not isinstance(node, dict):
        return node
    values = {name: _built(value, f"{key}.{name}") for name, value in node.items()}
    if "_target_" not in values:
        return values
    path = values.pop("_target_")
    try:
        kind = get_object(path)
    except (ImportError, ValueError):
        kind = None
    # Only settings are ever constructed, so a config cannot call what it likes.
    if not (isinstance(kind, type) and issubclass(kind, Settings | Riesz)):
        complaint = f"={path} is not one of rieszflow's kinds of class: check it and PYTHONPATH."
        raise SettingError(f"{key}._target_", complaint)
    return _construct(kind, values, key)


def _construct(kind: type[Any], values: Any, key: str) -> Any:
    try:
        return kind(**values)
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.complaint) from None
    except TypeError as error:
        raise SettingError(key, f" cannot be built: {error}.") from None
