"""A map of each latent coordinate alone, which skews a component or changes its tails."""

import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.gaussians import Gaussians

_WIDTH = 32
_OWN_FEATURES = 4  # Learned for each axis.
_REACH = 2.0  # The knots lie within so many deviations, where nearly all rows are.


class SkewMap(nn.Module):
    """zᵢ ↦ zᵢ + aᵢ + bᵢ zᵢ + Σₖ cᵢₖ tanh(zᵢ − knotₖ), which starts as the identity.

    The factors depend on the component's centre and width along that axis. All axes share one
    network, so a shape that a bound causes is learnt from every coordinate of every row.
    """

    def __init__(self, axes: int, knots: int) -> None:
        super().__init__()
        self.knots, self.axes = knots, nn.Parameter(torch.zeros(axes, _OWN_FEATURES))
        last = nn.Linear(_WIDTH, 2 + knots)
        for tensor in last.parameters():
            nn.init.zeros_(tensor)
        self.layers = nn.Sequential(nn.Linear(2 + _OWN_FEATURES, _WIDTH), nn.SiLU(), last)

    def forward(self, z: Tensor, gaussians: Gaussians, cells: Tensor | None) -> Tensor:
        """For z of shape (G, n, q)."""
        assert gaussians.extents is not None
        seen = torch.cat([gaussians.extents, self.axes.expand(len(z), -1, -1)], 2)
        factors, own = self.layers(seen).float()[:, None], z[..., None]
        knots = torch.linspace(-_REACH, _REACH, self.knots, dtype=z.dtype, device=z.device)
        basis = torch.cat([torch.ones_like(own), own, (own - knots).tanh()], 3)
        return z + (basis * factors).sum(3)
