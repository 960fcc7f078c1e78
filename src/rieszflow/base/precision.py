"""Particles are kept in float64. Pair sums run in float32, three times faster, where it is safe."""

import re
from collections.abc import Callable

import torch
from torch import Tensor

from rieszflow.base.clouds import has_values

_RESOLVED = 2e-5  # About 300 float32 roundings.
_PROBED_ROWS = 48  # About so many show the gaps.
_PROBED_COLUMNS = 12  # Likewise.


def resolving_dtype(points: Tensor, length: float) -> torch.dtype:
    """The cheapest type in which distances of size `length` between such points keep digits."""
    extent = float(torch.stack(points.aminmax()).abs().max())
    safe = _RESOLVED * extent <= length and 1e-15 < length < 1e15
    return torch.float32 if safe else torch.float64


def cloud_dtype(points: Tensor) -> torch.dtype:
    """The cheapest type that resolves the gaps between neighbours, judged from a few points."""
    if len(points) < 2 or not has_values(points):
        return torch.float64
    few = points[
        :: max(1, len(points) // _PROBED_ROWS), :: max(1, points.shape[1] // _PROBED_COLUMNS)
    ]
    gaps = torch.cdist(few, few, p=1).fill_diagonal_(torch.inf).amin(1)
    return resolving_dtype(points, float(gaps.median()))


def in_its_precision(function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """Calls a user's function, whose own weights may be float32 or float64."""
    try:
        return function(*inputs)
    except RuntimeError as error:
        if not isinstance(inputs[0], Tensor) or not re.search("dtype|Double", str(error)):
            raise
    given = inputs[0].dtype
    other = torch.float32 if given == torch.float64 else torch.float64
    return function(*(x.to(other) for x in inputs)).to(given)
