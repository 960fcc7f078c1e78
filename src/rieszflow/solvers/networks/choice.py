"""What may be given as `network`."""

from typing import Any

import torch

from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.conv import Conv
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.networks.local import Local
from rieszflow.solvers.networks.mlp import Mlp
from rieszflow.solvers.networks.smooth import SmoothTransport
from rieszflow.solvers.scales import Scales


class Auto(Network):
    """`network=auto`, which `chosen_network` replaces. A diffusion keeps it, and gets its own."""

    name = "smooth"

    def fresh(self, scales: Scales, splits: bool, generator: torch.Generator) -> Transport:
        return SmoothTransport(scales.dim)

    def restored(self, exported: dict[str, Any]) -> Transport:
        if "gates" not in (layout := exported["layout"]):
            return (Mlp() if "depth" in layout else Local()).restored(exported)
        network = SmoothTransport(**layout)
        network.load_state_dict(exported["tensors"])
        return network

    def parameter_count(self, scales: Scales) -> int:
        return (scales.dim + 1) * scales.dim  # The affine part: each step adds its own gates.


def as_network(value: Any) -> Network:
    """From a name, the MLP's keys, or a module, its class, or a function that makes it."""
    if isinstance(value, Network):
        return value
    if value in (None, "auto", "mlp", "local", "conv"):
        return {"mlp": Mlp, "local": Local, "conv": Conv}.get(value, Auto)()
    if isinstance(value, dict):
        keys = {k: v for k, v in value.items() if v is not None or k not in Mlp.model_fields}
        return Mlp(**keys) if keys else Auto()
    if not callable(value):
        raise ValueError(
            "it should be mlp or its keys, local, conv, or a torch.nn.Module or its class"
        )
    return UserNetwork.of(value)


def as_embedding(value: Any) -> UserNetwork | None:
    if value is None or isinstance(value, UserNetwork):
        return value
    if not callable(value):
        raise ValueError("it should be a torch.nn.Module, or its class")
    return UserNetwork.of(value)
