"""What may be given as `network`."""

from typing import Any

from rieszflow.images.conv import Conv
from rieszflow.networks.base import Network
from rieszflow.networks.mlp import Mlp
from rieszflow.networks.own import OwnNetwork

_NAMED = {"mlp": Mlp(), "conv": Conv()}


def as_network(value: Any) -> Network:
    """From the built-in network's keys, or a module, its class, or a function that makes it."""
    if isinstance(value, Network):
        return value
    if isinstance(value, str) and value in _NAMED:
        return _NAMED[value]
    if isinstance(value, dict):
        return Mlp(**value)
    if not callable(value):
        raise ValueError(
            "it should be a torch.nn.Module, its class, or the built-in network's keys"
        )
    return OwnNetwork.of(value)


def as_embedding(value: Any) -> OwnNetwork | None:
    if value is None or isinstance(value, OwnNetwork):
        return value
    if not callable(value):
        raise ValueError("it should be a torch.nn.Module, or its class")
    return OwnNetwork.of(value)
