"""Gives a table's new rows values that its columns can have."""

from dataclasses import dataclass

import torch
from torch import Tensor

_MOST_LEVELS, _ROWS_PER_LEVEL = 32, 10
_DIGITS = 1e-9  # What standardising and undoing it may change of a value.


@dataclass(frozen=True, eq=False)
class Rounding:
    """Whole numbers stay whole, and a column of a few much repeated values gets only those."""

    is_whole: Tensor
    levels: dict[int, Tensor]

    @classmethod
    def like(cls, data: Tensor) -> "Rounding":
        is_whole = ((data - data.round()).abs() <= _DIGITS * data.abs().amax(0).clamp_max(1e6)).all(
            0
        )
        data, levels = data.round().where(is_whole, data), {}
        for k, column in enumerate(data.T):
            if len(column[:2000].unique()) <= _MOST_LEVELS:
                own = column.unique()
                if len(own) <= min(_MOST_LEVELS, len(column) / _ROWS_PER_LEVEL):
                    # Through text, so that 0.1 comes back as it was typed.
                    levels[k] = own.new_tensor([float(f"{value:.13g}") for value in own.tolist()])
        return cls(is_whole, levels)

    def __call__(self, values: Tensor) -> Tensor:
        if not self.levels and not self.is_whole.any():
            return values
        rounded = values.round().where(self.is_whole, values) + 0.0  # Never −0.
        for k, own in self.levels.items():
            rounded[:, k] = own[
                torch.bucketize(values[:, k].contiguous(), (own[1:] + own[:-1]) / 2)
            ]
        return rounded
