"""The paper's deep network: a multilayer perceptron."""

from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self

import torch
from torch import Tensor, nn

from rieszflow.base.errors import InputError
from rieszflow.base.latents import directions, in_unit_ball
from rieszflow.base.limits import MOST_PARAMETERS
from rieszflow.base.settings import Count, Natural, Positive
from rieszflow.base.streams import seeded_globally
from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.deep import DeepTransport
from rieszflow.solvers.scales import Scales

WIDTH = 128  # The paper's.
_FREQUENCIES = 64
_WAVES_PER_GAP = 0.31  # The default bandwidth follows the particles' spacing.
_OCTAVES = (-2, 1)  # Around `bandwidth`, so that coarse and fine detail both have their waves.
_LOW_DIMENSION = 16  # Beyond, waves and latents would be too many inputs to learn from.
_PLAIN_DIMENSION = 3  # Beyond, the layers do not learn even a dilation equally in all directions.
# Standard deviations, at initialisation, of a first-layer unit's terms: from x, its Fourier
# features, z, and the bias. More of z makes an explosion noisy, and less blurs its edge.
_OF_X, _OF_WAVES, _OF_Z, _OF_BIAS = 1.0, 3.0, 2.0, 0.5


class Layout(NamedTuple):
    dim: int
    width: int
    depth: int
    activation: str
    frequencies: int

    @property
    def inputs(self) -> list[int]:
        """How many are x, its waves, and z."""
        return [self.dim, 2 * self.frequencies, 2 * self.dim * (self.dim <= _LOW_DIMENSION)]

    @property
    def sizes(self) -> list[tuple[int, int]]:
        return [*pairwise([sum(self.inputs), *[self.width] * self.depth, self.dim])]

    @property
    def parameters(self) -> int:
        return sum((inputs + 1) * outputs for inputs, outputs in self.sizes)


class Mlp(Network):
    """`depth` hidden layers of `width`, on x, z, and random Fourier features of x."""

    name = "mlp"
    width: Count | None = None
    depth: Count = 2
    activation: Literal["silu", "relu"] = "silu"
    frequencies: Natural | None = None
    bandwidth: Positive | None = None

    def with_waves(self, dim: int) -> Self:
        """For a flow with fine detail. In a smooth one they would only help to fit noise."""
        is_open = self.frequencies is None and dim <= _LOW_DIMENSION
        return self.model_copy(update={"frequencies": _FREQUENCIES}) if is_open else self

    @torch.no_grad()
    def fresh(self, scales: Scales, splits: bool, generator: torch.Generator) -> Transport:
        """Random hidden layers under a zero output layer, so that T starts as the identity."""
        layout, dim = self._layout(scales), scales.dim
        bandwidth = self.bandwidth or _WAVES_PER_GAP * scales.n_particles ** (1 / max(2, dim))
        with seeded_globally(generator.initial_seed()):
            module = _Perceptron(layout)
            for layer in (layers := list[Any](module.hidden))[::2]:
                layer.weight.normal_(0, layer.in_features**-0.5)
                layer.bias.normal_(0, _OF_BIAS)
            parts = layers[0].weight.split(layout.inputs, 1)
            for part, size in zip(
                parts, (_OF_X, _OF_WAVES, _OF_Z / max(2, dim) * splits), strict=True
            ):
                part.normal_(0, size / max(1, part.shape[1]) ** 0.5)
            octaves = torch.linspace(*_OCTAVES, layout.frequencies).exp2()
            module.waves.normal_().mul_(octaves * bandwidth / dim**0.5)
        (network := _MlpTransport(module)).rescale_output(0)
        return network

    def restored(self, exported: dict[str, Any]) -> Transport:
        with seeded_globally(0):
            network = _MlpTransport(_Perceptron(Layout(**exported["layout"])))
        network.load_state_dict(exported["tensors"])
        return network

    def parameter_count(self, scales: Scales) -> int:
        return self._layout(scales).parameters

    def _layout(self, scales: Scales) -> Layout:
        waves = self.frequencies or 0
        layout = Layout(scales.dim, self.width or WIDTH, self.depth, self.activation, waves)
        if (count := layout.parameters) > MOST_PARAMETERS:
            raise InputError(
                f"The network would have {count:,} parameters, past the limit of "
                f"{MOST_PARAMETERS:,}: lower network.width, network.depth or network.frequencies."
            )
        return layout


class _Perceptron(nn.Module):
    waves: Tensor

    def __init__(self, layout: Layout) -> None:
        super().__init__()
        *hidden, last = (nn.Linear(*sizes, dtype=torch.float32) for sizes in layout.sizes)
        activation = {"silu": nn.SiLU, "relu": nn.ReLU}[layout.activation]
        self.hidden = nn.Sequential(*(part for layer in hidden for part in (layer, activation())))
        self.output_layer, self.layout = last, layout
        self.register_buffer("waves", torch.zeros(layout.dim, layout.frequencies).float())

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        """z enters mapped to a ball and to a sphere: a Gaussian's tail would blur sharp edges."""
        dim, phases = x.shape[1], x @ self.waves
        inputs = [x, phases.sin(), phases.cos()]
        if self.layout.inputs[-1]:
            inputs += [(dim + 2) ** 0.5 * in_unit_ball(z), dim**0.5 * directions(z)]
        output: Tensor = self.output_layer(self.hidden(torch.cat(inputs, 1)))
        return output


class _MlpTransport(DeepTransport):
    def __init__(self, module: _Perceptron) -> None:
        super().__init__(module, module.layout.dim, 2 * (module.layout.dim > _PLAIN_DIMENSION))
        self._layout = module.layout

    def layout(self) -> dict[str, Any]:
        return self._layout._asdict()

    def trends(self, x: Tensor, z: Tensor) -> list[Tensor]:
        return [directions(z), x * self.dim**-0.5] if self.slopes else []
