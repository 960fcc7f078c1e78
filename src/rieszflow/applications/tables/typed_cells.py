"""The values that a column's cells stand for, and the few cells that do not fit the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.column_choice import MOST_VALUES
from rieszflow.applications.tables.formats.numerals import MISSING
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.formats.text_columns import TextColumn
from rieszflow.applications.tables.spellings import (
    Reading,
    Spelling,
    commonest,
    read_flags,
    read_numbers,
)
from rieszflow.applications.tables.time_spellings import read_dates, read_durations
from rieszflow.applications.tables.zones import ZonedTimes, on_the_wall
from rieszflow.base.errors import InputError
from rieszflow.base.frames import as_text
from rieszflow.base.settings import notices

_FITTING_PER_MISFIT = 10  # Different cells. With more misfits than that, the column is text.
_LEAST_FITTING = 3
_RARE = 0.02  # Of the rows. Words that are rarer among numerals are more likely slips than levels.

Typed = tuple[pa.Array, Spelling | None]


@dataclass(frozen=True)
class Periods(Spelling):
    """Of pandas, such as months or quarters. Each is modelled by its first moment."""

    frequency: str

    def write(self, cells: pa.Array) -> pa.Array:
        return pa.array(cells.to_pandas().dt.to_period(self.frequency))


@dataclass(frozen=True)
class _Texts:
    """A column of text, with each row's number in its source."""

    name: str
    cells: pa.Array
    row_numbers: np.ndarray

    def point_out(self, is_misfit: np.ndarray, noun: str, fate: str) -> None:
        first, count = int(is_misfit.argmax()), int(is_misfit.sum())
        others = f", like {count - 1:,} more" * (count > 1)
        notices.warning(
            f"Row {self.row_numbers[first]}, column {self.name!r}: "
            f"{self.cells[first].as_py()[:40]!r} is no {noun}{others}. {fate}"
        )


def typed_cells(
    sheet: Sheet, place: int, numbers: np.ndarray | None, row_numbers: np.ndarray
) -> Typed:
    """`numbers` are those that were read from a text file."""
    if sheet.pandas and sheet.pandas[place][1].startswith("complex"):
        raise InputError(
            f"The column {sheet.names[place]!r} holds complex numbers: give their real and "
            "imaginary parts as two columns."
        )
    cells: Any = _unpacked(sheet.cells.column(place).combine_chunks())
    if pa.types.is_timestamp(kind := cells.type) and kind.tz:
        return on_the_wall(cells), ZonedTimes(kind.tz)
    if getattr(kind, "extension_name", "") == "pandas.period":
        return pa.array(cells.to_pandas().dt.start_time), Periods(kind.freq)
    if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
        return cells, None
    if numbers is not None:
        return read_numbers(as_text(cells), numbers, sheet.mark)
    texts = _Texts(sheet.names[place], pc.utf8_trim_whitespace(as_text(cells)), row_numbers)
    if found := _numerals(texts, sheet.source == "text") or _words(texts):
        return found
    if sheet.source != "text":
        return cells, None
    return pc.if_else(pc.equal(texts.cells, ""), None, texts.cells), Spelling()


def _unpacked(cells: Any) -> pa.Array:
    """Arrow has few operations on its compact layouts."""
    if pa.types.is_run_end_encoded(cells.type):
        return pc.run_end_decode(cells)
    if pa.types.is_binary_view(cells.type):
        return cells.cast(pa.large_binary())
    return cells.cast(pa.large_string()) if pa.types.is_string_view(cells.type) else cells


def repacked(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_run_end_encoded(kind):
        return pc.run_end_encode(cells, run_end_type=kind.run_end_type)
    return cells.cast(kind) if kind in (pa.string_view(), pa.binary_view()) else cells


def _numerals(texts: _Texts, were_read: bool) -> Typed | None:
    """A frame's few different numerals stay a category, as do those that a file's reader left."""
    column = TextColumn(pa.chunked_array([texts.cells.fill_null("")]))
    if column.not_numbers() or column.has_codes():
        return None
    values = column.values("point")
    is_misfit = ~(np.isfinite(values) | column.gaps())
    fitting, misfits = (len(pc.unique(texts.cells.filter(own))) for own in (~is_misfit, is_misfit))
    if not were_read and fitting > MOST_VALUES and _are_few(misfits, fitting):
        if misfits:
            texts.point_out(is_misfit, "number", "It counts as a gap.")
        return read_numbers(texts.cells, np.where(is_misfit, np.nan, values), ".")
    if were_read:  # The file may have decimal commas.
        is_misfit &= np.isnan(column.values("comma"))
    may_be_slip = fitting > MOST_VALUES or is_misfit.sum() <= max(1, _RARE * len(values))
    if is_misfit.any() and may_be_slip:
        texts.point_out(is_misfit, "number", "So the column counts as text.")
    return None


def _words(texts: _Texts) -> Typed | None:
    """Booleans, dates, times or durations."""
    is_gap = pc.is_in(pc.utf8_lower(texts.cells), pa.array([*MISSING, "nat", None]))
    distinct = pc.unique(texts.cells.filter(pc.invert(is_gap)))
    if not (words := distinct.to_pylist()):
        return None
    readings: list[Reading] = [
        own for read in (read_flags, read_dates, read_durations) if (own := read(words))
    ]
    if not readings:
        return None
    best = min(readings, key=lambda own: own.values.null_count)
    cells, misfits = best.values.take(pc.index_in(texts.cells, distinct)), best.values.null_count
    is_misfit = np.asarray(pc.and_not(cells.is_null(), is_gap))
    noun = f"{best.noun} like the rest"
    if not _are_few(misfits, len(words) - misfits):
        if 2 * misfits <= len(words):
            texts.point_out(is_misfit, noun, "So the column counts as text.")
        return None
    if misfits:
        texts.point_out(is_misfit, noun, "It counts as a gap.")
    for doubt in best.doubts:
        notices.warning(doubt)
    return cells, replace(best.spelling, gap=commonest(texts.cells.filter(cells.is_null())))


def _are_few(misfits: int, fitting: int) -> bool:
    return misfits <= max(fitting >= _LEAST_FITTING, fitting // _FITTING_PER_MISFIT)
