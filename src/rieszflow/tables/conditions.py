"""What is observed beside each of a target's points, for a flow that is conditional on it."""

import math
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.errors import InputError, SettingError
from rieszflow.core.frames import as_numbers, column_names, frame_columns
from rieszflow.core.settings import notices

_MOST_LEVELS = 1000  # A column of text with more names things, and tells a network nothing.
_FEW_LEVELS, _LEAST_ROWS_PER_LEVEL = 5, 5
_QUANTILES = 65
_BULK = 2.0  # Deviations within which a column is taken as it is. Beyond, it is compressed.
_NEARLY_NORMAL = 0.96  # The correlation of a column with its normal scores; 0.977 if it is uniform.
_PROBED_ROWS, _BEYOND_RANGE, _BEYOND_GAPS = 3000, 0.1, 1.5


@dataclass(frozen=True)
class Columns:
    """Observations as the user gave them: each column holds float64 numbers, or text."""

    names: list[str] | None
    values: list[np.ndarray]

    @classmethod
    def of(cls, given: Any, is_many: bool) -> "Columns":
        """From a frame, a mapping or an array. A vector is a column if `is_many`, or a row."""
        if isinstance(given, Columns):
            return given
        if (names := column_names(given)) is not None:
            pairs = ((as_numbers(own), own) for own in frame_columns(given))
            return cls(names, [_typed(own.to_pylist() if n is None else n) for n, own in pairs])
        if isinstance(given, Mapping) or (hasattr(given, "to_dict") and not is_many):
            named = dict(given)
            return cls([*map(str, named)], [_typed(np.ravel(own)) for own in named.values()])
        given = given.numpy(force=True) if isinstance(given, Tensor) else given
        array = np.asarray(given, object if isinstance(given, list | tuple) else None)
        if array.size == 0:
            raise SettingError("given", " is empty: give it the observed values.")
        rows = len(array) if array.ndim > 1 or (is_many and array.ndim) else 1
        return cls(None, [_typed(column) for column in array.reshape(rows, -1).T])


def _typed(column: Any) -> np.ndarray:
    column = np.asarray(column)
    if column.dtype == object and any(np.ndim(value) for value in column):
        raise SettingError("given", " has rows of different lengths: make them equal.")
    if column.dtype.kind in "biuf" or not any(isinstance(value, str) for value in column):
        try:
            return column.astype(np.float64)
        except (TypeError, ValueError):  # Dates and the like.
            pass
    return np.array(["" if value is None else str(value).strip() for value in column])


@dataclass(frozen=True, eq=False)
class Conditions:
    """`values` has a row for each point. A column with `levels` holds positions among them.

    `shape` is that of one observation, which a user's own embedding gets.
    """

    names: list[str] | None
    values: Tensor
    levels: dict[int, list[str]]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, columns: Columns, shape: tuple[int, ...] = ()) -> "Conditions":
        levels = {
            k: sorted(set(_composed(np.unique(own).tolist())))
            for k, own in enumerate(columns.values)
            if own.dtype.kind == "U"
        }
        known = cls(columns.names, torch.empty(0), levels, shape or (len(columns.values),))
        for k, own in levels.items():
            if len(own) > _MOST_LEVELS:
                raise InputError(
                    f"The condition {known.name(k)!r} has {len(own):,} different texts, too many "
                    "for a category: leave it out, or mend its numbers."
                )
            if len(own) > max(_FEW_LEVELS, len(columns.values[k]) / _LEAST_ROWS_PER_LEVEL):
                notices.warning(
                    f"The condition {known.name(k)!r} has {len(own):,} different texts, such as "
                    f"{own[-1][:30]!r}, each a rare category. If they are numbers, mend them."
                )
        return cls(known.names, known._coded(columns.values), levels, known.shape)

    def stored(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("names", "values", "levels", "shape")}

    def __str__(self) -> str:
        count = self.values.shape[1]
        return f"the conditions {self.names[:12]}" if self.names else f"{count} observed values"

    def name(self, k: int) -> str:
        return self.names[k] if self.names else f"given[{k}]"

    @property
    def strata(self) -> Tensor | None:
        """If the one condition is a category: each point's level."""
        return self.values[:, 0].long() if self.values.shape[1] == len(self.levels) == 1 else None

    def observed(self, given: Any) -> Tensor:
        """One observation or a table of them, checked, as rows like those of `values`."""
        count = self.values.shape[1]
        if len(self.shape) > 1 and tuple(np.shape(given)) == tuple(self.shape):
            given = given[None] if hasattr(given, "shape") else [given]
        columns = Columns.of(given, is_many=False)
        values, wanted = columns.values, [self.name(k) for k in range(count)]
        if columns.names and self.names:
            places = [_place(name, columns.names) for name in wanted]
            if missing := [name for name, k in zip(wanted, places, strict=True) if k is None]:
                raise SettingError("given", f" lacks {missing}: it needs the columns {wanted}.")
            values = [values[k] for k in places if k is not None]
        if len(values) != count or len({len(own) for own in values}) != 1 or not len(values[0]):
            names = f" ({', '.join(wanted[:12])})" if self.names else ""
            raise SettingError(
                "given",
                f" has {len(values)} values an observation, but the run was trained on {count}"
                f"{names}: give that many, and several observations as rows of a table.",
            )
        rows = self._coded(values)
        self._point_out_far(rows)
        return rows

    def features(self, rows: Tensor, plain: bool = False) -> Tensor:
        """Numbers near 1 for a network. The `plain` ones are one a column."""
        knots, centre, width, is_skewed = self._scaling
        compressed = _BULK * torch.asinh((rows - centre) / (_BULK * width))
        if plain:
            return compressed.float()
        numeric = [k for k in range(rows.shape[1]) if k not in self.levels]
        # Where values span many decades, only their ranks tell the small ones apart.
        ranks = [_normal_scores(rows[:, k], knots[k])[:, None] for k in numeric if is_skewed[k]]
        indicators = [
            torch.nn.functional.one_hot(rows[:, k].long(), len(own))
            for k, own in self.levels.items()
        ]
        return torch.cat([compressed[:, numeric], *ranks, *indicators], 1).float()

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
        shown = torch.asinh((knots - centre[:, None]) / (_BULK * width[:, None]))
        likeness = torch.cosine_similarity(shown - shown.mean(1, keepdim=True), normal[None])
        return knots, centre, width, ((likeness > 0) & (likeness < _NEARLY_NORMAL)).tolist()

    def _coded(self, columns: list[np.ndarray]) -> Tensor:
        coded = []
        for k, own in enumerate(columns):
            if k in self.levels:
                places = {level: place for place, level in enumerate(_composed(self.levels[k]))}
                texts = own.tolist() if own.dtype.kind == "U" else [f"{v:.15g}" for v in own]
                texts = _composed(texts)
                for unknown in set(texts) - places.keys():
                    raise InputError(
                        f"The condition {self.name(k)!r} is {unknown!r}, which the run never saw: "
                        f"choose among {self.levels[k][:30]}."
                    )
                own = np.array([places[text] for text in texts], np.float64)
            elif own.dtype.kind == "U":
                own = np.array([_number(text) for text in own.tolist()])
            if not (is_fine := np.isfinite(own)).all():
                raise InputError(
                    f"The condition {self.name(k)!r} is missing or no finite number in "
                    f"observation {is_fine.argmin() + 1}: give it a value."
                )
            coded.append(own)
        return torch.from_numpy(np.stack(coded, 1, dtype=np.float64))

    def _point_out_far(self, rows: Tensor) -> None:
        low, high = self.features(torch.stack(self.values.aminmax(dim=0)), plain=True)
        own, margin = self.features(rows, plain=True), _BEYOND_RANGE * (high - low)
        outside = (own < low - margin) | (own > high + margin)
        seen = self.features(self.values[:: 1 + len(self.values) // _PROBED_ROWS], plain=True)
        widest = torch.cdist(seen, seen).fill_diagonal_(torch.inf).amin(1).max()
        gaps = torch.cat([torch.cdist(part, seen).amin(1) for part in own.split(_PROBED_ROWS)])
        is_far = outside.any(1) | (gaps > _BEYOND_GAPS * widest + 0.5)
        if is_far.any():
            names = [repr(self.name(k)) for k in outside.any(0).nonzero().flatten().tolist()[:5]]
            notices.warning(
                f"Observation {int(is_far.int().argmax()) + 1} lies far outside the training data "
                f"in {', '.join(names) or 'the combination of its values'}, so its samples cannot "
                f"be trusted ({int(is_far.sum())} of {len(rows)} observations do)."
            )


def _composed(texts: list[str]) -> list[str]:
    """An accented letter has two spellings in Unicode, which look the same."""
    return [unicodedata.normalize("NFC", text) for text in texts]


def _place(name: str, names: list[str]) -> int | None:
    """Of that name, or else of the only one that differs from it in case alone."""
    if name in names:
        return names.index(name)
    alike = [k for k, own in enumerate(names) if own.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _normal_scores(values: Tensor, knots: Tensor) -> Tensor:
    distinct, counts = knots.unique(return_counts=True)
    shares = (counts.cumsum(0) - counts / 2) / len(knots)
    return torch.special.ndtri(torch.from_numpy(np.interp(values, distinct, shares)))
