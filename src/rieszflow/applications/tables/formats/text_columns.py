"""Reads whole columns of text as numbers with Arrow, and settles which mark is decimal."""

import contextlib
import re
from collections import Counter
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats import numerals
from rieszflow.applications.tables.formats.options import TableError
from rieszflow.base.settings import notices

_FEW_LEVELS = 32
_LEAST_LEVELS = 10  # So many are plausible in a table of any length.
_CODED = 0.02  # If so few numerals have a leading zero, they must be as long as most others.
_VOTING_ROWS = 2000  # These nearly always settle the mark, and spare a pass over the rest.


class TextColumn:
    """Arrow casts a plain column at once. In any other, each distinct cell is read once."""

    def __init__(self, cells: pa.ChunkedArray) -> None:
        self.cells = _without_affixes(cells)
        self._plain = _plain_values(self.cells)

    def not_numbers(self) -> str:
        """Why the column is not one of numbers, or nothing."""
        if self._plain:
            return "empty" if np.isnan(next(iter(self._plain.values()))).all() else ""
        distinct, places = self._distinct
        counts = np.bincount(places, minlength=len(distinct))
        decorated = _match(distinct, numerals.DECORATED) & ~_match(distinct, numerals.DIGITS_ONLY)
        numbers = counts[_match(distinct, numerals.ANY_NUMBER) | decorated].sum()
        filled = counts[~np.asarray(_is_missing(distinct))].sum()
        if 2 * counts[_match(distinct, numerals.ADDRESS)].sum() > filled:
            return "addresses"
        return "text or dates" if 2 * numbers < filled else "" if numbers else "empty"

    def values(self, decimal: str) -> np.ndarray:
        """NaN where a cell is not a number under this convention."""
        if decimal in self._plain:
            return self._plain[decimal]
        distinct, places = self._distinct
        values = np.where(_match(distinct, numerals.INFINITE), np.inf, np.nan)
        is_number = _match(distinct, numerals.NUMBER[decimal])
        numbers, mark = distinct.filter(is_number), numerals.MARKS[decimal]
        signs = np.where(_match(numbers, r"\(.*|.*-"), -1, 1)
        digits = pc.replace_substring_regex(numbers, rf"^\+|-$|[^\d{mark}eE+-]", "")
        values[is_number] = signs * np.asarray(pc.replace_substring(digits, mark, ".").cast("f8"))
        return values[places]

    def has_levels(self) -> bool:
        """Whether it repeats a few cells, of which some are words, as in 1, 2, 3 and 4+."""
        most = min(_FEW_LEVELS, max(_LEAST_LEVELS, len(self.cells) / 2))
        if self._plain or len(distinct := self._distinct[0]) > most:
            return False
        return not (_match(distinct, numerals.ANY_NUMBER) | np.asarray(_is_missing(distinct))).all()

    def has_codes(self) -> bool:
        """Whether whole numbers have leading zeros, as postcodes do and quantities do not."""
        head = pc.utf8_trim_whitespace(self.cells[:_VOTING_ROWS])
        if not (is_padded := _match(head, r"0\d+")).any():
            return False
        lengths = np.asarray(pc.utf8_length(head))
        is_as_long = np.isin(lengths, lengths[is_padded]) | np.asarray(_is_missing(head))
        return bool(is_padded.sum() > max(1, _CODED * len(head)) or is_as_long.mean() > 1 - _CODED)

    def gaps(self) -> np.ndarray:
        """Where a value is missing, as opposed to unreadable."""
        if self._plain:
            return np.asarray(np.isnan(next(iter(self._plain.values()))))
        distinct, places = self._distinct
        return np.asarray(_is_missing(distinct), bool)[places]

    @cached_property
    def _distinct(self) -> tuple[pa.Array, np.ndarray]:
        """The distinct cells, tidied, and each row's place among them."""
        encoded = self.cells.cast(pa.large_string()).combine_chunks().dictionary_encode()
        return _tidied(encoded.dictionary), np.asarray(encoded.indices)


def decimal_mark(used: dict[str, TextColumn], rows: np.ndarray, delimiter: str) -> str:
    """The convention that alone explains most cells of the columns in use."""
    for count in (_VOTING_ROWS, len(rows)):
        cells = {name: _tidied(column.cells[:count]) for name, column in used.items()}
        if votes := _votes(list(cells.values())):
            decimal = votes.most_common(1)[0][0]
            if decimal == "point" and delimiter == ";":  # Whose files mostly have decimal commas.
                _point_out_mixed_marks(cells, rows)
            return decimal
    # 1.234 is a plain decimal, unless semicolons hint at a country that groups so.
    if doubt := _doubt(cells, rows, ".," if delimiter == ";" else ","):
        raise TableError(
            f"{doubt} may have decimals or thousands",
            "set {group}.decimal=point or {group}.decimal=comma",
        )
    return "point"


def _point_out_mixed_marks(columns: dict[str, pa.Array], rows: np.ndarray) -> None:
    undecided = {name: cells for name, cells in columns.items() if not _votes([cells])}
    if doubt := _doubt(undecided, rows, ","):
        notices.warning(
            f"The marks are mixed: other columns have decimal points, so {doubt} is read as "
            "thousands. If it has decimals, write them with a point."
        )


def _votes(columns: list[pa.Array]) -> Counter[str]:
    votes = Counter[str]()
    for cells in columns:
        cells = cells.filter(_contains(cells, ".,"))
        fits = {decimal: _match(cells, pattern) for decimal, pattern in numerals.NUMBER.items()}
        for decimal in fits:
            votes[decimal] += int((fits[decimal] & (fits["point"] != fits["comma"])).sum())
    return +votes


def _doubt(columns: dict[str, pa.Array], rows: np.ndarray, marks: str) -> str:
    """The place of the first number that has one of these marks."""
    for name, cells in columns.items():
        marked = np.flatnonzero(_contains(cells, marks))
        for row in marked[_match(cells.take(marked), numerals.ANY_NUMBER)][:1]:
            return f"row {rows[row]}, column {name!r}: {cells[row].as_py()!r}"
    return ""


def _without_affixes(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Those that most numbers have. A number with others may be in other units, so is not read."""
    head = [cell.strip() for cell in cells[:_VOTING_ROWS].to_pylist()]
    if not re.search(numerals.SUFFIX, "".join(head)):
        return cells
    found = Counter(numerals.affixes(cell) for cell in head if numerals.is_amount(cell))
    if not (found and any(affixes := max(found, key=lambda own: (found[own], not any(own))))):
        return cells
    prefix, suffix = (f"\\Q{own}\\E" for own in affixes)
    trimmed, pattern = pc.utf8_trim_whitespace(cells), rf"^([-−+(]?){prefix}(.*?){suffix}(\)?)$"
    fits = pc.or_(pc.match_substring_regex(trimmed, pattern), _is_missing(trimmed))
    unread = pc.binary_join_element_wise(trimmed, " in other units", "")
    return pc.if_else(fits, pc.replace_substring_regex(trimmed, pattern, r"\1\2\3"), unread)


def _plain_values(cells: pa.ChunkedArray) -> dict[str, np.ndarray]:
    """The values under the convention for which the column needs no pattern, if there is one."""
    with contextlib.suppress(pa.ArrowInvalid):
        return {"point": cells.cast("f8").to_numpy()}
    head = cells[:_VOTING_ROWS].to_pylist()
    if not any(numerals.is_number(cell.strip()) for cell in head):
        return {}
    if any("," in cell for cell in head) and not any("." in cell for cell in head):
        with contextlib.suppress(pa.ArrowInvalid):
            return {"comma": _swapped_marks(cells).cast("f8").to_numpy()}
    cells = pc.utf8_trim_whitespace(cells)
    cells = pc.if_else(_is_missing(cells), None, cells)
    for decimal in numerals.MARKS:
        with contextlib.suppress(pa.ArrowInvalid):
            pointed = cells if decimal == "point" else _swapped_marks(cells)
            return {decimal: pointed.cast("f8").to_numpy()}
    return {}


def _swapped_marks(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Points for commas and commas for points. On the bytes, as Arrow's replacement is slow."""
    swap, chunks = bytes.maketrans(b".,", b",."), []
    for chunk in cells.chunks:
        *layout, text = chunk.buffers()
        buffers = [*layout, pa.py_buffer(text.to_pybytes().translate(swap))]
        chunks.append(pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset))
    return pa.chunked_array(chunks, cells.type)


def _tidied(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells).cast(pa.large_string())
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    foreign = pc.invert(pc.string_is_ascii(cells))
    plain = [numerals.plainly(cell) for cell in cells.filter(foreign).to_pylist()]
    return pc.replace_with_mask(cells, foreign, pa.array(plain, cells.type)) if plain else cells


def _is_missing(cells: pa.Array) -> pa.Array:
    return pc.is_in(pc.ascii_lower(cells), pa.array(numerals.MISSING, cells.type))


def _match(cells: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$"), bool)


def _contains(cells: pa.Array, marks: str) -> np.ndarray:
    found = [np.asarray(pc.match_substring(cells, mark), bool) for mark in marks]
    return np.asarray(np.logical_or.reduce(found))
