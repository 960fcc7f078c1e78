"""Periodic coordinates."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, subsample
from rieszflow.base.errors import InputError
from rieszflow.base.kernels import Kernel, Riesz
from rieszflow.base.periods import Periods
from rieszflow.base.radial import Askey
from rieszflow.base.settings import notices
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.box import Bound, Box, BoxRegion, bounds_of
from rieszflow.problem.target import Kind, Target

_TAIL = 0.05  # Of a target, on each side. So little may lie far around the torus.
_FADED = 1e-3  # Of the force at a tenth of that distance.


class Torus(DomainSource):
    """Coordinates that are periodic from `low` to `high`. Kernels take the shortest distance.

    Args:
        low: A number, one for each column, or a dictionary by column name. A column for which this
            or `high` is None stays open. By default 0, or a picture's edge.
        high: Likewise. By default `low` + 2π, or a picture's edge.

    >>> import rieszflow as rf
    >>> clock = Torus(low=0, high=12)
    >>> x = rf.flow([1.0], "particle", init=[11.0], domain=clock, t_end=1.5).particles
    >>> round(x.item(), 2)
    0.5
    """

    low: Bound = None
    high: Bound = None

    def default_dim(self) -> int | None:
        return Box(low=self.low, high=self.high).default_dim()

    def adapted_target(self, target: Target) -> Target:
        region = self.region_for(target, target.dim, 0, 1)
        points = region.wrapped(target.measure.points)
        return replace(target, measure=Measure(points, target.measure.weights))

    def region_for(self, target: Target | None, dim: int, count: int, r: float) -> "TorusRegion":
        kind = target.kind if target else Kind()
        if target and self.low is self.high is None and hasattr(kind, "canvas"):
            return TorusRegion(*target.box())
        low = bounds_of(self.low or 0.0, -math.inf, kind.names(dim), "domain.low")
        high = low + 2 * math.pi
        if self.high is not None:
            high = bounds_of(self.high, math.inf, kind.names(dim), "domain.high")
        is_periodic = (high - low).isfinite()
        if not (is_periodic.any() and (low < high)[is_periodic].all()):
            raise InputError("A torus needs a coordinate with domain.low < domain.high: mend them.")
        return TorusRegion(low.where(is_periodic, -math.inf), high.where(is_periodic, math.inf))


@dataclass(frozen=True, eq=False)
class TorusRegion(BoxRegion):
    """A box without walls. An open coordinate has infinite bounds."""

    name = "torus"

    @cached_property
    def periods(self) -> Periods:
        return tuple((self.high - self.low).nan_to_num(posinf=0).tolist())

    def wrapped(self, x: Tensor) -> Tensor:
        low, high = self.low.to(x), self.high.to(x)
        return x.where((low <= x) & (x <= high), low + (x - low).remainder(high - low))

    fold = wrapped

    def kernel_for(self, kernel: Kernel, target: Measure) -> Kernel:
        """D² is a distance only if the force has faded at half a period, where it jumps.

        That matters for a target with points so far apart.
        """
        y, half = subsample(target).points, (self.high - self.low) / 2
        low, high = self.lifted(y, y[:1]).quantile(y.new_tensor([_TAIL, 1 - _TAIL]), 0)
        radius = float(half.min())
        far, near = kernel.force(y.new_tensor([radius, radius / 10])).abs().tolist()
        if (high - low <= half).all() or far <= _FADED * near:
            return kernel
        fitting = Askey(radius, max(Askey.power, (y.shape[1] + 1) / 2))
        cause = f"The points are to span the torus, where {kernel} is not positive definite"
        if kernel != Riesz():
            raise InputError(f"{cause}: use a narrower kernel, or {fitting}.")
        notices.warning(f"{cause}. So the kernel is {fitting}, which is the same near 0.")
        return fitting

    def project(self, x: Tensor) -> Tensor:
        return x

    def tangent(self, x: Tensor, gradient: Tensor) -> Tensor:
        return gradient

    pressed_to_boundary = tangent

    def metrics(self, particles: Tensor) -> dict[str, float]:
        """|E exp(iφ)| for the angle φ of a periodic coordinate, and the largest among several."""
        lengths = particles.new_tensor(self.periods)
        angles = 2 * math.pi * (particles / lengths)[:, lengths > 0]
        return {
            "order_parameter": float(torch.hypot(angles.cos().mean(0), angles.sin().mean(0)).max())
        }
