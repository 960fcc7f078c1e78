"""What all generators share: a coder between points and codes, and a stored form."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.autoencoder import Autoencoder
from rieszflow.applications.samplers.networks.coordinates import Coordinates
from rieszflow.applications.samplers.networks.quantile_map import QuantileMap
from rieszflow.applications.tables.rules import Rule
from rieszflow.applications.tables.stored_form import from_stored, to_stored
from rieszflow.base.clouds import draw_evenly, on_host
from rieszflow.solvers.networks.base import Network
from rieszflow.solvers.networks.custom import UserNetwork
from rieszflow.solvers.networks.fingerprint import check_fingerprint, fingerprint
from rieszflow.solvers.networks.layers import load_into, tensors_of

LINEAR = "least squares"  # The start of a conditional generator whose network has gained nothing.


class Layout(NamedTuple):
    """Without `features` of a condition, each of the `components` has a level.

    Images have a `shape`. One that `is_early` is from before format 5, and keeps its samples.
    """

    dim: int
    components: int
    width: int
    depth: int
    features: int = 0
    condition_shape: tuple[int, ...] = ()
    shape: tuple[int, ...] = ()
    channels: int = 0
    knots: int = 0
    start: str = "mixture"
    is_early: bool = False


class UserNetworks(NamedTuple):
    residual: UserNetwork | None
    embedding: UserNetwork | None

    @classmethod
    def of(cls, network: Network, embedding: UserNetwork | None) -> "UserNetworks":
        return cls(network if isinstance(network, UserNetwork) else None, embedding)


class Generator(nn.Module):
    coder: Autoencoder | Coordinates
    quantile_map: QuantileMap | None = None
    rules: Sequence[Rule] = ()
    reads_rows = False  # Whether its context is the observations themselves.

    def __init__(self, layout: Layout, own: UserNetworks) -> None:
        super().__init__()
        self.layout, shape, dim = layout, layout.shape, layout.dim
        self.coder = Autoencoder(shape, layout.channels, dim).float() if shape else Coordinates(dim)

    @property
    def device(self) -> torch.device:
        return self.coder.moments.device

    @abstractmethod
    def codes(self, context: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        """Shape (K · count, d), for K levels or rows of features, or for no condition."""

    def own_networks(self) -> dict[str, tuple[Any, ...]]:
        """Each of the user's modules, with the shapes of its inputs."""
        return {}

    def export(self) -> dict[str, Any]:
        return {
            "layout": self.layout._asdict(),
            "tensors": tensors_of(self),
            "quantile_map": self.quantile_map and self.quantile_map._asdict(),
            "rules": to_stored([*self.rules]),
            "fingerprints": {k: fingerprint(*probed) for k, probed in self.own_networks().items()},
        }

    def load(self, exported: dict[str, Any]) -> None:
        load_into(self, exported["tensors"])
        self.rules = from_stored(exported["rules"], Rule)
        for name, probed in self.own_networks().items():
            check_fingerprint(exported["fingerprints"].get(name), *probed)
        if stored := exported["quantile_map"]:
            self.quantile_map = QuantileMap(**stored)


def drawn_components(
    masses: Tensor, levels: Tensor, wanted: Tensor | None, count: int, rng: torch.Generator
) -> Tensor:
    """`count` for each wanted level, shape (K, count). Each gets its share, to within one."""
    own_masses, own_levels = on_host(masses, levels)
    asked = torch.zeros(1) if wanted is None else wanted.cpu()
    offsets, orders = [], []
    for _ in range(len(asked)):  # In this order, as stored runs keep their samples.
        offsets.append([float(torch.rand((), generator=rng)) or 0.5])
        orders.append(torch.randperm(count, generator=rng))
    shifts, drawn = torch.tensor(offsets, dtype=torch.float64), torch.stack(orders)
    for level in asked.unique():
        shares = own_masses if wanted is None else own_masses * (own_levels == level)
        rows = asked == level
        drawn[rows] = draw_evenly(shares, count, shifts[rows]).gather(1, drawn[rows])
    return drawn.to(masses.device)
