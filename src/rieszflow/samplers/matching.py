"""Finds the columns that a generator misses, such as one that is mostly 0, and mends them."""

import torch
from torch import Tensor

from rieszflow.core.clouds import draw_evenly
from rieszflow.core.streams import stream
from rieszflow.core.units import to_user
from rieszflow.domains.box import BoxRegion
from rieszflow.samplers.generator_sampler import Sampler
from rieszflow.samplers.networks.quantile_map import Margins
from rieszflow.tables.kolmogorov import distribution_gaps

_ROWS, _MOST_NUMBERS = 20_000, 2**21
# Kolmogorov's distance. The other columns are left alone, which keeps exact relations among them.
_LEAST_GAP, _CHANCE = 0.02, 1.0
_TIES = 1e-6  # Of a column's deviation.


def matched_margins(sampler: Sampler, training: Tensor, seed: int) -> Margins | None:
    """None where columns cannot move alone: in images, on surfaces, and under most conditions."""
    target, layout = sampler.target, sampler.generator.layout
    if layout.shape or layout.features or not isinstance(sampler.region, BoxRegion | None):
        return None
    weights = target.measure.weights[training]
    rows = training[draw_evenly(weights, min(_ROWS, _MOST_NUMBERS // target.dim))]
    data, samples = target.measure.points[rows], sampler.unmatched(rows, stream(seed, "margins"))
    seen = target.kind._rounding(target)(to_user(sampler.confined(samples), target.units))
    chance = _CHANCE * float(torch.linalg.vector_norm(weights / weights.sum()))
    is_missed = distribution_gaps(to_user(data, target.units), seen, _TIES) > max(
        _LEAST_GAP, chance
    )
    return Margins.between(samples, data, is_missed.nonzero()[:, 0]) if is_missed.any() else None
