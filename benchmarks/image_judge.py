"""Scores images by a small classifier of their classes, trained here on real ones."""

import numpy as np
import torch
from scipy.linalg import sqrtm
from torch import Tensor, nn

HEADER = ["distance", "sure", "rarest", "nearest"]


class Judge:
    """For 28 × 28 images in ten classes, as rows."""

    def __init__(self, real: Tensor, labels: Tensor) -> None:
        torch.manual_seed(0)
        self.real = real.float()
        self.features = nn.Sequential(
            nn.Unflatten(1, (1, 28, 28)),
            *(nn.Conv2d(1, 24, 4, 2, 1), nn.GELU(), nn.Conv2d(24, 48, 4, 2, 1), nn.GELU()),
            *(nn.Flatten(), nn.Dropout(0.3), nn.Linear(48 * 49, 48), nn.GELU()),
        )
        self.reader = nn.Sequential(self.features, nn.Linear(48, 10))
        adam = torch.optim.AdamW(self.reader.parameters())
        cycle = torch.optim.lr_scheduler.OneCycleLR(adam, 4e-3, 1200)
        for rows in torch.randint(len(real), (1200, 64)):
            shifted = (
                self.real[rows].view(-1, 28, 28).roll(torch.randint(-1, 2, (2,)).tolist(), (1, 2))
            )
            adam.zero_grad()
            nn.functional.cross_entropy(self.reader(shifted.flatten(1)), labels[rows]).backward()
            adam.step()
            cycle.step()
        self.reader.eval().requires_grad_(False)

    def read(self, images: Tensor) -> Tensor:
        return self.reader(images.float()).argmax(1)

    def scores(self, images: Tensor) -> list[float]:
        """As in `HEADER`.

        They are the Fréchet distance in its features, the share that it reads with a probability
        over 0.9, the share of the rarest class, and the median distance to the nearest real image.
        """
        images = images.float().clamp(0, 1)
        new, real = (self.features(x[:10_000]).double().numpy() for x in (images, self.real))
        ours, theirs = np.cov(new.T), np.cov(real.T)
        spreads = np.trace(ours + theirs - 2 * sqrtm(ours @ theirs).real)
        sureness, classes = self.reader(images).softmax(1).max(1)
        return [
            float(np.sum((new.mean(0) - real.mean(0)) ** 2) + spreads),
            float((sureness > 0.9).double().mean()),
            int(classes.bincount(minlength=10).min()) / len(images),
            float(torch.cdist(images[:1000], self.real).amin(1).median()),
        ]
