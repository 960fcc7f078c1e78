"""A step's map from its stored weights, whichever release trained it."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import linear, relu, silu

from rieszflow.base.latents import directions
from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.networks.local import Local
from rieszflow.solvers.networks.mlp import Mlp


def restored_network(settings: Network, exported: dict[str, Any]) -> Transport:
    """A resumed run may have gone on with another built-in network, so the layout tells which."""
    if "quantiles" in exported["layout"]:
        return _GatedMlp(**exported)
    return (Auto() if isinstance(settings, Local | Mlp) else settings).restored(exported)


class _GatedMlp(Transport):
    """The MLP of formats 1 to 9, whose weights no migration could turn into today's.

    v = (W h + a(h) x̃)/√d + b(h) z/‖z‖, and on a line a linear spline. Its numbers never change.
    """

    def __init__(self, layout: dict[str, Any], tensors: dict[str, Tensor]) -> None:
        super().__init__(layout["dim"], layout["width"])
        self.load_state_dict({name: tensors[name] for name in self.state_dict()})
        self._layout, self._tensors = layout, tensors

    def layout(self) -> dict[str, Any]:
        return self._layout

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        dim, own, z = self.dim, self._tensors, z * self.randomness
        phases = (standard := self.standardised(x).float()) @ own["waves"]
        inputs = [standard, standard.square().mean(1, True).sqrt(), phases.sin(), phases.cos()]
        if last := max(0, self._layout["quantiles"] - 1):
            knots, axes = own["knots"], x.T.contiguous()
            upper = torch.searchsorted(knots, axes).clamp_(1, last)
            low, high = knots.gather(1, upper - 1), knots.gather(1, upper)
            lower, within = (upper - 1).T, ((axes - low) / (high - low)).nan_to_num(0).clamp(0, 1).T
            inputs.append((6 * (lower + within) / last - 3).float())
        quantile = torch.erf(z.norm(dim=1, keepdim=True) - (dim - 0.5) ** 0.5)
        hidden = torch.cat([*inputs, 0.3 * z[:, :16], 2 * quantile], 1)
        for k in range(self._layout["depth"] + 1):
            output = linear(hidden, own[f"weights.{k}"], own[f"biases.{k}"])
            hidden = silu(output) if self._layout["activation"] == "silu" else relu(output)
        free, along_x, along_z = output.split([dim, 1, 1], 1)
        drift: Tensor = (free + along_x * standard) * dim**-0.5
        if self._layout.get("spline"):
            drift = drift + own["heights"][lower].lerp(own["heights"][lower + 1], within.float())
        return drift + along_z * (directions(z) if dim > 1 else z)
