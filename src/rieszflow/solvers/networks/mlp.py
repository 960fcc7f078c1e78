"""The built-in deep network."""

from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from rieszflow.base.errors import InputError
from rieszflow.base.limits import MOST_PARAMETERS
from rieszflow.base.settings import Count, Natural, Positive
from rieszflow.solvers.networks.base import Guess, Network, Transport
from rieszflow.solvers.networks.deep import DeepTransport, Latent, least_squares
from rieszflow.solvers.scales import FEW_ATOMS, LOW_DIMENSION, Scales

_SEEN_LATENTS = 16  # Coordinates of z that the hidden layers see. The gate b carries all of z.
_QUANTILES = 65  # Knots of the quantile features.

_MOST_KNOTS = 6000  # Of the spline on a line. Up to a whole batch, each particle is one.
_QUANTILE_RANGE = 3  # Quantile features span the range of a standardised normal coordinate.
# The width and number of Fourier features that the accuracy table needs, and no more.
_FOR_ATOMS = (32, 0)
_FOR_BLOBS = (48, 16)
_FOR_FINE_LINES = (96, 64)
_FOR_MANY_DIMENSIONS = (256, 0)
_WAVES_PER_GAP = 0.31  # The default bandwidth follows the particles' spacing.
_BANDWIDTHS = (8.0, 20.0)  # The range of it that the layers can use.
_OCTAVES = (-2, 1)  # Around `bandwidth`, so that coarse and fine detail both have their waves.
# An explosion's loss does not change if z is rearranged, so it never smooths a rough initial map.
# Small weights and damped latents keep the layers nearly linear at first.
_INITIAL_VARIANCE = 0.5
_INITIAL_BIAS = 0.5
_LATENT_GAIN = 0.3
_LENGTH_GAIN = 2  # ‖z‖ alone says how far a particle leaves an atom, so its input is amplified.


class Layout(NamedTuple):
    dim: int
    width: int
    depth: int
    activation: str
    frequencies: int
    quantiles: int
    spline: bool = False

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Of the layers' weights."""
        of_x = self.dim + 1 + 2 * self.frequencies + self.dim * bool(self.quantiles)
        inputs = of_x + min(self.dim, _SEEN_LATENTS) + 1
        last = (self.dim + 2, self.width)
        return [(self.width, inputs), *[(self.width, self.width)] * (self.depth - 1), last]

    @property
    def parameters(self) -> int:
        knots = self.quantiles * 3 * self.spline  # Each has a place in float64, and a height.
        return sum(outputs * (inputs + 1) for outputs, inputs in self.shapes) + knots


class Mlp(Network):
    """`depth` hidden layers of `width`, on x and its Fourier features.

    With `ranks` it also sees each coordinate's quantile, which magnifies the cloud's dense parts.
    On a line it also has a `spline`, which can follow a map with jumps.
    """

    width: Count | None = None
    depth: Count = 2
    activation: Literal["silu", "relu"] = "silu"
    frequencies: Natural | None = None
    bandwidth: Positive | None = None
    ranks: bool = False
    spline: bool = True

    @torch.no_grad()
    def fresh(self, scales: Scales, atoms: int, generator: torch.Generator) -> Transport:
        """Random hidden layers under a zero output layer, so that T starts as the identity."""
        layout = self._layout(scales, atoms)
        network = GatedMlp(layout)
        for weight, bias in zip(network.weights[:-1], network.biases[:-1], strict=True):
            weight.normal_(0, (_INITIAL_VARIANCE / weight.shape[1]) ** 0.5, generator=generator)
            bias.normal_(0, _INITIAL_BIAS, generator=generator)
        if not atoms:
            network.weights[0][:, -1 - min(layout.dim, _SEEN_LATENTS) :] = 0
        octaves = torch.linspace(*_OCTAVES, layout.frequencies, dtype=torch.float32).exp2()
        finest = _WAVES_PER_GAP * scales.n_particles ** (1 / max(2, scales.dim)) * scales.detailed
        bandwidth = self.bandwidth or float(np.clip(finest, *_BANDWIDTHS))
        network.waves.normal_(generator=generator).mul_(octaves * bandwidth / layout.dim**0.5)
        return network

    def restored(self, exported: dict[str, Any]) -> Transport:
        network = GatedMlp(Layout(**exported["layout"]))
        network.load_state_dict(exported["tensors"])
        return network

    def parameter_count(self, scales: Scales) -> int:
        return self._layout(scales, 0).parameters

    def _layout(self, scales: Scales, atoms: int) -> Layout:
        is_low = scales.dim <= LOW_DIMENSION
        if 0 < atoms <= FEW_ATOMS:  # There is next to nothing to learn about x.
            width, frequencies = _FOR_ATOMS
        elif scales.detailed:
            width, frequencies = _FOR_FINE_LINES if is_low else _FOR_MANY_DIMENSIONS
        else:
            width, frequencies = _FOR_BLOBS if is_low and scales.n_target else (_FOR_BLOBS[0], 0)
        waves = frequencies if self.frequencies is None else self.frequencies
        spline = self.spline and scales.dim == 1 and not 0 < atoms <= FEW_ATOMS
        knots = (
            int(np.clip(scales.n_particles, 2, _MOST_KNOTS)) if spline else _QUANTILES * self.ranks
        )
        sizes = scales.dim, self.width or width, self.depth
        layout = Layout(*sizes, self.activation, waves, knots, spline)
        if layout.parameters > MOST_PARAMETERS:
            raise InputError(
                f"The network would have {layout.parameters:,} parameters, past the limit of "
                f"{MOST_PARAMETERS:,}: lower network.width, network.depth or network.frequencies."
            )
        return layout


class GatedMlp(DeepTransport):
    """v = (W h + a(h) x̃)/√d + b(h) z/‖z‖, with h = MLP(x̃, ‖x̃‖, z, ‖z‖).

    The learned gates a and b carry all d directions of x and z past hidden layers that may be much
    narrower than d. On a line, a linear spline with knots at the particles is added. It takes up
    what the layers miss, such as the jumps of a map that lands particles on an atom.
    """

    waves: Tensor
    knots: Tensor
    has_output_layer = True

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.dim, layout.width)
        self._layout, dim = layout, layout.dim
        self.activation = {"silu": nn.functional.silu, "relu": torch.relu}[layout.activation]
        shapes = layout.shapes
        # Not nn.Linear, which would draw from the global generator.
        self.weights = nn.ParameterList(torch.zeros(s, dtype=torch.float32) for s in shapes)
        self.biases = nn.ParameterList(torch.zeros(s[0], dtype=torch.float32) for s in shapes)
        self.register_buffer("waves", torch.zeros(dim, layout.frequencies, dtype=torch.float32))
        self.register_buffer("knots", torch.zeros(dim, layout.quantiles, dtype=torch.float64))
        if layout.spline:
            self.heights = nn.Parameter(torch.zeros(layout.quantiles, dtype=torch.float32))

    def layout(self) -> dict[str, Any]:
        return self._layout._asdict()

    @torch.no_grad()
    def begin(self, particles: Tensor, z: Tensor, guess: Guess) -> None:
        if self._layout.quantiles:
            places = torch.linspace(0, len(particles) - 1, self._layout.quantiles).round().long()
            self.knots.copy_(particles.sort(0).values[places].T)
        if self._layout.spline:  # The knots have moved.
            self.heights.zero_()
        super().begin(particles, z, guess)

    def features(self, x: Tensor) -> Tensor:
        standard = super().features(x)
        phases = standard @ self.waves
        size = standard.square().mean(1, keepdim=True).sqrt()
        quantiles = []
        if last := max(0, self._layout.quantiles - 1):
            lower, within = self._places(x)
            quantiles = [(2 * _QUANTILE_RANGE * (lower + within) / last - _QUANTILE_RANGE).float()]
            # For the spline alone, as a float32 quantile has too few digits within an interval.
            quantiles += [lower.float(), within.float()] * self._layout.spline
        return torch.cat([standard, size, phases.sin(), phases.cos(), *quantiles], 1)

    def output(self, features: Tensor, z: Tensor) -> Tensor:
        latent = self.polar(z)
        return self._output(self._hidden(features, latent), features, latent)

    @torch.no_grad()
    def rescale_output(self, factor: float, scatter: float = 0.0) -> None:
        self.weights[-1].mul_(factor)
        self.biases[-1].mul_(factor)[-1].add_(scatter)

    @torch.no_grad()
    def fit_output(self, features: Tensor, z: Tensor, wanted: Tensor) -> None:
        dim, hidden = self.dim, self._hidden(features, latent := self.polar(z))
        x, error = features[:, :dim], (wanted - self._output(hidden, features, latent)) * dim**0.5
        gate = (error * x).sum() / x.square().sum().clamp_min(1e-30)
        self.biases[-1][dim] += gate
        weight, bias = least_squares(hidden, error - gate * x)
        self.weights[-1][:dim] += weight
        self.biases[-1][:dim] += bias
        if self._layout.spline:  # Each knot takes the mean error beside it.
            knots, hats = self._hats(features)
            error = wanted - self._output(hidden, features, latent)
            masses, sums = (
                torch.zeros_like(self.heights).index_add_(0, knots.ravel(), values.ravel())
                for values in (hats, hats * error)
            )
            self.heights.add_(sums / masses.clamp_min(1e-6))

    def output_weights(self) -> list[nn.Parameter]:
        return [self.weights[-1], self.heights] if self._layout.spline else [self.weights[-1]]

    def _output(self, hidden: Tensor, features: Tensor, latent: Latent) -> Tensor:
        output = linear(hidden, self.weights[-1], self.biases[-1])
        free, along_x, along_z = output.split([self.dim, 1, 1], 1)
        drift = torch.addcmul(free, along_x, features[:, : self.dim]) * self.dim**-0.5
        if self._layout.spline:
            knots, hats = self._hats(features)
            drift = drift + (self.heights[knots] * hats).sum(1, keepdim=True)
        return drift.addcmul(along_z, latent.direction)

    def _hidden(self, features: Tensor, latent: Latent) -> Tensor:
        of_z = _LATENT_GAIN * latent.z[:, :_SEEN_LATENTS], _LENGTH_GAIN * latent.quantile
        hidden = torch.cat([features[:, :-2] if self._layout.spline else features, *of_z], 1)
        for layer in range(self._layout.depth):
            hidden = linear(hidden, self.weights[layer], self.biases[layer])
            hidden = self.activation(hidden)
        return hidden

    def _hats(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The two knots around each point, and the values of their hat functions there."""
        lower, within = features[:, -2:-1].long(), features[:, -1:]
        return torch.cat([lower, lower + 1], 1), torch.cat([1 - within, within], 1)

    def _places(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """For each coordinate, the knot below it, and the fraction of the way to the next."""
        axes = x.T.contiguous()
        upper = torch.searchsorted(self.knots, axes).clamp_(1, self._layout.quantiles - 1)
        low, high = self.knots.gather(1, upper - 1), self.knots.gather(1, upper)
        return (upper - 1).T, ((axes - low) / (high - low)).nan_to_num(0).clamp(0, 1).T
