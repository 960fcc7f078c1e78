"""Grows a column's tree by the Riesz score with r = 1 on the line, which is also called CRPS.

For ranks u in [0, 1], |u − v| is a multiple of Σₖ (cos kπu − cos kπv)² / k². So least squares on
those cosines split a node where that score falls most. For a category it is Brier's score.
"""

from typing import NamedTuple

import numpy as np

from rieszflow.applications.samplers.networks.column_tree import ColumnTree, leaves, scored

_WAVES = 6  # The later cosines hold less than a tenth of the score.
_MOST_OUTPUTS = 32  # A category with more levels is projected onto so many at random.
_LEAF_ROWS = 5  # At least. Smaller leaves would copy rows.
_GROWN_ROWS = 30_000  # That choose the splits. All rows are donors.
_SIGNIFICANT = 4.0  # Times a row's score in a node: by so much each split must lower the sum.
_PRIOR_ROWS = 3  # That hold a rare level's score near the mean.
_RIDGE = 1e-3  # For each row.
_CLIPPED = 0.005  # The share at each end of a column that the line does not follow.
_ATOM = 0.03  # A value that so many rows share is special, as 0 is.
_FARTHEST = 1e30  # Spreads from the middle, which float32 can hold.
_LEAST_VALUES = 20  # A column with fewer has none in between.


class Known(NamedTuple):
    """Training rows: the earlier columns, how many codes each has as a category, and weights."""

    earlier: np.ndarray
    levels: list[int]
    weights: np.ndarray


def grown_tree(
    known: Known, values: np.ndarray, levels: int, is_ordinary: np.ndarray, base: int | None
) -> ColumnTree:
    """With a `base` among the earlier columns, what is drawn is the distance from that one.

    Only a value that `is_ordinary` may be moved: no level, gap or far value.
    """
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if base is None:
        is_smooth = is_ordinary.all() and len(counts) >= _LEAST_VALUES
        moves, drawn = (counts[places] == 1) & is_smooth, values
    else:
        offsets = values - known.earlier[:, base]
        moves = ((counts[places] < _ATOM * len(values)) & is_ordinary) | (offsets == 0)
        drawn = np.where(moves, offsets, offsets.min() - (1 + np.ptp(offsets)) * (1 + places))
    outputs = _indicators(places) if levels else _waves(drawn)
    if not is_ordinary.all() or base is not None:  # The outputs' first principal component.
        aim = outputs @ np.linalg.eigh(outputs.T @ outputs)[1][:, -1]
    else:
        aim = values.clip(*np.quantile(values, [_CLIPPED, 1 - _CLIPPED]))
    scores = {
        k: _level_means(known.earlier[:, k], count, aim - aim.mean())
        for k, count in enumerate(known.levels)
        if count
    }
    seen = scored(known.earlier, scores)
    line = _line(seen, aim) if base is None else np.eye(seen.shape[1])[base]
    seen = np.c_[seen, predicted := seen @ line]
    splits = _splits(seen, outputs, known.weights)
    nodes = leaves(*splits, seen)
    order, ends = nodes.argsort(), np.bincount(nodes, known.weights, len(splits[0])).cumsum()
    widths = np.zeros(len(values)) if levels else _widths(drawn) * (moves | (base is None))
    return ColumnTree(
        scores, line, *splits, np.c_[np.r_[0, ends[:-1]], ends], known.weights[order].cumsum(),
        values[order], widths[order], np.where(moves, predicted, np.nan)[order],
    )  # fmt: skip


def _waves(values: np.ndarray) -> np.ndarray:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks, numbers = (counts.cumsum() - counts / 2) / len(values), np.arange(1, _WAVES + 1)
    waves = (np.cos(np.pi * ranks[:, None] * numbers) / numbers)[places]
    return waves - waves.mean(0)


def _indicators(places: np.ndarray) -> np.ndarray:
    count, dice = places.max() + 1, np.random.default_rng(0)
    corners = np.eye(count) if count <= _MOST_OUTPUTS else dice.normal(size=(count, _MOST_OUTPUTS))
    return corners[places] - corners[places].mean(0)


def _level_means(codes: np.ndarray, count: int, aim: np.ndarray) -> np.ndarray:
    places = codes.round().astype(int) % count
    return np.bincount(places, aim, count) / (np.bincount(places, minlength=count) + _PRIOR_ROWS)


def _line(seen: np.ndarray, aim: np.ndarray) -> np.ndarray:
    """By ridge regression."""
    spreads = np.where(np.ptp(seen, axis=0) > 0, seen.std(0), np.inf)
    design = (seen - seen.mean(0)) / spreads
    gram = design.T @ design + (1 + _RIDGE * len(aim)) * np.eye(len(spreads))
    return np.linalg.solve(gram, design.T @ (aim - aim.mean())) / spreads


def _splits(
    seen: np.ndarray, outputs: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Children, features and thresholds. A branch whose gain chance explains is cut off."""
    from sklearn.tree import DecisionTreeRegressor

    # scikit-learn splits in float32. Neither a large mean nor far values may take the digits.
    centre, spread = _middles_and_spreads(seen)
    scaled = ((seen - centre) / spread).clip(-_FARTHEST, _FARTHEST)
    rows = np.random.default_rng(0).permutation(len(seen))[:_GROWN_ROWS]
    model = DecisionTreeRegressor(min_samples_leaf=_LEAF_ROWS, random_state=0)
    tree = model.fit(scaled[rows], outputs[rows], weights[rows]).tree_
    children, counts = np.c_[tree.children_left, tree.children_right], tree.n_node_samples
    masses = tree.weighted_n_node_samples
    costs, worth = tree.impurity * masses, np.zeros(tree.node_count)
    for node in np.flatnonzero(children[:, 0] > 0)[::-1]:
        gain = counts[node] * (1 - costs[children[node]].sum() / costs[node])
        worth[node] = max(0, gain - _SIGNIFICANT + worth[children[node]].sum())
    children[worth == 0] = np.flatnonzero(worth == 0)[:, None]
    features = tree.feature.clip(0)
    return children, features, centre[features] + spread[features] * tree.threshold


def _middles_and_spreads(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By the quartiles of each column's different values, so that a shared one counts little."""
    ordered = np.sort(seen, 0)
    ranks = (np.diff(ordered, axis=0, prepend=ordered[:1]) > 0).cumsum(0)
    places = [(ranks >= (part * ranks[-1]).round()).argmax(0) for part in (0.25, 0.5, 0.75)]
    low, middle, high = np.take_along_axis(ordered, np.array(places), 0)
    spread = np.minimum(middle - low, high - middle)
    spread = np.where(spread > 0, spread, high - low)
    return middle, np.where(spread > 0, spread, 1)


def _widths(values: np.ndarray) -> np.ndarray:
    """A value that occurs once stands for all between its neighbours, and is itself not given."""
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(distinct) < _LEAST_VALUES:
        return np.zeros(len(values))
    gaps = np.diff(distinct)
    return (np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) * (counts == 1))[places]
