"""The map that the flow trains: a correction to a component's normal latent."""

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.gaussians import Gaussians
from rieszflow.applications.samplers.networks.skew_map import SkewMap
from rieszflow.solvers.networks.layers import Linear

_OWN_FEATURES = 16  # Learned for each cell, beside what its shape tells.
_FIRST_GAIN = 4  # Over torch's start, which is too nearly linear to fold anything.


class ResidualMap(nn.Module):
    """z ↦ z + f(z, component), which starts as the identity.

    With a user's `own` network, f is own(x, z), where x is a learned map of the component.
    With `knots`, z first passes through a `SkewMap`.
    """

    def __init__(self, sizes: tuple[int, ...], own: nn.Module | None, knots: int) -> None:
        super().__init__()
        axes, features, cells, width, depth = sizes
        self.own, width = own, axes if own else width
        self.skew = SkewMap(axes, knots) if knots else None
        self.cells = nn.Embedding(cells, _OWN_FEATURES) if cells else None
        self.context = Linear(features + _OWN_FEATURES * bool(cells), width)
        if own:
            self.gain = nn.Parameter(torch.zeros(()))
            return
        self.first = Linear(axes, width).scaled(_FIRST_GAIN)
        self.last = Linear(width, axes).scaled(0)
        self.hidden = nn.ModuleList(Linear(width, width).scaled(2) for _ in range(depth))
        self.stretch = Linear(width, axes).scaled(0)

    def forward(self, z: Tensor, gaussians: Gaussians, cells: Tensor | None) -> Tensor:
        """For z of shape (G, n, q)."""
        z, features = self.skew(z, gaussians, cells) if self.skew else z, gaussians.features
        features = torch.cat([features, self.cells(cells)], 1) if self.cells else features
        context = self.context(features)
        if self.own:
            x = context[:, None].expand_as(z)
            return z + self.gain * self.own(x.flatten(0, 1), z.flatten(0, 1)).view_as(z).float()
        hidden = nn.functional.silu(self.first(z) + context[:, None])
        for layer in self.hidden:
            hidden = hidden + nn.functional.silu(layer(hidden))
        return z + self.last(hidden).float() + z * self.stretch(hidden).float()
