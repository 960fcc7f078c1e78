"""Sums over a tree to a tolerance, which exact sums at a few points both set and check.

`columns` has a row for each coordinate and then the weights. Sums have the same shape: the
gradient over r, and then the cost.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rieszflow.pairsums.base import degree_of
from rieszflow.pairsums.compiler import Loop, thread_count
from rieszflow.pairsums.fast.grids import chebyshev_nodes, gather_weights, spread_sums
from rieszflow.pairsums.fast.interaction_lists import box_pairs
from rieszflow.pairsums.fast.interaction_loops import box_pair_loop
from rieszflow.pairsums.fast.pair_function import PairFunction
from rieszflow.pairsums.fast.tree import COUNT, GRID, Tree
from rieszflow.pairsums.pair_vectors import PADDING, ROUGH, Case
from rieszflow.pairsums.simd import native_bits

_FLOAT32_TOLERANCE = 5e-6  # Below it the pairs are summed in float64.
_ROUGH_TOLERANCE = 1e-4  # From here on a cheaper power serves.
_LEAF_SIZE = 64  # Smaller leaves save pairs, but cost more in the tree than they save.
_BRANCHES = 48  # About so many subtrees are shared among threads and ranks.
_PROBES = 32  # Points at which the sums are also taken exactly.
_PROBED_AT_ONCE = 2**15  # Columns that stay in the cache.
_PROBED_MARGIN = 0.7  # So few probes may miss the points with the largest errors.
_ATTEMPTS = 4  # After which the sums are exact.
_TIGHTENING = 4  # Of the budget, from one attempt to the next.
_LEAST_FORCE = 0.01  # Of one point's. Where the clouds cancel further, the error is relative to it.
# The budget of one pair of boxes over the whole error, by dimension. These use half the tolerance.
_BUDGETS = {1: 0.6, 2: 0.5, 3: 0.4}
_MOST_ORDER = {1: 16, 2: 12, 3: 7}  # Beyond these a grid costs more than the points that it saves.


def checked_sums(
    columns: np.ndarray,
    count: int,
    function: PairFunction,
    tolerance: float,
    share: slice,
    total: Loop,
) -> np.ndarray:
    """The budget is tightened until probes among the first `count` points are within tolerance.

    This rank sums its `share` of the subtrees, and `total` adds up the ranks. The result
    overwrites `columns`, because fresh memory of that size costs a tenth of the time.
    """
    dim = len(columns) - 1
    probes = np.random.default_rng(0).choice(count, min(count, _PROBES), replace=False)
    with ThreadPoolExecutor(thread_count()) as pool:
        exact, one = (
            _exact_gradient(columns, probes, function, pool),
            _one_points_force(columns, function),
        )
        allowed = tolerance * max(_rms(exact), _LEAST_FORCE * one)
        order = _order(dim, tolerance, allowed / one)
        summation, budget = _Summation(columns, function, order, pool), _BUDGETS[dim] * allowed
        for attempt in range(_ATTEMPTS):
            case = _case(dim, function, tolerance / _TIGHTENING ** (2 * attempt))
            sums = total(summation.within(budget / _TIGHTENING**attempt, case, share, columns))
            if _rms(sums[:dim, probes] - exact) <= _PROBED_MARGIN * allowed:
                return sums
        return total(summation.within(0.0, _case(dim, function, 0.0), share, columns))


class _Summation:
    """A tree over the points, with its grids filled."""

    def __init__(
        self, columns: np.ndarray, function: PairFunction, order: int, pool: ThreadPoolExecutor
    ) -> None:
        dim, count = len(columns) - 1, columns.shape[1]
        self._function = function
        self._pool = pool
        self._knots = chebyshev_nodes(order)
        self._grid_size = order**dim
        self._longest = max(_LEAF_SIZE, self._grid_size)
        self._tree = tree = Tree.of(columns[:dim].T, self._longest)
        has_grid = tree.nodes[:, COUNT] > self._grid_size
        tree.nodes[:, GRID] = has_grid * (count + self._grid_size * (has_grid.cumsum() - 1))
        self._table = np.zeros((dim + 1, count + self._grid_size * has_grid.sum() + PADDING))
        # In threads, as a million scattered reads mostly wait for memory.
        points = self._table[:, :count]
        list(pool.map(lambda row, own: row.take(tree.order, 0, own, "clip"), columns, points))
        self._branches = tree.branches(count // _BRANCHES)
        self._strengths = np.empty(len(tree.nodes))

        def gather(which: np.ndarray) -> None:
            gather_weights(self._table, tree.nodes, tree.boxes, self._knots, self._strengths, which)

        below = [np.arange(end - 1, root - 1, -1) for root, end in self._branches]
        list(pool.map(gather, below))
        gather(np.delete(np.arange(len(tree.nodes)), np.concatenate(below))[::-1].copy())

    def within(self, budget: float, case: Case, share: slice, out: np.ndarray) -> np.ndarray:
        """Each subtree writes only its own sums, so no order of the threads changes a bit."""
        (order, nodes, boxes), sums = self._tree, np.zeros(self._table.shape)
        loop, function = box_pair_loop(case), self._function
        decay = degree_of(function.kernel), function.forces

        def sum_branch(branch: tuple[int, int]) -> None:
            grid = len(self._knots), self._grid_size
            listed = box_pairs(nodes, boxes, self._strengths, branch[0], *grid, *decay, budget)
            loop(self._table, sums, listed, function.parameters[case.bits], self._longest)
            spread_sums(self._table, sums, nodes, boxes, self._knots, *branch)

        list(self._pool.map(sum_branch, self._branches[share]))
        list(self._pool.map(lambda row, own: own.put(order, row[: len(order)], "clip"), sums, out))
        return out


def _exact_gradient(
    columns: np.ndarray, probes: np.ndarray, function: PairFunction, pool: ThreadPoolExecutor
) -> np.ndarray:
    """In pieces that stay in the cache."""
    loop = box_pair_loop(_case(len(columns) - 1, function, 0.0))
    own = columns[:, np.resize(probes, _PROBES)]

    def sum_from(first: int) -> np.ndarray:
        table = np.concatenate([own, columns[:, first : first + _PROBED_AT_ONCE]], 1)
        sums, pair = np.zeros(own.shape), [0, _PROBES, _PROBES, table.shape[1] - _PROBES, 0]
        loop(np.ascontiguousarray(table), sums, np.array([pair]), function.parameters[64], 0)
        return sums[:-1, : len(probes)]

    return np.sum([*pool.map(sum_from, range(0, columns.shape[1], _PROBED_AT_ONCE))], 0)


def _one_points_force(columns: np.ndarray, function: PairFunction) -> float:
    """At a typical distance."""
    few = columns[:-1, :: 1 + columns.shape[1] // 256]
    distances = np.linalg.norm(few - few[:, ::-1], axis=0)
    distance = np.median(distances[distances > 0]) if distances.any() else 1.0
    return float(np.abs(columns[-1]).mean() * function.force_at(distance)) or 1.0


def _case(dim: int, function: PairFunction, tolerance: float) -> Case:
    case = Case.of(
        32 if tolerance >= _FLOAT32_TOLERANCE else 64, dim, function.kernel, native_bits()
    )
    is_rough = case.quarters == 4 and tolerance >= _ROUGH_TOLERANCE
    return case._replace(quarters=ROUGH) if is_rough else case


def _order(dim: int, tolerance: float, in_points: float) -> int:
    """A node more on each axis for each digit, where the error may be `in_points` points' force.

    Clouds that cancel need digits of that force. Where single points do not matter, one fewer does.
    """
    digits = round(max(-math.log10(tolerance), 1 - math.log10(in_points))) - (in_points > 1)
    return min(_MOST_ORDER[dim], max(3, digits + (4 if dim == 1 else 1)))


def _rms(vectors: np.ndarray) -> float:
    return float(np.linalg.norm(vectors) / vectors.shape[1] ** 0.5)
