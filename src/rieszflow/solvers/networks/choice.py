"""What may be given as `network`."""

from typing import Any

import torch

from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.conv import Conv
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.networks.local import LocalTransport
from rieszflow.solvers.networks.mlp import Mlp
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.scales import Scales


class Auto(Network):
    """`network=auto`: local features, unless another key asks for a deep network."""

    def fresh(self, scales: Scales, atoms: int, generator: torch.Generator) -> Transport:
        return LocalTransport(scales.dim)

    def restored(self, exported: dict[str, Any]) -> Transport:
        if "depth" in exported["layout"]:
            return Mlp().restored(exported)
        kind = SmoothTransport if "gates" in exported["layout"] else LocalTransport
        network = kind(**exported["layout"])
        network.load_state_dict(exported["tensors"])
        return network

    def parameter_count(self, scales: Scales) -> int:
        """Counted in float32: each particle has a float64 centre, weights, and a scale."""
        return scales.n_particles * (3 * scales.dim + 1)


def as_network(value: Any) -> Network:
    """From a name, the MLP's keys, or a module, its class, or a function that makes it."""
    if isinstance(value, Network):
        return value
    if value in (None, "auto"):
        return Auto()
    if value in ("mlp", "conv"):
        return Mlp() if value == "mlp" else Conv()
    if isinstance(value, dict):
        keys = {k: v for k, v in value.items() if v is not None or k not in Mlp.model_fields}
        return Mlp(**keys) if keys else Auto()
    if not callable(value):
        raise ValueError("it should be a torch.nn.Module, its class, or the keys of the MLP")
    return UserNetwork.of(value)


def as_embedding(value: Any) -> UserNetwork | None:
    if value is None or isinstance(value, UserNetwork):
        return value
    if not callable(value):
        raise ValueError("it should be a torch.nn.Module, or its class")
    return UserNetwork.of(value)
