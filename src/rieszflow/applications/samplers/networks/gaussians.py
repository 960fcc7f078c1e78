"""What a mixture says about some of its components."""

from typing import NamedTuple

from torch import Tensor


class Gaussians(NamedTuple):
    """G Gaussians, each the law of centre + z · frame.

    Attributes:
        centres: Shape (G, d).
        frames: Shape (G, q, d).
        whitening: Turns offsets from a centre into numbers near 1. Shape (G, d, d) or (G, 1, 1).
        features: By which the shared map tells them apart, shape (G, h).
        extents: Under a condition, the centre and the log-width along each axis, shape (G, d, 2).
    """

    centres: Tensor
    frames: Tensor
    whitening: Tensor
    features: Tensor
    extents: Tensor | None = None

    def placed(self, z: Tensor) -> Tensor:
        """From shape (G, n, q) to (G, n, d)."""
        return self.centres[:, None] + z @ self.frames

    def whitened(self, x: Tensor) -> Tensor:
        offsets, whitening = x - self.centres[:, None], self.whitening
        return offsets * whitening if whitening.shape[1] == 1 else offsets @ whitening
