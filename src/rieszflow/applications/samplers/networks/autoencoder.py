"""A learned code for images, in which the Riesz kernel sees shapes and not single pixels."""

import math

import torch
from torch import Tensor, nn

from rieszflow.solvers.networks.conv import HIDDEN, Decoder, Encoder
from rieszflow.solvers.networks.layers import Linear

_SIZE_PER_ROOT_PIXEL = 32 / 28  # With half as many numbers, new digits are twice as far off.
_LARGEST = 96  # Numbers in a code.
_NOISE = 0.1  # On the code in training, so that the points between two codes are images too.
_WARP = 0.05  # The standard deviation of the entries of an augmenting affine map.
_UNWARPED = 0.25  # The share of the images that is left as it is.
_CHUNK_PIXELS = 2**18


def code_size(shape: tuple[int, ...]) -> int:
    return max(1, min(_LARGEST, round(_SIZE_PER_ROOT_PIXEL * math.prod(shape) ** 0.5)))


class Autoencoder(nn.Module):
    """An autoencoder. `standardise` makes each number of the code standard over the data."""

    tone: Tensor
    moments: Tensor

    def __init__(self, shape: tuple[int, ...], channels: int, size: int) -> None:
        super().__init__()
        self.shape, self.channels = tuple(shape), channels
        self.encoder = nn.Sequential(Encoder(shape, channels), Linear(HIDDEN, size))
        self.decoder = nn.Sequential(Linear(size, HIDDEN), nn.SiLU(), Decoder(shape, channels))
        self.register_buffer("tone", torch.tensor([0.5, 1.0]))  # The pixels' mean and deviation.
        self.register_buffer("moments", torch.tensor([[0.0], [1.0]]).repeat(1, size))

    def forward(self, images: Tensor) -> Tensor:
        """The logits of a batch's reconstruction."""
        codes = self.encoder((images - self.tone[0]) / self.tone[1]).float()
        codes = (codes - codes.mean(0)) / (codes.var(0, correction=0) + 1e-5).sqrt()
        return self._logits(codes + _NOISE * torch.randn_like(codes))

    @torch.no_grad()
    def standardise(self, images: Tensor) -> None:
        self.moments[0], self.moments[1] = 0, 1
        codes = self.encode(images)
        self.moments[0], self.moments[1] = codes.mean(0), (codes.var(0, correction=0) + 1e-5).sqrt()

    @torch.no_grad()
    def encode(self, images: Tensor) -> Tensor:
        parts = (part.to(self.tone) for part in images.split(self._chunk))
        codes = torch.cat([self.encoder((part - self.tone[0]) / self.tone[1]) for part in parts])
        return (codes - self.moments[0]) / self.moments[1]

    @torch.no_grad()
    def decode(self, codes: Tensor) -> Tensor:
        return torch.cat([self._logits(part).sigmoid() for part in codes.split(self._chunk)])

    def warped(self, images: Tensor) -> Tensor:
        """Slightly shifted, turned and stretched. Beyond the border its own tone goes on."""
        planes = images.view(len(images), *(1, *self.shape)[-3:])
        maps = images.new_empty(len(images), 2, 3).normal_(0, _WARP)
        maps.diagonal(dim1=1, dim2=2).add_(1)
        grid = nn.functional.affine_grid(maps, [*planes.shape], align_corners=False)
        moved = nn.functional.grid_sample(planes, grid, "bicubic", "border", align_corners=False)
        stays = torch.rand_like(images[:, :1]) < _UNWARPED
        return images.where(stays, moved.flatten(1).clamp_(0, 1))

    def _logits(self, codes: Tensor) -> Tensor:
        return self.decoder(codes) + self.tone[0].logit(0.01)

    @property
    def _chunk(self) -> int:
        return max(1, _CHUNK_PIXELS // math.prod(self.shape))
