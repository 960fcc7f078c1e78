"""The rows of a target that are nearest to particles."""

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.clouds import Measure

_MOST_ASSIGNED_PAIRS = 50_000_000  # 400 MB of distances.


def nearest_distinct(particles: Tensor, target: Measure) -> Tensor:
    """A different row for each particle: the closest assignment, or greedily for large ones."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial import KDTree

    eligible = target.weights.nonzero().flatten()
    points = target.points[eligible]
    if len(particles) * len(points) <= _MOST_ASSIGNED_PAIRS:
        distances = torch.cdist(particles - points[0], points - points[0])
        return eligible[linear_sum_assignment(distances.numpy())[1]]
    tree, taken = KDTree(points.numpy()), dict[int, None]()
    for particle in particles.numpy():
        count, free = 1, list[int]()
        while not free:
            neighbours = np.atleast_1d(tree.query(particle, min(count, len(points)))[1]).tolist()
            count, free = 4 * count, [row for row in neighbours if row not in taken]
        taken[free[0]] = None
    return eligible[list(taken)]
