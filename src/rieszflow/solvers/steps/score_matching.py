"""A diffusion step's initial guess, which also chooses its network's features.

To first order in a displacement u, the internal energy changes by −E p div u, where p is the
pressure over the density. That makes a step a least-squares problem: score matching.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from rieszflow.solvers.networks.gates import Gates, features, gradients, spread_centres
from rieszflow.solvers.networks.smooth import Fit

_BLOCKS = 16  # Of the points. Their differences tell the fit's noise.
_CAUTION = 3  # A fit's gain is lowered by so many times its noise. Akaike's criterion has 2.
_POINTS_PER_WEIGHT = 16  # At least.
_MOST_GATES = 256  # In one layer.
_WIDE_GATES = 128  # Of a large map's only layer in space. They resolve eight wells.
_MOST_SHARP = 16  # Up to so many gates may each be a cluster's. More need only overlap smoothly.
_WIDENING = 2
_PATIENCE = 8  # The search ends at so many times the gates of the finest layer that has gained.
_NOTABLE = 1e-4  # Of the gain so far. With less, a layer changes the move by under 1%.
# A combination of features that all points together hardly feel is dropped. Its weights could be
# huge, and would fold the map beyond the points.
_LEAST_CURVATURE = 1e-5


class LinearStep(NamedTuple):
    """Minimise E[½ ‖u − drift‖² − pressure · div u + ½ stiffness · ‖∇u‖²] over u(x)."""

    x: Tensor
    drift: Tensor
    pressure: Tensor
    stiffness: Tensor


def fit_with(problem: LinearStep, layers: list[Gates]) -> Fit:
    return _solved(*_equations(problem, layers), layers)[1]


def followed(x: Tensor, old: Gates) -> Gates:
    """An earlier layer, which EM moves along with the points."""
    sharp = Gates.fitted(x, old.centres)
    was_wide = old.widths.mean() > _WIDENING**0.5 * sharp.widths.mean()
    return sharp._replace(widths=_WIDENING * sharp.widths) if was_wide else sharp


def wide_layer(x: Tensor, generator: torch.Generator) -> Gates:
    count = min(_WIDE_GATES, len(x) // (_POINTS_PER_WEIGHT * x.shape[1]))
    sharp = Gates.fitted(x, torch.stack([*itertools.islice(spread_centres(x, generator), count)]))
    return sharp._replace(widths=_WIDENING * sharp.widths)


def best_fit(problem: LinearStep, generator: torch.Generator, most: int = _MOST_GATES) -> Fit:
    """Tries ever finer layers of gates, and keeps those that would lower the loss on fresh points.

    With more, the map could raise log det at its training points without moving any mass.
    """
    count, dim = problem.x.shape
    most = min(most, _MOST_GATES, count // (_POINTS_PER_WEIGHT * dim))
    centres, seeds = spread_centres(problem.x, generator), list[Tensor]()
    (gain, best), size, finest = _solved(*_equations(problem, []), []), 2, 2
    while size <= min(most, _PATIENCE * finest):
        seeds += itertools.islice(centres, size - len(seeds))
        sharp = Gates.fitted(problem.x, torch.stack(seeds))
        wide = sharp._replace(widths=_WIDENING * sharp.widths)
        new = [sharp, wide] if size <= _MOST_SHARP else [wide]
        for tried in _combinations(problem, best.layers, new):
            if tried[0] > gain + _NOTABLE * abs(gain):
                (gain, best), finest = tried, size
        size *= 2
    return best


def _combinations(
    problem: LinearStep, old: list[Gates], new: list[Gates]
) -> Iterator[tuple[float, Fit]]:
    """Any of the new layers, in place of the old ones or beside them."""
    layers, dim = [*old, *new], problem.x.shape[1]
    matrices, rights = _equations(problem, layers)
    sizes = torch.tensor([dim + 1, *(len(gates.widths) for gates in layers)])
    for keeps, *adds in itertools.product([False, True], repeat=1 + len(new)):
        if any(adds) and (old or not keeps):
            is_used = [keeps] * len(old) + adds
            rows = torch.tensor([True, *is_used]).repeat_interleave(sizes).to(rights.device)
            used = [*itertools.compress(layers, is_used)]
            yield _solved(matrices[:, rows][:, :, rows], rights[:, rows], used)


def _solved(matrices: Tensor, rights: Tensor, layers: list[Gates]) -> tuple[float, Fit]:
    """The fall of the loss that fresh points would confirm, and the minimiser."""
    curvatures, axes = torch.linalg.eigh(matrices.sum(0))
    is_kept = curvatures > _LEAST_CURVATURE
    basis = axes[:, is_kept] / curvatures[is_kept].sqrt()
    weights = basis.T @ rights.sum(0)
    noise = (basis.T @ (rights - matrices @ (basis @ weights))).square().sum()
    return float(weights.square().sum() - _CAUTION * noise), Fit(layers, basis, weights)


def _equations(problem: LinearStep, layers: list[Gates]) -> tuple[Tensor, Tensor]:
    """Each block's part of the normal equations' two sides."""
    (count, dim), matrices, rights = problem.x.shape, [], []
    parts = zip(*(values.tensor_split(min(_BLOCKS, count)) for values in problem), strict=True)
    for x, drift, pressure, stiffness in parts:
        slopes = gradients(values := features(x, layers, to_train=True), layers, dim)
        rights.append(values @ drift.to(values) + slopes @ pressure.to(values))
        stiff = slopes.mul_(stiffness.sqrt().to(values)).flatten(1)
        matrices.append(values @ values.T + stiff @ stiff.T)
    return torch.stack(matrices).double() / count, torch.stack(rights).double() / count
