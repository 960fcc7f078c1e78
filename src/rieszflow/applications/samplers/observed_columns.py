"""A table's conditions as the features that a network reads."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from rieszflow.applications.samplers.networks.regression import LINEAR_RANGE
from rieszflow.applications.tables.conditions import Conditions
from rieszflow.base.settings import notices

_QUANTILES = 65  # Knots of a column's distribution function.
_NEARLY_NORMAL = 0.96  # The correlation of a column with its normal scores; 0.977 if it is uniform.
_PROBED_ROWS = 3000  # Training rows that an observation is compared with.
_OUTLIER_MARGIN = 0.1  # Of a column's range.
_OUTLIER_RATIO = 1.5  # To the largest distance from a training row to its nearest neighbour.


class ObservedColumns:
    def __init__(self, table: Conditions) -> None:
        self.table, self.values, self.shape = table, table.values, table.shape
        # A single category needs no network: it only picks among the mixture's components.
        is_one_category = len(table.columns) == len(table.levels) == 1
        self.strata = table.values[:, 0].long() if is_one_category else None

    def __str__(self) -> str:
        names, is_named = self.table.names, self.table.is_named
        return f"the conditions {names[:12]}" if is_named else f"{len(names)} observed values"

    def observed(self, given: Any) -> Tensor:
        self._warn_of_outliers(rows := self.table.encode(given))
        return rows

    def features(self, rows: Tensor, coder: nn.Module | None = None, plain: bool = False) -> Tensor:
        """Numbers near 1. The `plain` ones are one a column, for the user's own embedding."""
        (knots, centre, width, is_skewed), levels = self._scaling, self.table.levels
        compressed = LINEAR_RANGE * torch.asinh((rows - centre) / (LINEAR_RANGE * width))
        if plain:
            return compressed.float()
        numeric = [k for k in range(rows.shape[1]) if k not in levels]
        # Where values span many decades, only their ranks tell the small ones apart.
        ranks = [_normal_scores(rows[:, k], knots[k])[:, None] for k in numeric if is_skewed[k]]
        one_hot = [nn.functional.one_hot(rows[:, k].long(), len(levels[k])) for k in levels]
        return torch.cat([compressed[:, numeric], *ranks, *one_hot], 1).float()

    @cached_property
    def _scaling(self) -> tuple[Tensor, Tensor, Tensor, list[bool]]:
        few = self.values[:: 1 + len(self.values) // 100_000]
        ordered = few.T.sort().values
        knots = ordered[:, ((torch.arange(_QUANTILES) + 0.5) / _QUANTILES * len(few)).long()]
        lower, centre, upper = knots[:, [_QUANTILES // 4, _QUANTILES // 2, 3 * _QUANTILES // 4]].T
        # A normal column's quartiles are 1.35 deviations apart. A mostly constant one's coincide.
        width = ((upper - lower) / 1.35).where(upper > lower, few.std(0, correction=0))
        width = width.where(width > 0, 1)
        normal = torch.special.ndtri((torch.arange(_QUANTILES) + 0.5) / _QUANTILES).double()
        shown = torch.asinh((knots - centre[:, None]) / (LINEAR_RANGE * width[:, None]))
        likeness = torch.cosine_similarity(shown - shown.mean(1, keepdim=True), normal[None])
        return knots, centre, width, ((likeness > 0) & (likeness < _NEARLY_NORMAL)).tolist()

    def _warn_of_outliers(self, rows: Tensor) -> None:
        low, high = self.features(torch.stack(self.values.aminmax(dim=0)), plain=True)
        own, margin = self.features(rows, plain=True), _OUTLIER_MARGIN * (high - low)
        outside = (own < low - margin) | (own > high + margin)
        seen = self.features(self.values[:: 1 + len(self.values) // _PROBED_ROWS], plain=True)
        widest = torch.cdist(seen, seen).fill_diagonal_(torch.inf).amin(1).max()
        gaps = torch.cat([torch.cdist(part, seen).amin(1) for part in own.split(_PROBED_ROWS)])
        is_far = outside.any(1) | (gaps > _OUTLIER_RATIO * widest + 0.5)
        if is_far.any():
            names = [repr(self.table.names[k]) for k in outside.any(0).nonzero()[:5, 0]]
            notices.warning(
                f"Observation {int(is_far.int().argmax()) + 1} lies far outside the training data "
                f"in {', '.join(names) or 'the combination of its values'}, so its samples cannot "
                f"be trusted ({int(is_far.sum())} of {len(rows)} observations do)."
            )


def _normal_scores(values: Tensor, knots: Tensor) -> Tensor:
    distinct, counts = knots.unique(return_counts=True)
    shares = (counts.cumsum(0) - counts / 2) / len(knots)
    return torch.special.ndtri(torch.from_numpy(np.interp(values, distinct, shares)))
