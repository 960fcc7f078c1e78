"""Typical distances within a target, and from a start to it, estimated from random pairs."""

from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.streams import stream

_MOST_PAIRS = 4000
_DRAWN_NUMBERS = 2**22  # In many dimensions there are fewer pairs.
# Distances this far below the large ones are rounding, of values that are meant to be equal.
_ROUNDING, _LARGE = 1e-9, 0.98
_CLIPPED = 0.9  # The quantile beyond which distances count as outliers.


class Distances(NamedTuple):
    within: Tensor  # Between two points of the target, or of the start if there is no target.
    across: Tensor  # From a point of the start to one of those.

    @classmethod
    def drawn(cls, particles: Tensor, target: Measure | None, norm: int = 2) -> "Distances":
        generator = stream("scales")
        count = min(_MOST_PAIRS, 8 + _DRAWN_NUMBERS // particles.shape[1])

        def draw(points: Tensor, weights: Tensor) -> Tensor:
            return points[draw_evenly(weights, count)[torch.randperm(count, generator=generator)]]

        start = (particles, particles.new_ones(len(particles)))
        goal = (target.points, target.weights) if target else start
        within = torch.linalg.vector_norm(draw(*goal) - draw(*goal), norm, dim=1)
        within[within < _ROUNDING * within.quantile(_LARGE)] = 0
        return cls(within, torch.linalg.vector_norm(draw(*start) - draw(*goal), norm, dim=1))

    @property
    def spread(self) -> float:
        """The problem's unit of length."""
        return typical(self.within) or typical(self.across) or 1.0


def typical(distances: Tensor) -> float:
    """The mean of the distances that are not 0, clipped so that outliers do not set it."""
    apart = distances[distances > 0]
    return float(apart.clamp_max(apart.quantile(_CLIPPED)).mean()) if len(apart) else 0.0
