"""Chebyshev grids that stand in for the points of a box.

Seen from afar, the kernel is nearly a polynomial within a box. So a point's weight can be shared
among the grid's nodes by their Lagrange polynomials, and sums at the nodes interpolated back.

Points and grid nodes are columns of one `table`, whose rows are the coordinates and then the
weights. `sums` has the same shape: the gradient, and then the value.
"""

import numpy as np

from rieszflow.pairsums.compiler import Array, compiled, inner
from rieszflow.pairsums.fast.tree import COUNT, FIRST, GRID, RIGHT

_CHUNK = 128  # Points whose polynomials stay in the L1 cache.


def chebyshev_nodes(order: int) -> np.ndarray:
    return np.cos(np.pi * (np.arange(order) + 0.5) / order)


@inner
def _polynomials(
    table: Array, first: int, count: int, box: Array, knots: Array, out: Array
) -> None:
    """out[k, i, j] is the i-th Lagrange polynomial of axis k at the point `first` + j."""
    for k in range(len(table) - 1):
        centre, half = (box[0, k] + box[1, k]) / 2, (box[1, k] - box[0, k]) / 2
        scale, x = 1 / half if half > 0 else 0.0, table[k, first:]
        for i in range(len(knots)):
            values = out[k, i]
            for j in range(count):
                values[j] = 1
            for other in range(len(knots)):
                if other != i:
                    knot, factor = knots[other], 1 / (knots[i] - knots[other])
                    for j in range(count):
                        values[j] *= ((x[j] - centre) * scale - knot) * factor


@inner
def _transfer(
    table: Array, sums: Array, first: int, last: int, grid: int, box: Array, knots: Array,
    basis: Array, upwards: bool,
) -> None:  # fmt: skip
    """Share the weights of a range of columns among a grid, or add the grid's sums to theirs."""
    dim, order = len(table) - 1, len(knots)
    product = basis[3, 0]
    for start in range(first, last, _CHUNK):
        count, column = min(_CHUNK, last - start), grid
        _polynomials(table, start, count, box, knots, basis)
        for i2 in range(order if dim > 2 else 1):
            for i1 in range(order if dim > 1 else 1):
                third, second, weights = basis[2, i2], basis[1, i1], table[dim, start:]
                for j in range(count):
                    product[j] = third[j] * second[j] * (weights[j] if upwards else 1.0)
                for i0 in range(order):
                    along = basis[0, i0]
                    if upwards:
                        total = 0.0
                        for j in range(count):
                            total += product[j] * along[j]
                        table[dim, column] += total
                    else:
                        for k in range(dim + 1):
                            value, own = sums[k, column], sums[k, start:]
                            for j in range(count):
                                own[j] += value * product[j] * along[j]
                    column += 1


@inner
def _exchange_with_children(
    table: Array, sums: Array, nodes: Array, node: int, box: Array, knots: Array, basis: Array,
    upwards: bool,
) -> None:  # fmt: skip
    size, right = len(knots) ** (len(table) - 1), nodes[node, RIGHT]
    for side in range(2 if right else 1):
        child = node if not right else right if side else node + 1
        first, count = nodes[child, FIRST], nodes[child, COUNT]
        if right and nodes[child, GRID]:
            first, count = nodes[child, GRID], size
        _transfer(table, sums, first, first + count, nodes[node, GRID], box, knots, basis, upwards)


@compiled
def gather_weights(
    table: Array, nodes: Array, boxes: Array, knots: Array, strengths: Array, which: Array
) -> None:
    """Lay out and fill the grids of the nodes in `which`, where children precede their parents.

    A node's strength is the size of its weights, once opposite ones have cancelled.
    """
    dim, order = len(table) - 1, len(knots)
    basis = np.ones((4, order, _CHUNK))
    for node in which:
        first, count, box = nodes[node, FIRST], nodes[node, COUNT], boxes[node]
        if nodes[node, GRID]:
            first, count, stride = nodes[node, GRID], order**dim, 1
            for k in range(dim):
                centre, half = (box[0, k] + box[1, k]) / 2, (box[1, k] - box[0, k]) / 2
                for column in range(count):
                    table[k, first + column] = centre + half * knots[column // stride % order]
                stride *= order
            _exchange_with_children(table, table, nodes, node, box, knots, basis, count > 0)
        total = squares = 0.0
        for weight in table[dim, first : first + count]:
            total, squares = total + weight, squares + weight * weight
        strengths[node] = abs(total) + np.sqrt(squares)


@compiled
def spread_sums(
    table: Array, sums: Array, nodes: Array, boxes: Array, knots: Array, root: int, end: int
) -> None:
    """Interpolate the sums on a subtree's grids down to its points."""
    basis = np.ones((4, len(knots), _CHUNK))
    for node in range(root, end):
        if nodes[node, GRID]:
            _exchange_with_children(table, sums, nodes, node, boxes[node], knots, basis, node < 0)
