"""The kinds of column. Each has a way in, from cells to one number each, and a way back."""

import unicodedata
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from rieszflow.base.frames import as_numbers, as_text

Cells: TypeAlias = pa.Array | pa.ChunkedArray

_TICKS_PER_DAY = {"s": 86_400, "ms": 86_400_000, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_ROUNDING = 1e-14  # Of the largest value.
_DIGIT_RANGES = ((1, 12), (1, 31), (0, 23), (0, 59), (0, 59))  # From the month to the second.


@dataclass(frozen=True, eq=False)
class Column:
    """Real numbers."""

    name: str
    is_modelled: ClassVar[bool] = True
    is_quantity: ClassVar[bool] = True  # Whether equal differences mean the same everywhere.

    def encode(self, cells: Cells) -> np.ndarray:
        """One float64 for each cell, which is NaN for a gap or a value that it cannot hold."""
        return quantities(cells)

    def decode(self, values: Tensor) -> Tensor:
        """The nearest values that the column can hold."""
        return values

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        """Of that type. A column that is not modelled is given the rows' positions."""
        if pa.types.is_floating(kind) or (values == values.round()).all():
            return pa.array(values).cast(kind, safe=False)
        return pa.array(values)  # An observation between a condition's whole numbers.


@dataclass(frozen=True, eq=False)
class Reals(Column):
    """Whose extremes and shared values stay `exact`, although standardising rounds them."""

    exact: Tensor

    def decode(self, values: Tensor) -> Tensor:
        nearest = self.exact[nearest_places(values, self.exact)]
        return nearest.where((values - nearest).abs() <= _ROUNDING * self.exact.abs().max(), values)


@dataclass(frozen=True, eq=False)
class Rounded(Column):
    """(origin + k · step) / scale for whole k: counts, cents, multiples of 50, or full hours.

    A date or a time counts days, so its scale is its type's ticks in a day.
    """

    scale: int
    origin: int
    step: int

    def decode(self, values: Tensor) -> Tensor:
        origin, step, scale = float(self.origin), float(self.step), float(self.scale)
        return (origin + step * ((values * scale - origin) / step).round()) / scale + 0.0

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        if not (pa.types.is_integer(kind) or pa.types.is_temporal(kind)):
            return pa.array(values).cast(kind, safe=False)
        steps = (values * float(self.scale) - float(self.origin)) / float(self.step)
        limits = np.iinfo((whole := whole_type(kind)).to_pandas_dtype())
        # Python's whole numbers are exact, where float64 has only 53 bits.
        ticks = (self.origin + self.step * round(k) for k in steps.tolist())
        low, high = limits.min, limits.max
        return pa.array([min(max(own, low), high) for own in ticks], whole).cast(kind)


@dataclass(frozen=True, eq=False)
class Months(Column):
    """Dates that are all the first of a month."""

    def decode(self, values: Tensor) -> Tensor:
        months = (values.numpy() + 15).astype("datetime64[D]").astype("datetime64[M]")
        return torch.from_numpy(months.astype("datetime64[D]").astype(float))

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        return pa.array(values.astype("datetime64[D]")).cast(kind)


@dataclass(frozen=True, eq=False)
class DateDigits(Column):
    """Whole numbers such as 20240131. So many `pairs` of digits follow the year."""

    pairs: int
    is_quantity = False

    def decode(self, values: Tensor) -> Tensor:
        digits = values.round().long().numpy()
        date = (digits // 100**self.pairs).clip(1, 9999)
        for place in range(self.pairs):
            low, high = (1, _days_in_month(date)) if place == 1 else _DIGIT_RANGES[place]
            date = 100 * date + (digits // 100 ** (self.pairs - 1 - place) % 100).clip(low, high)
        return torch.from_numpy(date).double()


@dataclass(frozen=True, eq=False)
class Discrete(Column):
    """Often repeated numbers, codes, dates or booleans. `originals` has a cell for each value."""

    values: Tensor
    originals: pa.Array

    def decode(self, values: Tensor) -> Tensor:
        return self.values[nearest_places(values, self.values)]

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        return self.originals.take(nearest_places(torch.tensor(values), self.values).numpy())


@dataclass(frozen=True, eq=False)
class WithFarValues(Column):
    """Beside the `rest`, values that stand for "none" or the like, such as −999 or 9999-12-31.

    Nothing lies between them and `low` or `high`, which are infinite on a side without any.
    """

    rest: Column
    far: Discrete
    low: float
    middle: float
    high: float
    is_quantity = False

    def decode(self, values: Tensor) -> Tensor:
        near, far = self.rest.decode(values.clamp(self.low, self.high)), self.far.decode(values)
        return far.where((values - far).abs() < (values - near).abs(), near)

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        is_far = np.isin(values, self.far.values.numpy())
        near = self.rest.cells(np.where(is_far, self.middle, values), kind)
        return pc.if_else(is_far, self.far.cells(values, kind), near)


@dataclass(frozen=True, eq=False)
class Category(Column):
    """Coded by its text's position among the `levels`. `originals` has a cell for each."""

    levels: list[str]
    originals: pa.Array | None = None
    is_quantity = False

    def encode(self, cells: Cells) -> np.ndarray:
        places, texts = {tidy(text): k for k, text in enumerate(self.levels)}, as_text(cells)
        distinct = pc.unique(texts)
        codes = [None if own is None else places.get(tidy(own)) for own in distinct.to_pylist()]
        return np.array(codes, float)[np.asarray(pc.index_in(texts, distinct))]

    def decode(self, values: Tensor) -> Tensor:
        return values.round().clamp(0, len(self.levels) - 1) + 0.0

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        assert self.originals is not None
        return self.originals.take(values.astype(np.int64))


class FreeText(Column):
    """Remarks, names and the like. New rows leave them empty."""

    is_modelled = False

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        return pa.nulls(len(values), kind)


@dataclass(frozen=True, eq=False)
class Identifier(Column):
    """New rows are numbered from `first`, after any `prefix`, so that none is a real one."""

    first: int
    prefix: str = ""
    is_modelled = False

    def cells(self, values: np.ndarray, kind: pa.DataType) -> pa.Array:
        numbers = [self.first + place for place in values.astype(np.int64).tolist()]
        cells = pa.array([f"{self.prefix}{own}" for own in numbers] if self.prefix else numbers)
        try:
            return cells.cast(kind)
        except pa.ArrowInvalid:  # Too many for a narrow type.
            return cells


def quantities(cells: Cells) -> np.ndarray:
    """Numbers as they are, and dates and times in days."""
    if pa.types.is_temporal(kind := cells.type):
        return quantities(cells.cast(whole_type(kind))) / float(ticks_per_day(kind))
    return np.asarray(as_numbers(pa.chunked_array([cells])), np.float64)


def ticks_per_day(kind: pa.DataType) -> int:
    return 1 if kind == pa.date32() else _TICKS_PER_DAY[getattr(kind, "unit", "ms")]


def whole_type(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_integer(kind):
        return kind
    return pa.int32() if kind.bit_width == 32 else pa.int64()


def nearest_places(values: Tensor, ordered: Tensor) -> Tensor:
    return torch.bucketize(values.contiguous(), (ordered[1:] + ordered[:-1]) / 2)


def tidy(text: str) -> str:
    """Unicode has two spellings of an accented letter, which look the same."""
    return unicodedata.normalize("NFC", text.strip())


def _days_in_month(digits: np.ndarray) -> np.ndarray:
    """Of months such as 202401."""
    months = (12 * (digits // 100 - 1970) + digits % 100 - 1).astype("datetime64[M]")
    return ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int)
