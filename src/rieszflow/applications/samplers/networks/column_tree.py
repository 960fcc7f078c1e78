"""The distribution of one column given the earlier ones, as the leaves of a tree."""

from typing import NamedTuple

import numpy as np


class ColumnTree(NamedTuple):
    """A new row goes to its leaf, and draws one of the training rows there as its donor.

    Attributes:
        scores: For each earlier column that is a category, a number for each of its codes.
        line: The weights of a linear prediction from those columns, which the tree sees too.
        children: Each node's two, which are the node itself in a leaf.
        features: What each node asks for, and `thresholds` what it compares that with.
        masses: For each node, the cumulative weights before and after its donors.
        cumulative: The donors' weights, summed up in the order of their leaves.
        values: Their values.
        widths: Half of the range within which each is moved at random.
        anchors: For those that keep their distance from the prediction, their own; else NaN.
    """

    scores: dict[int, np.ndarray]
    line: np.ndarray
    children: np.ndarray
    features: np.ndarray
    thresholds: np.ndarray
    masses: np.ndarray
    cumulative: np.ndarray
    values: np.ndarray
    widths: np.ndarray
    anchors: np.ndarray

    def draw(self, earlier: np.ndarray, dice: np.random.Generator) -> np.ndarray:
        seen = scored(earlier[:, : len(self.line)], self.scores)
        predicted = seen @ self.line
        nodes = leaves(self.children, self.features, self.thresholds, np.c_[seen, predicted])
        found = np.searchsorted(self.cumulative, dice.uniform(*self.masses[nodes].T), "right")
        donors = found.clip(max=len(self.values) - 1)
        moves = self.widths[donors] * dice.uniform(-1, 1, len(donors))
        return self.values[donors] + moves + np.nan_to_num(predicted - self.anchors[donors])


def scored(earlier: np.ndarray, scores: dict[int, np.ndarray]) -> np.ndarray:
    """A gap's code is −1, so its score is the last."""
    seen = earlier.copy()
    for k, own in scores.items():
        seen[:, k] = own[earlier[:, k].round().astype(int)]
    return seen


def leaves(
    children: np.ndarray, features: np.ndarray, thresholds: np.ndarray, seen: np.ndarray
) -> np.ndarray:
    nodes, moving = np.zeros(len(seen), int), np.arange(len(seen))
    while len(moving):
        here = nodes[moving]
        is_above = seen[moving, features[here]] > thresholds[here]
        nodes[moving] = children[here, is_above.astype(int)]
        moving = moving[nodes[moving] != here]
    return nodes
