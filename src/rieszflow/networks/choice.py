"""What may be given as `network`."""

from typing import Any

from rieszflow.core.imports import imported
from rieszflow.networks.base import Network
from rieszflow.networks.mlp import Mlp
from rieszflow.networks.own import OwnNetwork


def as_network(value: Any) -> Network:
    """From the built-in network's keys, or a module, its class, or a function that makes it."""
    if isinstance(value, Network):
        return value
    if value in ("mlp", "conv"):  # By its public name, as that network lives with the images.
        return Mlp() if value == "mlp" else imported("rieszflow.Conv")()
    if isinstance(value, dict):
        return Mlp(**value)
    if not callable(value):
        raise ValueError("it should be a torch.nn.Module, its class, or the keys of the MLP")
    return OwnNetwork.of(value)


def as_embedding(value: Any) -> OwnNetwork | None:
    if value is None or isinstance(value, OwnNetwork):
        return value
    if not callable(value):
        raise ValueError("it should be a torch.nn.Module, or its class")
    return OwnNetwork.of(value)
