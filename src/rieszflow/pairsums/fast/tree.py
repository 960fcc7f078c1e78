"""A binary tree of tight boxes, each halved across its longest side."""

from typing import NamedTuple

import numpy as np

from rieszflow.pairsums.compiler import Array, compiled

# The columns of `Tree.nodes`. A leaf has no right child, and a small node no grid.
FIRST, COUNT, RIGHT, GRID = range(4)


class Tree(NamedTuple):
    """Nodes in preorder, so a left child follows its parent, and a subtree is a range.

    `order` lists the points so that each node's are a range too. `boxes` has shape (nodes, 2, 3):
    the lowest and the highest corner.
    """

    order: np.ndarray
    nodes: np.ndarray
    boxes: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, leaf_size: int) -> "Tree":
        rows = np.zeros((len(points), 4))
        rows[:, : points.shape[1]], rows[:, 3] = points, np.arange(len(points))
        nodes, boxes = _grow(rows, leaf_size)
        return cls(rows[:, 3].astype(np.intp), nodes, boxes)

    def branches(self, most: int) -> list[tuple[int, int]]:
        """The ranges of the largest subtrees with at most so many points, or of larger leaves."""
        found, pending = [], [(0, len(self.nodes))]
        while pending:
            node, end = pending.pop()
            count, right = self.nodes[node, [COUNT, RIGHT]].tolist()
            if count <= most or not right:
                found.append((node, end))
            else:
                pending += [(right, end), (node + 1, right)]
        return found


@compiled
def _bound(rows: Array, box: Array) -> None:
    x0 = x1 = rows[0, 0]
    y0 = y1 = rows[0, 1]
    z0 = z1 = rows[0, 2]
    for i in range(1, len(rows)):
        x, y, z = rows[i, 0], rows[i, 1], rows[i, 2]
        x0, y0, z0 = x if x < x0 else x0, y if y < y0 else y0, z if z < z0 else z0
        x1, y1, z1 = x if x > x1 else x1, y if y > y1 else y1, z if z > z1 else z1
    box[0, 0], box[0, 1], box[0, 2], box[1, 0], box[1, 1], box[1, 2] = x0, y0, z0, x1, y1, z1


@compiled
def _partition(rows: Array, axis: int, cut: float) -> int:
    """Move the rows below `cut` to the front. No branch depends on them, to be mispredicted."""
    below = np.uint64(0)
    for i in range(len(rows)):
        is_below = rows[i, axis] < cut
        for k in range(4):
            rows[i, k], rows[below, k] = rows[below, k], rows[i, k]
        below += np.uint64(is_below)
    return int(below)


@compiled
def _grow(rows: Array, leaf_size: int) -> tuple[Array, Array]:
    nodes, boxes = np.zeros((64, 4), np.int64), np.zeros((64, 2, 3))
    pending, node = [(0, len(rows), -1)], 0
    while pending:
        first, last, parent = pending.pop()
        if node == len(nodes):
            nodes, boxes = np.concatenate((nodes, nodes)), np.concatenate((boxes, boxes))
        nodes[node, FIRST], nodes[node, COUNT], nodes[node, RIGHT] = first, last - first, 0
        if parent >= 0:
            nodes[parent, RIGHT] = node
        own, box, axis = rows[first:last], boxes[node], 0
        _bound(own, box)
        for k in range(1, 3):
            if box[1, k] - box[0, k] > box[1, axis] - box[0, axis]:
                axis = k
        low, high = box[0, axis], box[1, axis]
        if last - first > leaf_size and low < high:
            middle = (low + high) / 2  # Between neighbouring floats, it may round to the lower.
            cut = first + _partition(own, axis, middle if middle > low else high)
            pending.append((cut, last, node))
            pending.append((first, cut, -1))
        node += 1
    return nodes[:node], boxes[:node]
