"""Differences between points whose coordinates may be periodic."""

from torch import Tensor

Periods = tuple[float, ...] | None
"""One for each coordinate, and 0 for one that is not periodic. None if none is."""


def shortest(differences: Tensor, periods: Periods) -> Tensor:
    if not periods:
        return differences
    lengths = differences.new_tensor(periods)
    return differences - lengths * (differences.detach() / lengths.where(lengths > 0, 1)).round()
