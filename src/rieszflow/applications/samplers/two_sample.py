"""Two checks that see what D² misses: a classifier's two-sample test, and the share of copies."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rieszflow.applications.tables.column_choice import MOST_VALUES
from rieszflow.base.coincidence import atom_labels
from rieszflow.base.kolmogorov import kolmogorov_distances
from rieszflow.runs.sampling.distances import nearest_neighbours

_TREES = 60
_FOLDS = 2
_FITTED_NUMBERS = 300_000  # Of each table. A wide one is judged by fewer rows.
_NAMED_FROM = 0.6  # The AUC from which it is worth asking which columns give the new rows away.
_NOTABLE = 0.2  # Of the most telling column's part.
_MOST_SUSPECTS = 300
_PROBED_ROWS = 1000
_REPEATING = 0.1  # Of the held-out rows.
_NEAR = 0.05  # The share of real rows that count as near another. New ones should have as many.


class Telling(NamedTuple):
    """The AUC of boosted trees, which is ½ at best; its standard error; the telling columns."""

    auc: float
    error: float
    columns: list[int]


def told_apart(real: Tensor, new: Tensor) -> Telling:
    """From equally many rows of each. The trees are scored on rows that they have not seen."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.metrics import roc_auc_score
    from threadpoolctl import threadpool_limits

    count = min(len(real), len(new), max(_PROBED_ROWS, _FITTED_NUMBERS // real.shape[1]))
    x, labels = torch.cat([real[:count], new[:count]]).numpy(), np.repeat([0, 1], count)
    # Equal rows share a fold, or the trees would know a real row by its twin.
    twins = np.unique(np.nan_to_num(x), axis=0, return_inverse=True)[1]
    dice = np.random.default_rng(0)
    folds, odds = dice.permutation(len(x))[twins.ravel()] % _FOLDS, np.zeros(len(x))
    if any(len(set(labels[folds == fold])) < 2 for fold in range(_FOLDS)):
        return Telling(0.5, 0.5, [])
    trees = HistGradientBoostingClassifier(max_iter=_TREES, early_stopping=False, random_state=0)
    with threadpool_limits(1, "openmp"):  # Its threads would spin beside torch's.
        for fold in range(_FOLDS):
            unseen = folds == fold
            odds[unseen] = trees.fit(x[~unseen], labels[~unseen]).decision_function(x[unseen])
        auc, parts = float(roc_auc_score(labels, odds)), np.zeros(x.shape[1])
        whole = roc_auc_score(labels[unseen], odds[unseen])
        for k in _suspects(real[:count], new[:count]) if auc > _NAMED_FROM else []:
            shuffled = x[unseen]
            dice.shuffle(shuffled[:, k])
            parts[k] = whole - roc_auc_score(labels[unseen], trees.decision_function(shuffled))
    columns = [int(k) for k in (-parts).argsort()[:5] if parts[k] > _NOTABLE * parts.max() > 0]
    return Telling(auc, (6 * count) ** -0.5, columns)


def _suspects(real: Tensor, new: Tensor) -> list[int]:
    """Each costs a pass over all columns, so of a wide table only the most unlike are tried."""
    if real.shape[1] <= _MOST_SUSPECTS:
        return [*range(real.shape[1])]
    return kolmogorov_distances(real, new, 0).topk(_MOST_SUSPECTS).indices.tolist()


def copy_share(gaps: Tensor, training: Tensor) -> float:
    """The share of these distances to the training rows that are shorter than nearly all of theirs.

    Repeated rows count once, as otherwise their distance of 0 would excuse any copy.
    """
    distinct = training[np.unique(atom_labels(training), return_index=True)[1]]
    probes = distinct[:: 1 + len(distinct) // _PROBED_ROWS]
    usual = nearest_neighbours(probes, distinct, rank=min(2, len(distinct)))[0]
    return float((gaps <= usual.quantile(_NEAR) * (1 - 1e-9)).double().mean())


def rows_truly_repeat(points: Tensor, held_gaps: Tensor) -> bool:
    """Whether held-out rows often equal training rows, and only because there are few possible.

    In a table that merely has its rows several times, some column tells most of them apart.
    """
    if (held_gaps == 0).double().mean() < _REPEATING:
        return False
    values = max(len(column.unique()) for column in points.T)
    return values <= max(MOST_VALUES, len(np.unique(atom_labels(points))) / 2)
