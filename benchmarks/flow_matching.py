"""A plain baseline for new images: flow matching on 28 × 28 pixels, with a small U-Net."""

import time

import torch
from torch import Tensor, nn

_WIDTH, _BATCH, _RATE, _EULER_STEPS = 24, 64, 3e-3, 20


def _block(inputs: int, outputs: int, stride: int = 1) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, stride, 1), nn.GroupNorm(4, outputs), nn.SiLU()
    )


class _UNet(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.fine, self.coarse = _block(5, width), _block(width, 2 * width, 2)
        self.whole = nn.Sequential(
            nn.Flatten(), nn.Linear(98 * width, 256), nn.SiLU(), nn.Linear(256, 98 * width)
        )
        self.up = nn.Sequential(_block(2 * width, 2 * width), nn.Upsample(scale_factor=2))
        self.last = nn.Sequential(
            _block(3 * width, width), nn.Conv2d(width, 4, 3, 1, 1), nn.PixelShuffle(2)
        )

    def forward(self, x: Tensor, t: Tensor) -> Tensor:
        planes = nn.functional.pixel_unshuffle(x.view(-1, 1, 28, 28), 2)
        fine = self.fine(torch.cat([planes, t.view(-1, 1, 1, 1).expand(-1, 1, 14, 14)], 1))
        coarse = self.coarse(fine)
        coarse = coarse + self.whole(coarse).view(coarse.shape)
        return self.last(torch.cat([fine, self.up(coarse)], 1)).flatten(1)


def new_images(real: Tensor, seconds: float, count: int) -> Tensor:
    """After training for so long."""
    torch.manual_seed(0)
    network, real, start = _UNet(_WIDTH), 2 * real.float() - 1, time.perf_counter()
    adam = torch.optim.Adam(network.parameters(), fused=True)
    while (spent := (time.perf_counter() - start) / seconds) < 1:
        adam.param_groups[0]["lr"] = _RATE * min(50 * spent, 1 - spent)
        x = real[torch.randint(len(real), (_BATCH,))]
        z = torch.randn(_BATCH, 784)
        t = torch.rand(_BATCH, 1)
        adam.zero_grad()
        (network(z.lerp(x, t), t) - (x - z)).square().mean().backward()
        adam.step()
    with torch.no_grad():
        parts = torch.randn(count, 784).split(250)
        for x in parts:
            for step in range(_EULER_STEPS):
                x += network(x, torch.full((len(x),), step / _EULER_STEPS)) / _EULER_STEPS
    return (torch.cat(parts) + 1) / 2
