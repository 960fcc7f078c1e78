"""The one description of a table's columns. Each kind has a way in and a way back."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

Cells: TypeAlias = np.ndarray | pa.ChunkedArray
"""A column's content: float64 numbers, or text."""

_MOST_LEVELS = 1000  # Text with more different values is no category.
_MOST_VALUES = 32  # Of a column of numbers that counts as discrete.
_ROWS_PER_VALUE = 10  # With fewer repeats, values in between are likely possible too.
_ROUNDING = 1e-9  # The relative error that standardising and undoing it may leave.


@dataclass(frozen=True, eq=False)
class Column:
    """Real numbers."""

    name: str

    def encode(self, cells: Cells) -> np.ndarray:
        """One float64 for each cell, which is NaN if the column cannot hold that value."""
        return np.array([*map(_number, cells.tolist())]) if is_text(cells) else cells

    def decode(self, values: Tensor) -> Tensor:
        """The nearest values that the column can hold."""
        return values


class WholeNumbers(Column):
    def decode(self, values: Tensor) -> Tensor:
        return values.round() + 0.0  # Never −0.


@dataclass(frozen=True, eq=False)
class Discrete(Column):
    """A few often repeated numbers."""

    values: Tensor

    def decode(self, values: Tensor) -> Tensor:
        middles = (self.values[1:] + self.values[:-1]) / 2
        return self.values[torch.bucketize(values.contiguous(), middles)]


@dataclass(frozen=True, eq=False)
class Category(Column):
    """Text, coded by its position among the `levels`."""

    levels: list[str]

    def encode(self, cells: Cells) -> np.ndarray:
        cells = cells if is_text(cells) else np.array([f"{value:.15g}" for value in cells])
        places, distinct = {_tidy(text): k for k, text in enumerate(self.levels)}, pc.unique(cells)
        codes = np.array([places.get(_tidy(text), np.nan) for text in distinct.to_pylist()], float)
        return codes[np.asarray(pc.index_in(cells, distinct))]


class FreeText(Column):
    """Identifiers or remarks, which are not coded."""


def described_column(name: str, cells: Cells) -> Column:
    """The narrowest kind of column that holds the cells."""
    if is_text(cells):
        distinct = pc.unique(cells)
        if len(distinct) > _MOST_LEVELS:
            return FreeText(name)
        return Category(name, sorted({*map(_tidy, distinct.to_pylist())}))
    x = torch.tensor(cells)
    is_whole = bool(((x - x.round()).abs() <= _ROUNDING * x.abs().max().clamp_max(1e6)).all())
    x, most = x.round() if is_whole else x, min(_MOST_VALUES, len(x) / _ROWS_PER_VALUE)
    if len(x[:2000].unique()) <= most and len(values := x.unique()) <= most:
        # Through text, so that 0.1 comes back as it was typed.
        return Discrete(name, x.new_tensor([float(f"{value:.13g}") for value in values.tolist()]))
    return WholeNumbers(name) if is_whole else Column(name)


def decoded_rows(columns: Sequence[Column], rows: Tensor) -> Tensor:
    return torch.stack([own.decode(x) for own, x in zip(columns, rows.T, strict=True)], 1)


def is_text(cells: Cells) -> bool:
    return not isinstance(cells, np.ndarray) or cells.dtype.kind == "U"


def _tidy(text: str) -> str:
    """Unicode has two spellings of an accented letter, which look the same."""
    return unicodedata.normalize("NFC", text.strip())


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
