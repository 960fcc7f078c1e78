"""Finds the narrowest kind of column that holds some cells."""

import math
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch

from rieszflow.applications.tables.columns import (
    Category,
    Cells,
    Column,
    DateDigits,
    Discrete,
    FreeText,
    Identifier,
    Months,
    Reals,
    Rounded,
    WithFarValues,
    quantities,
    ticks_per_day,
    tidy,
    whole_type,
)
from rieszflow.base.frames import as_text, holds_numbers

MOST_LEVELS = 1000  # Of a category.
MOST_VALUES = 32  # Of a column of numbers that counts as discrete.
_ROWS_PER_LEVEL = 20  # With fewer, a column that is named as an identifier is one.
_ROWS_PER_VALUE = 10  # With fewer repeats, values in between are likely possible too.
_UNSEEN = 0.01  # The share of rows whose value occurs once, which estimates that of unseen ones.
_SPARSE = 100  # Whole numbers that lie so far apart on average, and repeat, are codes.
_FEW = 10  # Texts that occur once. More of them, if they are most of the texts, name the rows.
_DENSE = 2  # Different whole numbers within so many times their count are the rows' numbers.
_HUGE = 2**53  # Different whole numbers beyond this are hashes.
_MOST_DECIMALS = 12
_SHARING_ROWS = 3  # Fewer with one far value are outliers.
_FAR_SPREADS = 0.5  # A value is far if it lies so many times the others' spread beyond them,
_FAR_STEPS = 10  # and so many times the usual distance between two of them.
_YEARS = (1800, 2200)  # Of numbers that spell dates.
_IDENTIFYING = re.compile(r"(?:^|[\W_])(?i:id|uuid|guid)$|[a-z](?:Id|ID)$")


def category_of(name: str, cells: Cells) -> Category:
    distinct = pc.unique(as_text(cells)).drop_null()
    return Category(name, sorted({*map(tidy, distinct.to_pylist())}))


def with_originals(column: Category, cells: pa.Array, codes: np.ndarray) -> Category:
    firsts = np.unique(codes, return_index=True)[1][: len(column.levels)]
    return replace(column, originals=cells.take(firsts))


def described_column(name: str, cells: pa.Array, is_whole: bool = True) -> Column:
    """Far values are set apart first, so that they say nothing of the rest's kind."""
    if not _holds_quantities(cells.type) or _is_listed(cells):
        return plain_column(name, cells, is_whole)
    values = quantities(cells)
    distinct, firsts, counts = np.unique(values, return_index=True, return_counts=True)
    count = int((~np.isnan(distinct)).sum())
    end = _ordinary_count(distinct[:count], counts[:count])
    start = end - _ordinary_count(-distinct[:end][::-1], counts[:end][::-1])
    ordinary = distinct[start:end]
    rest = cells.filter(np.isin(values, ordinary)) if len(ordinary) < count else cells
    column = _date_digits(name, ordinary, cells.type) or plain_column(name, rest, is_whole)
    if type(column) is Column:
        is_shared = counts[start:end] >= _SHARING_ROWS
        column = Reals(name, torch.tensor(np.r_[ordinary[0], ordinary[is_shared], ordinary[-1]]))
    if len(ordinary) == count:
        return column
    if isinstance(column, Category) or not column.is_modelled:
        return plain_column(name, cells, is_whole)
    outer = np.r_[:start, end:count]
    far = Discrete(name, torch.tensor(distinct[outer]), cells.take(firsts[outer]))
    low, middle, high = column.decode(torch.tensor(ordinary[[0, len(ordinary) // 2, -1]])).tolist()
    low, high = low if start else -math.inf, high if end < count else math.inf
    return WithFarValues(name, column, far, low, middle, high)


def _ordinary_count(distinct: np.ndarray, counts: np.ndarray) -> int:
    """How many of the sorted values come before the first wide gap with shared values beyond it."""
    first = len(distinct) // 4  # Far values at the other end are no measure of the spread.
    for k in range(max(first + 2, len(distinct) // 2, len(distinct) - MOST_VALUES), len(distinct)):
        spread, gap = distinct[k - 1] - distinct[first], distinct[k] - distinct[k - 1]
        is_wide = gap > spread * max(_FAR_SPREADS, _FAR_STEPS / (k - 1 - first))
        if is_wide and min(counts[k], counts[k:].mean()) >= _SHARING_ROWS:
            return k
    return len(distinct)


def _date_digits(name: str, distinct: np.ndarray, kind: pa.DataType) -> DateDigits | None:
    """If each number spells a date, and they skip the numbers that do not."""
    if len(distinct) < _FEW or pa.types.is_temporal(kind) or _IDENTIFYING.search(name):
        return None
    for pairs in range(1, 6):
        years, values = distinct[[0, -1]] // 100**pairs, torch.tensor(distinct)
        are_years = _YEARS[0] <= years[0] and years[1] <= _YEARS[1]
        if are_years and (pairs > 1 or years[0] < years[1]):
            column = DateDigits(name, pairs)
            return column if column.decode(values).equal(values) else None
    return None


def _holds_quantities(kind: pa.DataType) -> bool:
    """Arrow's intervals of months, days and nanoseconds have no one length."""
    return holds_numbers(kind) or (pa.types.is_temporal(kind) and not pa.types.is_interval(kind))


def _is_listed(cells: pa.Array) -> bool:
    return bool(pa.types.is_dictionary(cells.type) or pa.types.is_boolean(cells.type))


def plain_column(name: str, cells: pa.Array, is_whole: bool) -> Column:
    """Gaps say nothing of the kind. Among plain numbers, only a name makes an identifier."""
    if not _holds_quantities(cells.type):
        return _of_texts(name, cells.drop_null())
    values = quantities(cells)
    cells, values = cells.filter(~np.isnan(values)), values[~np.isnan(values)]
    if not len(values):
        return FreeText(name)
    is_listed = _is_listed(cells)
    column = Column(name) if is_listed else _of_numbers(name, cells, values)
    if isinstance(column, Rounded):  # So that 0.1 + 0.2 and 0.3 are one value.
        values = column.decode(torch.tensor(values)).numpy()
    distinct, firsts, counts = np.unique(values, return_index=True, return_counts=True)
    is_listed |= len(distinct) <= min(MOST_VALUES, len(values) / _ROWS_PER_VALUE)
    if isinstance(column, Rounded) and column.scale == 1 and not pa.types.is_temporal(cells.type):
        exact = len(pc.unique(cells)) if pa.types.is_integer(cells.type) else len(distinct)
        may_identify = is_whole or _IDENTIFYING.search(name)
        if may_identify and _numbers_the_rows(name, distinct, exact, len(values)):
            return Identifier(name, _unused_number(cells))
        is_sparse = np.ptp(distinct) > _SPARSE * len(distinct) * column.step or exact > len(
            distinct
        )
        repeats = exact <= MOST_LEVELS and (counts == 1).sum() <= _UNSEEN * len(values)
        is_listed |= is_sparse and repeats
        if is_listed and exact > len(distinct):  # Codes that float64 cannot tell apart.
            return with_originals(own := category_of(name, cells), cells, own.encode(cells))
    return Discrete(name, torch.tensor(distinct), cells.take(firsts)) if is_listed else column


def _of_texts(name: str, cells: pa.Array) -> Column:
    distinct, counts = pc.value_counts(texts := as_text(cells)).flatten()
    singles = (np.asarray(counts) == 1).sum()
    is_named = _is_named_identifier(name, len(distinct), len(cells))
    names_rows = singles > max(_FEW, 2 / 3 * len(distinct)) or singles == len(cells) > 2
    if 0 < len(distinct) <= MOST_LEVELS and not (is_named or names_rows):
        return with_originals(column := category_of(name, texts), cells, column.encode(texts))
    is_string = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    are_words = len(cells) and not pc.any(pc.match_substring(distinct, " ")).as_py()
    if not (is_string and (is_named or are_words)):
        return FreeText(name)
    prefix = "new-"
    while pc.any(pc.starts_with(distinct, prefix)).as_py():
        prefix = f"new-{prefix}"
    return Identifier(name, 1, prefix)


def _of_numbers(name: str, cells: pa.Array, values: np.ndarray) -> Column:
    if pa.types.is_temporal(kind := cells.type):
        is_dated = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
        if is_dated and Months(name).decode(own := torch.tensor(values)).equal(own):
            return Months(name)
        return _rounded(name, np.asarray(cells.cast(whole_type(kind))), ticks_per_day(kind))
    if pa.types.is_integer(kind):
        return _rounded(name, np.asarray(cells), 1)
    # A float32 is off by half of its last place, and a computed float64 by several.
    precision = 2.0**-24 if kind == pa.float32() else 2.0**-49
    largest = float(np.abs(values).max())
    for scale in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
        error = precision * largest * scale
        if error > 1 / 8 and (scale > 1 or not largest < _HUGE):
            break
        slack = error if error <= 1 / 8 else 0
        parts = (own * scale for own in (values[:100], values))
        if all((np.abs(own - own.round()) <= slack).all() for own in parts):
            return _rounded(name, (values * scale).round().astype(np.int64), scale)
    return Column(name)


def _rounded(name: str, ticks: np.ndarray, scale: int) -> Rounded:
    gaps = np.diff(np.unique(ticks).astype(np.uint64))  # Which wrap round to the right values.
    step = int(np.gcd.reduce(gaps)) if len(gaps) > _FEW else math.gcd(scale, *gaps.tolist())
    return Rounded(name, scale, int(ticks.min()), step)


def _numbers_the_rows(name: str, distinct: np.ndarray, count: int, rows: int) -> bool:
    if count == rows >= _FEW:
        is_hash = np.abs(distinct).max() > _HUGE
        return bool(is_hash or np.ptp(distinct) < _DENSE * rows or _IDENTIFYING.search(name))
    return _is_named_identifier(name, count, rows)


def _is_named_identifier(name: str, count: int, rows: int) -> bool:
    """Such as a customer's, which a few rows share. A product's, which many do, is a category."""
    return bool(_IDENTIFYING.search(name)) and count > max(MOST_VALUES, rows / _ROWS_PER_LEVEL)


def _unused_number(cells: pa.Array) -> int:
    """The next one. Hashes may leave no room above them, but they do from 1 on."""
    highest = int(pc.max(cells).as_py())
    return highest + 1 if highest < _HUGE else 1
