"""The generative network T(x, z) of one step."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor, nn

from rieszflow.core.errors import InputError
from rieszflow.core.limits import MOST_PARAMETERS
from rieszflow.core.scales import Scales
from rieszflow.core.settings import Count, Natural, Positive, Settings

_SEEN_LATENTS = 16
_QUANTILES = 65
_RIDGE = 1e-4


class Layout(NamedTuple):
    dim: int
    width: int
    depth: int
    activation: str
    frequencies: int
    quantiles: int

    @property
    def sizes(self) -> list[int]:
        of_x = self.dim + 1 + 2 * self.frequencies + self.dim * bool(self.quantiles)
        inputs = of_x + min(self.dim, _SEEN_LATENTS) + 1
        return [inputs, *[self.width] * self.depth, self.dim + 2]

    @property
    def parameters(self) -> int:
        return sum((inputs + 1) * outputs for inputs, outputs in pairwise(self.sizes))


class Network(Settings):
    """The `network` group: `depth` hidden layers of `width`, on x and its Fourier features.

    With `ranks` it also sees each coordinate's rank, which magnifies a cloud where it is thin.
    """

    width: Count | None = None
    depth: Count = 2
    activation: Literal["silu", "relu"] = "silu"
    frequencies: Natural | None = None
    bandwidth: Positive = 8.0
    ranks: bool = False

    def layout(self, scales: Scales, few_atoms: bool = False) -> Layout:
        """A step from `few_atoms` has next to nothing to learn about x, so gets a small network."""
        if few_atoms:
            width, frequencies = 32, 0
        elif scales.detailed:
            width, frequencies = (128, 64) if scales.dim <= 16 else (256, 0)
        else:
            width, frequencies = 48, 16 * (scales.dim <= 16 and scales.n_target > 0)
        layout = Layout(
            scales.dim,
            self.width or width,
            self.depth,
            self.activation,
            frequencies if self.frequencies is None else self.frequencies,
            _QUANTILES * self.ranks,
        )
        if layout.parameters > MOST_PARAMETERS:
            raise InputError(
                f"The network would have {layout.parameters:,} parameters, past the limit of "
                f"{MOST_PARAMETERS:,}: lower network.width, network.depth or network.frequencies."
            )
        return layout


class Transport(nn.Module):
    """T(x, z) = x + reach · (W h + a(h) x̃ + b(h) z/‖z‖), with h = MLP(x̃, ‖x̃‖, z, ‖z‖).

    x̃ is x standardised, and `reach` the size of the step's displacement, so the layers work with
    numbers near 1 at any scale. The learned gates a and b carry all d directions of x and z past
    hidden layers that may be much narrower than d.
    """

    centre: Tensor
    spread: Tensor
    reach: Tensor
    randomness: Tensor
    waves: Tensor
    knots: Tensor

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        self.activation = {"silu": nn.functional.silu, "relu": torch.relu}[layout.activation]
        shapes = [(outputs, inputs) for inputs, outputs in pairwise(layout.sizes)]
        # Not nn.Linear, which would draw from the global generator.
        self.weights = nn.ParameterList(torch.zeros(s, dtype=torch.float32) for s in shapes)
        self.biases = nn.ParameterList(torch.zeros(s[0], dtype=torch.float32) for s in shapes)
        self.register_buffer("centre", torch.zeros(layout.dim, dtype=torch.float64))
        self.register_buffer("spread", torch.ones((), dtype=torch.float64))
        self.register_buffer("reach", torch.zeros((), dtype=torch.float64))
        self.register_buffer("randomness", torch.ones((), dtype=torch.float32))
        self.register_buffer(
            "waves", torch.zeros(layout.dim, layout.frequencies, dtype=torch.float32)
        )
        self.register_buffer(
            "knots", torch.zeros(layout.dim, layout.quantiles, dtype=torch.float64)
        )

    @classmethod
    @torch.no_grad()
    def fresh(
        cls, layout: Layout, bandwidth: float, splitting: bool, generator: torch.Generator
    ) -> "Transport":
        """Random hidden layers under a zero head, so that T starts as the identity.

        Small weights keep the layers nearly linear at first: an explosion's loss is blind to any
        rearrangement of z, and a wilder start is never smoothed out again.
        """
        network = cls(layout)
        for weight, bias in zip(network.weights[:-1], network.biases[:-1], strict=True):
            weight.normal_(0, (0.5 / weight.shape[1]) ** 0.5, generator=generator)
            bias.normal_(0, 0.5, generator=generator)
        if not splitting:
            network.weights[0][:, -1 - min(layout.dim, _SEEN_LATENTS) :] = 0
        octaves = torch.linspace(-2, 1, layout.frequencies, dtype=torch.float32).exp2()
        network.waves.normal_(generator=generator).mul_(octaves * bandwidth / layout.dim**0.5)
        return network

    @classmethod
    def restored(cls, exported: dict[str, Any]) -> "Transport":
        network = cls(Layout(**exported["layout"]))
        network.load_state_dict(exported["tensors"])
        return network

    def export(self) -> dict[str, Any]:
        tensors = {name: value.cpu().clone() for name, value in self.state_dict().items()}
        return {"layout": self.layout._asdict(), "tensors": tensors}

    @torch.no_grad()
    def aim(self, particles: Tensor, reach: float) -> None:
        """Standardise for these particles, and scale the output to displacements of `reach`."""
        self.centre.copy_(particles[0] + (particles - particles[0]).mean(0))
        self.spread.fill_(float((particles - self.centre).square().mean().sqrt()) or 1.0)
        self.reach.fill_(reach)
        if self.layout.quantiles:
            places = torch.linspace(0, len(particles) - 1, self.layout.quantiles).long()
            self.knots.copy_(particles.sort(0).values[places].T)

    @torch.no_grad()
    def rescale_head(self, factor: float, scatter: float = 0.0) -> None:
        """Multiply the output by `factor`, then add `scatter` · z/‖z‖."""
        self.weights[-1].mul_(factor)
        self.biases[-1].mul_(factor)[-1].add_(scatter)

    def features(self, x: Tensor) -> Tensor:
        """What the layers see of x. It is constant within a step."""
        standard = ((x - self.centre) / self.spread).float()
        phases = standard @ self.waves
        size = standard.square().mean(1, keepdim=True).sqrt()
        ranks = [self._ranks(x)] if self.layout.quantiles else []
        return torch.cat([standard, size, phases.sin(), phases.cos(), *ranks], 1)

    def _ranks(self, x: Tensor) -> Tensor:
        """Each coordinate's place among the particles', interpolated, from −3 to 3."""
        axes, last = x.T.contiguous(), self.layout.quantiles - 1
        upper = torch.searchsorted(self.knots, axes).clamp_(1, last)
        low, high = self.knots.gather(1, upper - 1), self.knots.gather(1, upper)
        within = ((axes - low) / (high - low)).nan_to_num(0).clamp(0, 1)
        return (6 * (upper - 1 + within) / last - 3).T.float()

    def hidden(self, features: Tensor, z: Tensor) -> Tensor:
        """h, the last hidden layer."""
        length = torch.linalg.vector_norm(z, dim=1, keepdim=True)
        rank = torch.erf(length - math.sqrt(self.layout.dim - 0.5))  # Nearly uniform on [−1, 1].
        hidden = torch.cat([features, 0.3 * z[:, :_SEEN_LATENTS], 2 * rank], 1)
        for layer in range(self.layout.depth):
            hidden = nn.functional.linear(hidden, self.weights[layer], self.biases[layer])
            hidden = self.activation(hidden)
        return hidden

    def forward(self, features: Tensor, z: Tensor) -> Tensor:
        """The displacement in units of `reach`."""
        dim, z = self.layout.dim, z * self.randomness
        head = nn.functional.linear(self.hidden(features, z), self.weights[-1], self.biases[-1])
        free, along_x, along_z = head.split([dim, 1, 1], 1)
        drift = torch.addcmul(free, along_x, features[:, :dim]) * dim**-0.5
        # On a line z/‖z‖ has two values, which would make two atoms that no gradient parts.
        return drift.addcmul(along_z, nn.functional.normalize(z, dim=1) if dim > 1 else z)

    @torch.no_grad()
    def fit_head(
        self, features: Tensor, z: Tensor, wanted: Tensor, total: Callable[[Tensor], Tensor]
    ) -> None:
        """Move the head towards the output `wanted` by least squares. `total` sums over ranks."""
        dim = self.layout.dim
        x, missing = features[:, :dim], (wanted - self(features, z)) * dim**0.5
        gate = total((missing * x).sum()) / total(x.square().sum()).clamp_min(1e-30)
        self.biases[-1][dim] += gate
        hidden = nn.functional.pad(
            self.hidden(features, z * self.randomness), (0, 1), value=1.0
        ).double()
        gram = total(hidden.T @ hidden)
        gram.diagonal().add_(_RIDGE * gram.diagonal().mean())
        change = torch.linalg.solve(gram, total(hidden.T @ (missing - gate * x).double())).T.float()
        self.weights[-1][:dim] += change[:, :-1]
        self.biases[-1][:dim] += change[:, -1]

    @torch.no_grad()
    def push(self, x: Tensor, z: Tensor) -> Tensor:
        """T(x, z) in float64, in blocks of bounded memory."""
        size = max(1, 2**22 // max(self.layout.sizes))
        blocks = zip(x.split(size), z.to(x.device).split(size), strict=True)
        return torch.cat([a + self.reach * self(self.features(a), b).double() for a, b in blocks])
