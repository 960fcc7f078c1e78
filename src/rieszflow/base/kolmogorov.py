"""Compares two tables column by column."""

import torch
from torch import Tensor

_ROUNDING = 1e-12  # What standardising and undoing it may change of a value.


def kolmogorov_distances(data: Tensor, result: Tensor, tolerance: float) -> Tensor:
    """Kolmogorov's distance in each column, where values may be off by `tolerance` deviations."""
    data, result = (points.T.sort().values.contiguous() for points in (data, result))
    slack = tolerance * data.std(1, keepdim=True, correction=0)
    slack += _ROUNDING * data.abs().amax(1, keepdim=True)
    places = torch.arange(result.shape[1]) / result.shape[1]
    above = torch.searchsorted(data, result - slack) / data.shape[1] - places
    reached = torch.searchsorted(data, result + slack, right=True) / data.shape[1]
    below = places + 1 / result.shape[1] - reached
    return torch.maximum(above, below).amax(1).where(data[:, 0] < data[:, -1], 0)
