"""A short closed tour through points, from which a curve starts."""

import numpy as np

from rieszflow.pairsums.compiler import Array, compiled

_NEIGHBOURS = 12  # That an edge may be exchanged for. More hardly shorten the tour.


def short_tour(points: np.ndarray) -> np.ndarray:
    """An order of the points: along a spanning tree, and then improved by 2-opt moves."""
    from scipy import sparse
    from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree
    from scipy.spatial import KDTree

    count = len(points)
    near = KDTree(points).query(points, min(count, 1 + _NEIGHBOURS))[1][:, 1:]
    # The points' own order joins clusters that no neighbours would.
    ends = np.column_stack([near, np.roll(np.arange(count), 1)])
    lengths = np.linalg.norm(points[:, None] - points[ends], axis=2) + np.finfo(float).tiny
    starts = np.arange(count + 1) * ends.shape[1]
    tree = minimum_spanning_tree(sparse.csr_matrix((lengths.ravel(), ends.ravel(), starts)))
    order = depth_first_order(tree, 0, directed=False)[0].astype(np.int64)
    _uncross(points, np.ascontiguousarray(near), order, order.argsort())
    return order


@compiled
def _distance(points: Array, a: int, b: int) -> float:
    square = 0.0
    for k in range(points.shape[1]):
        square += (points[a, k] - points[b, k]) ** 2
    return float(np.sqrt(square))


@compiled
def _uncross(points: Array, near: Array, order: Array, place: Array) -> None:
    """Replaces edges ab and cd by ac and bd, where c is near a, until none gets shorter."""
    count, has_gained = len(order), True
    while has_gained:
        has_gained = False
        for a in range(count):
            for way in (1, -1):
                for c in near[a]:
                    b, d = order[(place[a] + way) % count], order[(place[c] + way) % count]
                    old = _distance(points, a, b) + _distance(points, c, d)
                    if a != c and _distance(points, a, c) + _distance(points, b, d) < 0.999 * old:
                        i, j = (place[b], place[c]) if way == 1 else (place[c], place[b])
                        _reverse(order, place, i, j)
                        has_gained = True


@compiled
def _reverse(order: Array, place: Array, first: int, last: int) -> None:
    """Turns round a stretch of the tour, or the rest of it if that is shorter."""
    count = len(order)
    length = (last - first) % count + 1
    if 2 * length > count:
        first, last, length = last + 1, first - 1, count - length
    for k in range(length // 2):
        i, j = (first + k) % count, (last - k) % count
        order[i], order[j] = order[j], order[i]
        place[order[i]], place[order[j]] = i, j
