"""A network with hidden layers, all of whose weights are trained."""

import contextlib
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from rieszflow.base.errors import InputError
from rieszflow.base.latents import in_unit_ball
from rieszflow.base.streams import stream
from rieszflow.solvers.networks.base import Guess, Transport
from rieszflow.solvers.networks.layers import inverse_gram

RIDGE = 1e-4  # In the last layer. With less, its weights grow large, and cancel each other.
_NOISY_RIDGE = 1e-2  # Behind other layers, such as a batch norm, whose outputs vary in training.
_MOST_ROWS = 2048  # More hardly change the statistics of a layer's inputs.
_LARGEST_CARRY_OVER = 2  # A larger factor on the previous output would mostly magnify its noise.


class DeepTransport(Transport):
    """v = module(x̃, z)/√d, plus learned multiples of a subclass's `trends`."""

    particles: Tensor
    some_rows: Tensor
    precision = 0.1  # About its error near an atom. A smaller radius would never catch a particle.

    def __init__(self, module: nn.Module, dim: int, trends: int) -> None:
        inputs = [p[0].numel() for p in module.parameters() if p.ndim > 1]
        super().__init__(dim, max(inputs, default=1))
        self.module = module.float()
        self.slopes = nn.ParameterList(torch.zeros((), dtype=torch.float32) for _ in range(trends))

    @property
    def output_layer(self) -> nn.Linear | None:
        return getattr(self.module, "output_layer", None)

    @property
    def is_linear(self) -> bool:
        """Whether its layers are linear ones, and so no convolutions or batch norms."""
        holders = (part for part in self.module.modules() if [*part.parameters(recurse=False)])
        return all(type(part) in (nn.Linear, nn.LayerNorm) for part in holders)

    def trends(self, x: Tensor, z: Tensor) -> list[Tensor]:
        return []

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        return self._output(self.standardised(x).float(), z)

    def at_particles(self, rows: Tensor | slice, z: Tensor) -> Tensor:
        return self._output(self.particles[rows], z)

    @torch.no_grad()
    def begin(self, particles: Tensor, z: Tensor, guess: Guess) -> None:
        """Keeps the hidden layers, and fits the output to the guess by least squares."""
        super().begin(particles, z, guess)
        rows = torch.randperm(len(z), generator=stream("some rows"))[:_MOST_ROWS].to(z.device)
        self.register_buffer("some_rows", rows, persistent=False)
        self.register_buffer("particles", self.standardised(particles).float(), persistent=False)
        layer, wanted = self.output_layer, guess.drift
        if guess.scatter:
            wanted = wanted + guess.scatter * in_unit_ball(z) * guess.splits
        wanted, z = (wanted[rows] / guess.length).float(), z[rows] * self.randomness
        with self.eval().recording() as calls:
            before = self.at_particles(rows, z)
        self.rescale_output(factor := float(_slope(wanted, before).clamp(0, _LARGEST_CARRY_OVER)))
        error = wanted - factor * before
        for slope, trend in zip(self.slopes, self.trends(self.particles[rows], z), strict=True):
            slope.add_(change := _slope(error, trend))
            error -= change * trend
        if layer is None:
            return
        if layer not in calls:
            raise InputError("The network never calls its output_layer: call it, or rename it.")
        root = inverse_gram(inputs := calls[layer][0], RIDGE if self.is_linear else _NOISY_RIDGE)
        change = error.T @ (inputs @ root) @ root.T * (self.dim**0.5 / len(inputs))
        for weights, own in zip(
            layer.parameters(), change.split(layer.in_features, 1), strict=True
        ):
            weights.add_(own.view_as(weights))

    @torch.no_grad()
    def rescale_output(self, factor: float) -> None:
        for weights in [*self.slopes, *(self.output_layer or nn.Identity()).parameters()]:
            weights.mul_(factor)

    @contextlib.contextmanager
    def recording(self) -> Iterator[dict[nn.Linear, tuple[Tensor, Tensor]]]:
        """Each linear layer's inputs, with a column of ones for its bias, and its output."""
        calls = {}

        def record(layer: nn.Linear, inputs: tuple[Tensor], output: Tensor) -> Tensor:
            rows, ones = inputs[0].detach().flatten(0, -2), int(layer.bias is not None)
            calls[layer] = nn.functional.pad(rows, (0, ones), value=1.0), output
            return output.clone()  # An activation may work in place.

        with contextlib.ExitStack() as hooks, torch.compiler.set_stance("force_eager"):
            for layer in self.module.modules():
                if isinstance(layer, nn.Linear):
                    hooks.enter_context(layer.register_forward_hook(record))
            yield calls

    def _output(self, x: Tensor, z: Tensor) -> Tensor:
        output: Tensor = self.module(x, z := z * self.randomness) * self.dim**-0.5
        for slope, trend in zip(self.slopes, self.trends(x, z), strict=True):
            output = output + slope * trend
        return output


def _slope(values: Tensor, trend: Tensor) -> Tensor:
    """The c that minimises ‖values − c · trend‖."""
    return (values * trend).sum() / trend.square().sum().clamp_min(1e-30)
