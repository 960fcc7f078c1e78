"""A generator that starts as noise, and knows of the data only what its flow has taught it."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from rieszflow.applications.samplers.networks.generator import (
    Generator,
    Layout,
    UserNetworks,
    drawn_components,
)
from rieszflow.solvers.networks.layers import Linear

_FIRST_GAIN = 8  # Of the last layer. The start is then about as wide as the data's codes.
_LATENT_GAIN = 0.3  # With z as loud as the embedding, more samples fall between the data's modes.
_ROWS_AT_ONCE = 2**14


class NoiseMap(nn.Module):
    """(z, k) ↦ f(z, eₖ), with random weights at first.

    The learned embeddings eₖ let it tear the noise apart, which a continuous map of z cannot.
    """

    def __init__(self, layout: Layout, own: nn.Module | None) -> None:
        super().__init__()
        dim, width = layout.dim, layout.width
        self.own, self.embeddings = own, nn.Embedding(layout.components, dim)
        if not own:
            self.first, self.last = Linear(2 * dim, width), Linear(width, dim).scaled(_FIRST_GAIN)
            self.hidden = nn.ModuleList(Linear(width, width) for _ in range(layout.depth))

    def forward(self, z: Tensor, components: Tensor) -> Tensor:
        if self.own:
            return self.own(self.embeddings(components), z).float()
        hidden = self.first(torch.cat([_LATENT_GAIN * z, self.embeddings(components)], 1))
        for layer in self.hidden:
            hidden = hidden + layer(silu(hidden))
        return self.last(silu(hidden)).float()


class NoiseGenerator(Generator):
    """G(z, k) for a normal z and a random component k. Each k belongs to one of the `levels`."""

    masses: Tensor
    levels: Tensor

    def __init__(self, layout: Layout, own: UserNetworks) -> None:
        super().__init__(layout, own)
        module = own.residual.built(layout.dim) if own.residual else None
        self.network = NoiseMap(layout, module).float()
        self.register_buffer("masses", torch.zeros(layout.components, dtype=torch.float64))
        self.register_buffer("levels", torch.zeros(layout.components, dtype=torch.int64))

    def own_networks(self) -> dict[str, tuple[Any, ...]]:
        shape = (self.layout.dim,)
        return {"residual": (self.network.own, shape, shape)} if self.network.own else {}

    @torch.no_grad()
    def codes(self, context: Tensor | None, count: int, rng: torch.Generator) -> Tensor:
        chosen = drawn_components(self.masses, self.levels, context, count, rng).flatten()
        z = torch.randn(len(chosen), self.layout.dim, generator=rng, dtype=torch.float32)
        parts = (own.split(_ROWS_AT_ONCE) for own in (z.to(self.device), chosen))
        return torch.cat([*map(self.network, *parts)])
