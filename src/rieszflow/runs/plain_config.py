"""Turns a config that holds Python objects into one of plain types, which can be stored."""

import os
from dataclasses import fields, is_dataclass
from numbers import Integral, Real
from typing import Any

from rieszflow.base.imports import path_of
from rieszflow.base.kernels import Kernel
from rieszflow.base.settings import Settings
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.networks.mlp import Mlp

MISSING = "_missing_"
"""The key of a node that stands for an object which cannot be stored, and names it."""


def described(value: Any, paths: bool = True) -> Any:
    """With `paths`, a function or class stands as its dotted path, as its setting takes one."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, dict):
        return {str(key): described(item, paths) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [described(item, paths) for item in value]
    if isinstance(value, Auto):
        return dict.fromkeys(Mlp.model_fields)
    if isinstance(value, Mlp):
        return value.model_dump()
    if isinstance(value, UserNetwork):
        path = path_of(value.module) if isinstance(value.module, type) else None
        return _node(path, described(value.arguments, paths=False), value.module)
    if isinstance(value, Kernel) and is_dataclass(value):
        arguments = {own.name: getattr(value, own.name) for own in fields(value)}
        return _node(path_of(type(value)), described(arguments), value)
    if isinstance(value, Settings):
        stored = {name: own for name, own in type(value).model_fields.items() if not own.exclude}
        arguments = {own.alias or name: getattr(value, name) for name, own in stored.items()}
        return _node(path_of(type(value)), described(arguments), value)
    return (paths and path_of(value)) or _node(None, {}, value)


def agree(one: Any, other: Any) -> bool:
    """Whether two descriptions may be of the same thing. One that is missing may be of any."""
    if any(isinstance(node, dict) and MISSING in node for node in (one, other)):
        return True
    if isinstance(one, dict) and isinstance(other, dict):
        return all(agree(one[key], other[key]) for key in one.keys() & other.keys())
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(agree, one, other))
    if isinstance(one, str) and isinstance(other, str):  # A module may have been renamed since.
        return one.rpartition(".")[2] == other.rpartition(".")[2]
    return bool(one == other)


def _node(path: str | None, arguments: dict[str, Any], value: Any) -> dict[str, Any]:
    if path is None:
        return {MISSING: getattr(value, "__qualname__", type(value).__name__)}
    return {"_target_": path, **arguments}
