"""Fits a flow's start and scales to its domain."""

from dataclasses import replace

import torch

from rieszflow.core.clouds import Measure, draw_evenly
from rieszflow.core.errors import InputError
from rieszflow.core.settings import notices
from rieszflow.core.streams import stream
from rieszflow.domains.base import DomainSource, Region
from rieszflow.measures.starts import Start, StartSource
from rieszflow.measures.target import Target

_JUDGED_POINTS = 2000
_ROUNDING = 1e-6  # Of the points' extent: what a file in float32 is off by.
_PRESSED = 2e-3  # Of the spread: a target that is on average further out pulls across the walls.


def start_within(
    domain: DomainSource | None, init: StartSource, target: Target | None, dim: int | None
) -> Start:
    """The domain gives the dimension, where nothing else does."""
    if domain and not target and not dim:
        try:
            return init.resolve(None, domain._default_dim())
        except InputError:  # The start has a dimension of its own, which the domain will check.
            pass
    return init.resolve(target, dim)


def confined(start: Start, region: Region, is_open: bool, count: int) -> Start:
    """A default start is folded in. The user's own is projected, with a notice."""
    if not is_open:
        x = start.sample(count, stream("confining"))
        gaps = (region.project(x) - x).norm(dim=1)
        if outside := int((gaps > _ROUNDING * x.abs().max()).sum()):
            notices.warning(
                f"{outside / count:.0%} of the start lies outside the domain, by up to "
                f"{gaps.max():.3g}, and is projected onto it."
            )
    return replace(start, region=region, folds=is_open)


def is_pressed(region: Region, target: Measure, spread: float) -> bool:
    """Whether the target lies outside the domain, so that the flow cannot reach it."""
    if region.links_particles:
        return False
    y = target.points[draw_evenly(target.weights, _JUDGED_POINTS)]
    return bool(torch.linalg.vector_norm(region.project(y) - y, dim=1).mean() > _PRESSED * spread)
