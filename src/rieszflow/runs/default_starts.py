"""Fits a flow's start to its scheme and its domain."""

from dataclasses import replace

import torch

from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.errors import InputError
from rieszflow.base.settings import notices
from rieszflow.base.streams import stream
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.domains.box import BoxRegion
from rieszflow.problem.domains.region import Region
from rieszflow.problem.starts import Start, StartSource
from rieszflow.problem.target import Target
from rieszflow.solvers.schemes.base import Scheme

_JUDGED_POINTS = 2000
_ROUNDING = 1e-6  # Of the points' extent: what a file in float32 is off by.
_MISWEIGHED = 0.1  # The relative error in an atom's mass that is worth a notice.
_PRESSED = 2e-3  # Of the spread: a target that is on average further out pulls across the walls.


def start_within(
    domain: DomainSource | None, init: StartSource, target: Target | None, dim: int | None
) -> Start:
    """The domain gives the dimension, where nothing else does."""
    if domain and not target and not dim:
        try:
            return init.resolve(None, domain.default_dim())
        except InputError:  # The start has a dimension of its own, which the domain will check.
            pass
    return init.resolve(target, dim)


def fitted(
    start: Start, scheme: Scheme, target: Target | None, aim: Measure | None, region: Region | None,
    count: int, rng: torch.Generator,
) -> Start:  # fmt: skip
    """An open start becomes the domain's or the scheme's own, and keeps to possible values.

    `aim` is what the result will look like, if that is known.
    """
    own = region.default_start(target.measure, count) if region and target else None
    if own is None and aim:
        own = scheme.own_start(aim, count, rng)
    if own is not None:
        start = Start.of_points(own)
    elif region and not target and len(start.atoms) == 1 and start.widths is None:
        start = replace(start, atoms=region.origin(start.dim))
    # On a line nothing pushes a particle past the data, and a wall would only merge them.
    if region or not (target and aim and target.kind.confines()) or target.dim == 1:
        return start
    boxed = replace(start, region=BoxRegion(*target.box()), folds=True)
    return boxed if start.widths is not None or own is not None else start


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


def warn_of_lost_weights(start: Start, count: int) -> None:
    """Particles have equal masses, so few of them cannot carry any weights that atoms may have."""
    is_subsample = start.default_particles and count < len(start.atoms)
    if is_subsample and start.weights.min() == start.weights.max():
        return
    carried = draw_evenly(start.weights, count).bincount(minlength=len(start.atoms)) / count
    errors = (carried / start.weights - 1).abs().nan_to_num()
    if errors[k := int(errors.argmax())] > _MISWEIGHED:
        notices.warning(
            f"{count:,} particles cannot carry the start's weights: one of its points has the "
            f"weight {start.weights[k]:.3g}, but gets about {carried[k]:.3g}. Raise n_particles."
        )
