"""Finds the table among rows of text cells: its header, its columns of numbers, their values."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from rieszflow.limits import check_size
from rieszflow.readers import numerals
from rieszflow.readers.columns import checked_table, choose_columns, unique_names
from rieszflow.readers.headers import find_header, is_comment
from rieszflow.readers.options import Table, TableError, TableOptions
from rieszflow.readers.text_rows import Row
from rieszflow.settings import notices

_SAMPLE_ROWS = 2000
_CHUNK_CELLS = 1_000_000
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def table_from_rows(rows: Iterator[Row], options: TableOptions, delimiter: str) -> Table:
    rows = (row for row in rows if any(row[1]))
    header, sample = find_header(list(islice(rows, _SAMPLE_ROWS)), options)
    width = len(header or sample[0][1])
    names = unique_names(header or [""] * width)
    columns = [_Column() for _ in names]
    reader = _Decimals(options.decimal, delimiter)

    body = (row for row in chain(sample, rows) if row[1] != header and not is_comment(row[1]))
    numbers: list[int] = []
    while chunk := list(islice(body, max(_SAMPLE_ROWS, _CHUNK_CELLS // width))):
        check_size(len(numbers) + len(chunk), width, "The table", "use a subset")
        chunk, last = [(n, _fitted(n, cells, width, options)) for n, cells in chunk], chunk[-1]
        by_column = list(zip(*(cells for _, cells in chunk), strict=True))
        reader.learn(by_column, [number for number, _ in chunk], names)
        for column, cells in zip(columns, by_column, strict=True):
            column.extend(cells, reader.decimal)
        numbers += [number for number, _ in chunk]
    if not numbers:
        raise TableError("has no rows of numbers", "check the file")

    left_out = {i: why for i, column in enumerate(columns) if (why := column.not_numbers())}
    if header:
        left_out |= {i: "" for i in left_out if not header[i] and left_out[i] == "empty"}
        if not header[0] and any(header) and _counts_rows(columns[0].values()):
            left_out[0] = "an index"
    chosen = choose_columns(names, left_out, options)
    reader.check_settled(chosen)
    values = np.stack([columns[i].values() for i in chosen], 1)
    if _TOTAL.fullmatch(next(cell for cell in last[1] if cell)) and _sums_up(values):
        notices.warning(f"Left out row {numbers.pop()}, which sums up the others.")
        values = values[:-1]
    return checked_table(
        values,
        [names[i] for i in chosen],
        header is not None,
        np.array(numbers),
        options,
        lambda row, column: columns[chosen[column]].faults.get(row, f"{values[row, column]:g}"),
    )


class _Column:
    """A column's values so far, with the text of the first cells that are not numbers."""

    _KEPT_FAULTS = 1000

    def __init__(self) -> None:
        self.faults: dict[int, str] = {}
        self._parts: list[np.ndarray] = []
        self._rows = self._numbers = self._texts = 0

    def extend(self, cells: Sequence[str], decimal: str) -> None:
        values = numerals.parse_column(cells, decimal)
        unread = np.flatnonzero(~np.isfinite(values)).tolist()
        self._numbers += len(cells) - len(unread)
        for cell, count in Counter(cells[row] for row in unread).items():
            if numerals.is_number(cell) or numerals.is_decorated(cell):
                self._numbers += count
            elif not numerals.is_missing(cell):
                self._texts += count
        if len(self.faults) < self._KEPT_FAULTS:
            self.faults |= {self._rows + row: cells[row] for row in unread}
        self._parts.append(values)
        self._rows += len(cells)

    def not_numbers(self) -> str:
        if self._texts > self._numbers:
            return "text or dates"
        return "" if self._numbers else "empty"

    def values(self) -> np.ndarray:
        return np.concatenate(self._parts)


class _Decimals:
    """Settles on a decimal mark from the cells that only one mark can explain."""

    def __init__(self, given: str | None, delimiter: str) -> None:
        self.decimal, self._settled, self._delimiter = given or "point", bool(given), delimiter
        self._doubts: dict[int, str] = {}

    def learn(self, columns: list[tuple[str, ...]], rows: list[int], names: list[str]) -> None:
        if self._settled:
            return
        votes: Counter[str] = Counter()
        doubts = {}
        for position, cells in enumerate(columns):
            if sum(map(numerals.is_number, cells[:50])) == 0 and any(cells[:50]):
                continue
            for row, cell in zip(rows, cells, strict=True):
                marks = numerals.conventions(cell)
                if len(marks) == 1:
                    votes.update(marks)
                    if votes.total() > 200:
                        break
                # 1.234 is a plain decimal, unless semicolons hint at a country that groups so.
                elif marks and position not in doubts and ("," in cell or self._delimiter == ";"):
                    doubts[position] = f"row {row}, column {names[position]!r}: {cell!r}"
        # Doubtful cells of earlier chunks were read with a point, and cannot be read again.
        if votes and not (self._doubts and "comma" in votes):
            self.decimal, self._settled, self._doubts = votes.most_common(1)[0][0], True, {}
        else:
            self._doubts = doubts | self._doubts

    def check_settled(self, chosen: list[int]) -> None:
        for position in chosen:
            if position in self._doubts:
                raise TableError(
                    f"{self._doubts[position]} may have decimals or thousands",
                    "set {group}.decimal=point or {group}.decimal=comma",
                )


def _fitted(number: int, cells: list[str], width: int, options: TableOptions) -> list[str]:
    """A row of the table's width. One of another width cannot be matched to the columns."""
    if len(cells) == width or (len(cells) > width and not any(cells[width:])):
        return cells[:width]
    if options.drop_bad_rows:
        return [""] * width
    raise TableError(
        f"row {number} has {len(cells)} cells, but the table has {width} columns",
        "mend it, or set {group}.drop_bad_rows=true",
    )


def _counts_rows(values: np.ndarray) -> bool:
    """Whether a nameless first column is the index that pandas and R write."""
    return bool((values == values.round()).all()) and len(np.unique(values)) == len(values)


def _sums_up(values: np.ndarray) -> bool:
    rest, last = np.nan_to_num(values[:-1]), values[-1]
    return len(rest) > 1 and any(
        np.isclose(last, summary, rtol=1e-3).any() for summary in (rest.sum(0), rest.mean(0))
    )
