"""Observations as users give them: a frame, a mapping or an array."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from rieszflow.base.errors import SettingError
from rieszflow.base.frames import as_numbers, column_names, frame_columns


@dataclass(frozen=True)
class Observations:
    """Each of `values` is a column of float64 numbers, or of text."""

    names: list[str] | None
    values: list[np.ndarray]

    @classmethod
    def of(cls, given: Any, is_many: bool) -> "Observations":
        """From a frame, a mapping or an array. A vector is a column if `is_many`, or a row."""
        if isinstance(given, Observations):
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

    def bad_rows(self) -> np.ndarray:
        numbers = [own for own in self.values if own.dtype.kind == "f"]
        return np.asarray(~np.isfinite([np.zeros(len(self.values[0])), *numbers]).all(0))

    def without(self, is_dropped: np.ndarray) -> "Observations":
        return Observations(self.names, [own[~is_dropped] for own in self.values])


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
