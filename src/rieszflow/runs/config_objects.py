"""Turns a config into checked objects. One from Python may hold objects already."""

from collections.abc import Callable
from typing import Any

from torch import nn

from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.imports import imported
from rieszflow.base.kernels import Kernel
from rieszflow.base.settings import Settings, notices
from rieszflow.runs.plain_config import MISSING
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.networks.choice import as_network
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.schedules import Adaptive, Growing
from rieszflow.solvers.trainer_settings import TrainerSettings

Config = dict[str, Any]

_ARGUMENT_FOR = {"training": "scheme"}  # Of `rieszflow.resume`.


def build_schedule(node: Any) -> Any:
    """None for `auto`, unless one of its keys is set."""
    if not isinstance(schedule := built(node, "schedule"), dict):
        return schedule
    keys = {name: value for name, value in schedule.items() if value is not None}
    kind = Adaptive if "tolerance" in keys else Growing
    return construct(kind, keys, "schedule") if keys else None


def build_trainer(config: Config) -> TrainerSettings:
    values = config["trainer"]
    if is_missing(values.get("profiler")):
        values = values | {"profiler": None}
    if not callable(values.get("factory")):
        values = values | {"factory": None}
    return construct(TrainerSettings, values, "trainer")


def build_network(node: Any, key: str = "network") -> Network:
    _refuse_missing(node, key)
    if not (isinstance(node, dict) and "_target_" in node):
        return construct(lambda: as_network(node), {}, key)
    arguments = {
        name: build_network(value, f"{key}.{name}") if _is_node(value) else value
        for name, value in node.items()
        if name not in ("_target_", "_partial_")
    }
    module = class_of(node, key, nn.Module | Network, "a subclass of torch.nn.Module")
    if issubclass(module, Network):
        return construct(module, arguments, key)
    return UserNetwork(module=module, arguments=arguments)


def build_callbacks(nodes: Any) -> list[Any]:
    callbacks = []
    for name, node in nodes.items() if isinstance(nodes, dict) else enumerate(nodes or ()):
        if is_missing(node):
            notices.warning(f"The callback {node[MISSING]} was not stored, and is left out.")
        elif isinstance(node, dict):
            from lightning.pytorch import Callback

            kind = class_of(node, f"callbacks.{name}", Callback, "a Lightning callback")
            arguments = {key: value for key, value in node.items() if key != "_target_"}
            callbacks.append(construct(kind, arguments, f"callbacks.{name}"))
        elif node is not None:
            callbacks.append(node)
    return callbacks


def built(node: Any, key: str) -> Any:
    if isinstance(node, list):
        return [built(item, f"{key}.{index}") for index, item in enumerate(node)]
    if not isinstance(node, dict) or key == "trainer":
        return node
    _refuse_missing(node, key)
    if key == "scheme.embedding":
        return build_network(node, key)
    values = {name: built(value, f"{key}.{name}") for name, value in node.items()}
    if values.pop("_target_", None) is None:
        return values
    kind = class_of(node, key, Settings | Kernel, "one of rieszflow's kinds of class")
    return construct(kind, values, key)


def class_of(node: Config, key: str, base: Any, description: str) -> type[Any]:
    """Only classes of the expected kind are ever constructed, so a config cannot call anything."""
    path = str(node.get("_target_"))
    try:
        kind = imported(path)
    except InputError:
        raise
    except ValueError as error:
        raise SettingError(f"{key}._target_", f"={path} is not allowed: {error}.") from None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise SettingError(f"{key}._target_", f"={path} is not {description}: choose one that is.")
    return kind


def construct(kind: Callable[..., Any], values: Any, key: str) -> Any:
    try:
        return kind(**values)
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.complaint) from None
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise SettingError(key, f" cannot be built: {error}.") from None


def _is_node(value: Any) -> bool:
    return isinstance(value, dict) and bool({"_target_", MISSING} & value.keys())


def is_missing(node: Any) -> bool:
    return isinstance(node, dict) and MISSING in node


def _refuse_missing(node: Any, key: str) -> None:
    if is_missing(node):
        group = key.split(".")[0]
        call = (
            "rieszflow.load or " * (group in ("network", "domain", "functional", "kernel"))
            + "rieszflow.resume"
        )
        call += ", or as embedding=… to rieszflow.load" * (key == "scheme.embedding")
        raise InputError(
            f"The run's {key} was a Python object that cannot be stored ({node[MISSING]}): give "
            f"it again, as {_ARGUMENT_FOR.get(group, group)}=… to {call}."
        )
