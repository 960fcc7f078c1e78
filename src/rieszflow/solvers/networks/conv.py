"""Convolutional networks for images of any size: an encoder, a decoder, and T(x, z) from both."""

import math
from itertools import pairwise
from typing import Any, Self

import torch
from pydantic import PrivateAttr
from torch import Tensor, nn

from rieszflow.base.errors import InputError
from rieszflow.base.settings import Count
from rieszflow.base.streams import seeded_globally
from rieszflow.problem.target import Kind
from rieszflow.solvers.networks.base import Network, Transport
from rieszflow.solvers.networks.custom import Adapter
from rieszflow.solvers.networks.layers import Linear, load_into
from rieszflow.solvers.scales import Scales

_COARSEST = 8  # Images are halved until no side is longer.
_SEEN_LATENTS = 16
HIDDEN = 256


class Conv(Network):
    """A convolutional network for a set of images, or the generative scheme's code for them.

    Args:
        channels: Of the finest layer. The coarser ones have twice as many.

    >>> import rieszflow as rf
    >>> scheme = rf.Backward(network=Conv(channels=4), training={"iterations": 1})
    >>> digits = rf.measures.ImageSet(count=4)
    >>> tuple(rf.flow(digits, scheme, 4, t_end=0.1).sample(2).shape)
    (2, 784)
    """

    name = "conv"
    channels: Count = 32
    _shape: tuple[int, ...] = PrivateAttr(())

    def suited_to(self, kind: Kind) -> Self:
        if not (shape := getattr(kind, "image_shape", None)):
            raise InputError("network=conv needs a set of images as its target: use network=mlp.")
        suited = self.model_copy()
        suited._shape = shape  # noqa: SLF001
        return suited

    def fresh(self, scales: Scales, splits: bool, generator: torch.Generator) -> Transport:
        with seeded_globally(generator.initial_seed()):
            network = _ConvTransport(self._shape, self.channels)
        network.rescale_output(0)
        return network

    def restored(self, exported: dict[str, Any]) -> Transport:
        with seeded_globally(0):
            network = _ConvTransport(**exported["layout"])
        load_into(network, exported["tensors"])
        return network

    def parameter_count(self, scales: Scales) -> int:
        return sum(p.numel() for p in self.fresh(scales, False, torch.Generator()).parameters())


class _Frame:
    """The sizes of an image's layers. It is padded to a whole number of the coarsest cells."""

    def __init__(self, shape: tuple[int, ...], channels: int) -> None:
        self.colours, self.height, self.width = (1, *shape)[-3:]
        halvings = max(1, math.ceil(math.log2(max(self.height, self.width) / _COARSEST)))
        self.cell = 2**halvings
        self.coarse = (-(-self.height // self.cell), -(-self.width // self.cell))
        self.channels = [channels, *[2 * channels] * (halvings - 1)]
        self.numbers = self.channels[-1] * math.prod(self.coarse)


class Encoder(nn.Module):
    """From rows of pixels to `HIDDEN` features."""

    def __init__(self, shape: tuple[int, ...], channels: int) -> None:
        super().__init__()
        self.frame = frame = _Frame(shape, channels)
        layers: list[nn.Module] = []
        for inputs, outputs in zip([frame.colours, *frame.channels], frame.channels, strict=False):
            layers += [nn.Conv2d(inputs, outputs, 4, 2, 1), nn.SiLU()]
        self.convolutions, self.dense = nn.Sequential(*layers), Linear(frame.numbers, HIDDEN)
        _initialise(self)

    def forward(self, rows: Tensor) -> Tensor:
        frame = self.frame
        images = rows.view(-1, frame.colours, frame.height, frame.width)
        margins = (0, -frame.width % frame.cell, 0, -frame.height % frame.cell)
        images = nn.functional.pad(images, margins)
        maps = self.convolutions(images.contiguous(memory_format=torch.channels_last))
        return nn.functional.silu(self.dense(maps.permute(0, 2, 3, 1).flatten(1)))


class Decoder(nn.Module):
    """From `HIDDEN` features to rows of pixels."""

    def __init__(self, shape: tuple[int, ...], channels: int) -> None:
        super().__init__()
        self.frame = frame = _Frame(shape, channels)
        coarsest, widths = frame.channels[-1], frame.channels[::-1]
        layers: list[nn.Module] = [nn.SiLU(), nn.Conv2d(coarsest, coarsest, 3, 1, 1), nn.SiLU()]
        for inputs, outputs in pairwise(widths):
            layers += [nn.ConvTranspose2d(inputs, outputs, 4, 2, 1), nn.SiLU()]
        self.dense, self.convolutions = Linear(HIDDEN, frame.numbers), nn.Sequential(*layers)
        # Four pixels at once: a layer at the full size would cost more than all the others.
        self.last = nn.Conv2d(channels, 4 * frame.colours, 3, 1, 1)
        _initialise(self)

    def forward(self, hidden: Tensor) -> Tensor:
        frame = self.frame
        maps = self.dense(hidden).view(len(hidden), *frame.coarse, -1).permute(0, 3, 1, 2)
        images = nn.functional.pixel_shuffle(self.last(self.convolutions(maps)), 2)
        return images[..., : frame.height, : frame.width].flatten(1)


def _initialise(module: nn.Module) -> None:
    """torch's default initialisation would shrink the signal in each layer."""
    for layer in module.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            nn.init.kaiming_normal_(layer.weight, a=0.5)


class _Mover(nn.Module):
    """v = decoder(h) + a(h) · x̃, with h from x̃ and some of z. The gate a can undo any x̃."""

    def __init__(self, shape: tuple[int, ...], channels: int) -> None:
        super().__init__()
        self.encoder, self.decoder = Encoder(shape, channels), Decoder(shape, channels)
        self.latent = Linear(min(_SEEN_LATENTS, math.prod(shape)), HIDDEN)
        self.gate = Linear(HIDDEN, 1)

    def forward(self, x: Tensor, z: Tensor) -> Tensor:
        hidden = self.encoder(x) + self.latent(z[:, :_SEEN_LATENTS])
        return self.decoder(hidden) + self.gate(hidden) * x


class _ConvTransport(Adapter):
    def __init__(self, shape: tuple[int, ...], channels: int) -> None:
        super().__init__(mover := _Mover(shape, channels), math.prod(shape))
        self._layout, self.width = {"shape": tuple(shape), "channels": channels}, 2 * HIDDEN
        self._last = [*mover.decoder.last.parameters(), *mover.gate.parameters()]

    def layout(self) -> dict[str, Any]:
        return self._layout

    @torch.no_grad()
    def rescale_output(self, factor: float) -> None:
        super().rescale_output(factor)
        for parameter in self._last:
            parameter.mul_(factor)
