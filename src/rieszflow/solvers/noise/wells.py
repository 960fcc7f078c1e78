"""Looks for a well of the potential that no particle has found."""

import math

import torch
from torch import Tensor

from rieszflow.base.clouds import width
from rieszflow.base.neighbours import nearest
from rieszflow.base.streams import stream
from rieszflow.solvers.noise.landscape import Landscape

_PROBES = 128  # At each of the distances.
_STRETCHES = (1, 4, 16, 64)  # Of the cloud. The first probes are particles.
_DESCENTS = 40
_SHALLOW = math.log(100)  # In θ. A well that much higher would hold a hundredth of the mass.
_STRAYS = 500  # A well that only one in so many particles has found is still empty.
_FAR = 2  # A probe is far from the cloud beyond so many times the widest gap within it.


def descended(landscape: Landscape, y: Tensor, size: float) -> tuple[Tensor, Tensor]:
    """Where the points end if they roll down V from steps of this size on, and V there."""
    (height, slope), sizes = landscape.potentials(y), torch.full_like(y[:, :1], size)
    for _ in range(_DESCENTS):
        lengths = slope.norm(dim=1, keepdim=True)
        trial = landscape.energy.confined(y - sizes * slope / lengths.where(lengths > 0, 1))
        its_height, its_slope = landscape.potentials(trial)
        falls = (its_height < height)[:, None]
        y, slope = trial.where(falls, y), its_slope.where(falls, slope)
        height, sizes = its_height.where(falls[:, 0], height), sizes * torch.where(falls, 1.5, 0.4)
    return landscape.energy.wrapped(y), height


def empty_wells(landscape: Landscape, x: Tensor) -> Tensor:
    """The probes from stretched copies of the cloud that end low, and far from it."""
    some, centre = x[torch.randperm(len(x), generator=stream("wells"))[:_PROBES]], x.mean(0)
    y = landscape.energy.confined(torch.cat([centre + k * (some - centre) for k in _STRETCHES]))
    y, height = descended(landscape, y, width(x))
    is_low = height < height[: len(some)].min() + _SHALLOW * landscape.temperature
    widest = (some - some[nearest(some, some, 2)[:, -1]]).norm(dim=1).max()
    gaps = (y - x[nearest(y, x, 1 + len(x) // _STRAYS)[:, -1]]).norm(dim=1)
    has_fallen = height < landscape.potentials(some)[0].max()
    return y[is_low & has_fallen & (gaps > max(_FAR * float(widest), width(x)))]
