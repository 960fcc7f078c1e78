"""Cuts a measure into compact cells of equal mass, as a k-d tree does."""

import math

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Measure, rms

_MATCHED = 1024  # Points at one time. An assignment costs the cube of their number.


def cell_order(points: Tensor, weights: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """An order of the points, and the `count` + 1 bounds of the cells within it.

    A cell is empty where one point is heavier than a cell should be.
    """
    x, masses, order = points.numpy(), weights.numpy(), np.arange(len(points))
    # All cells of one depth are cut at once. The k-th is to become those from cuts[k] on.
    cuts, bounds = np.array([0, count]), np.array([0, len(x)])
    while len(cuts) <= count:
        sizes = np.diff(bounds)
        starts, sizes = bounds[:-1][sizes > 0], sizes[sizes > 0]
        cell, offsets = np.arange(len(sizes)).repeat(sizes), x.take(order, 0)
        offsets -= (np.add.reduceat(offsets, starts) / sizes[:, None]).repeat(sizes, 0)
        widest = np.add.reduceat(offsets * offsets, starts).argmax(1)
        along = offsets[np.arange(len(x)), widest[cell]]
        extent = np.maximum.reduceat(np.abs(along), starts) + np.finfo(float).tiny
        order = order[(3 * cell + along / extent[cell]).argsort()]
        ordered = masses[order]
        middles = (cuts[:-1] + cuts[1:]) // 2
        found = (ordered.cumsum() - ordered / 2).searchsorted(middles * (masses.sum() / count))
        places = np.flatnonzero(middles > cuts[:-1])
        cuts = np.insert(cuts, places + 1, middles[places])
        bounds = np.insert(bounds, places + 1, found.clip(bounds[:-1], bounds[1:])[places])
    return torch.from_numpy(order), torch.from_numpy(bounds)


def matched_distance(x: Tensor, y: Tensor) -> float:
    """W₂ between two clouds. Large ones are matched within x's cells, so yᵢ should lie near xᵢ."""
    from scipy.optimize import linear_sum_assignment

    if x.shape[1] == 1:
        return rms(x.msort() - y.msort())
    order, bounds = cell_order(x, Measure.uniform(x).weights, math.ceil(len(x) / _MATCHED))
    for rows in order.split(bounds.diff().tolist()):
        costs = torch.cdist(x[rows] - x[0], y[rows] - x[0]).square()
        y = y.index_copy(0, rows, y[rows[linear_sum_assignment(costs.numpy())[1]]])
    return rms(x - y)


def cell_means(measure: Measure, count: int) -> Measure:
    """The centre of mass of each cell that has any, with that mass."""
    order, bounds = cell_order(measure.points, measure.weights, count)
    weights, lengths = measure.weights[order, None], bounds.diff()
    masses, moments = (
        torch.segment_reduce(values, "sum", lengths=lengths)
        for values in (weights, weights * measure.points[order])
    )
    kept = masses[:, 0] > 0
    return Measure(moments[kept] / masses[kept], masses[kept, 0])
