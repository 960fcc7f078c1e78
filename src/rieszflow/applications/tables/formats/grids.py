"""A table's body as columns of text, without its blank rows, remarks and repeated headers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats.headers import is_comment
from rieszflow.applications.tables.formats.numerals import Typed
from rieszflow.applications.tables.formats.options import Row, TableError
from rieszflow.base.limits import check_size

_CHUNK_CELLS = 1_000_000  # Held as Python strings at one time.


@dataclass(frozen=True, eq=False)
class Grid:
    """Each row's number in the file, its `cells` as typed, and the `numerals` to read them from.

    The two differ only where a spreadsheet stored a number.
    """

    numbers: np.ndarray
    cells: pa.Table
    numerals: pa.Table

    @classmethod
    def of(cls, rows: Iterable[Row], width: int) -> tuple["Grid", list[Row]]:
        """The rows that have `width` cells, and apart from them the ragged ones."""
        ragged: list[Row] = []

        def whole() -> Iterator[Row]:
            for row in rows:
                if len(row[1]) == width:
                    yield row
                else:
                    ragged.append(row)

        source, parts, count = whole(), [cls._of_chunk([], width)], 0
        while chunk := list(islice(source, 1 + _CHUNK_CELLS // width)):
            check_size(count := count + len(chunk), width, "The table", "use a subset")
            parts.append(cls._of_chunk(chunk, width))
        return cls._joined(parts), ragged

    def take(self, rows: np.ndarray) -> "Grid":
        cells = self.cells.take(rows)
        numerals = cells if self.numerals is self.cells else self.numerals.take(rows)
        return Grid(self.numbers[rows], cells, numerals)

    def first_columns(self, count: int) -> "Grid":
        return Grid(
            self.numbers, self.cells.select(range(count)), self.numerals.select(range(count))
        )

    def row(self, index: int) -> list[str]:
        return [column[index].as_py().strip() for column in self.cells.columns]

    def body(self, ragged: list[Row], header: list[str] | None, drop_bad_rows: bool) -> "Grid":
        """The rows of data, with the ragged ones fitted in where that is safe."""
        width, first = self.cells.num_columns, pc.utf8_trim_whitespace(self.cells[0])
        hashed = np.flatnonzero(np.asarray(pc.starts_with(first, "#"), bool))
        skipped = [
            np.array([row for row in hashed.tolist() if is_comment(self.row(row))], np.int64),
            *(self._rows_like(cells, first) for cells in ([""] * width, header) if cells),
        ]
        grid = self
        if any(map(len, skipped)):
            grid = self.take(np.delete(np.arange(len(self.numbers)), np.concatenate(skipped)))
        fitted = [
            (number, _fitted(number, cells, width, drop_bad_rows))
            for number, cells in ragged
            if any(cells) and not is_comment(cells)
        ]
        if not fitted:
            return grid
        grid = self._joined([grid, self._of_chunk(fitted, width)])
        return grid.take(grid.numbers.argsort())

    def _rows_like(self, cells: list[str], first: pa.ChunkedArray) -> np.ndarray:
        rows = np.flatnonzero(np.asarray(pc.equal(first, cells[0]), bool))
        for column, cell in zip(self.cells.columns, cells, strict=True):
            if len(rows):
                own = pc.utf8_trim_whitespace(column.take(rows))
                rows = rows[np.asarray(pc.equal(own, cell), bool)]
        return rows

    @classmethod
    def _of_chunk(cls, rows: list[Row], width: int) -> "Grid":
        columns = [[cells[place] for _, cells in rows] for place in range(width)]
        cells = numerals = _as_table(columns)
        if any(Typed in set(map(type, column)) for column in columns):
            numerals = _as_table(
                [[c.without_mark() if type(c) is Typed else c for c in own] for own in columns]
            )
        return cls(np.array([number for number, _ in rows], np.int64), cells, numerals)

    @classmethod
    def _joined(cls, parts: list["Grid"]) -> "Grid":
        cells = numerals = pa.concat_tables(part.cells for part in parts)
        if any(part.numerals is not part.cells for part in parts):
            numerals = pa.concat_tables(part.numerals for part in parts)
        return cls(np.concatenate([part.numbers for part in parts]), cells, numerals)


def text_schema(width: int) -> pa.Schema:
    return pa.schema((str(place), pa.string()) for place in range(width))


def _as_table(columns: list[list[str]]) -> pa.Table:
    return pa.table(columns, schema=text_schema(len(columns)))


def _fitted(number: int, cells: list[str], width: int, drop_bad_rows: bool) -> list[str]:
    """A row of the table's width. One of another width cannot be matched to the columns."""
    if len(cells) > width and not any(cells[width:]):
        return cells[:width]
    if drop_bad_rows:
        return [""] * width
    raise TableError(
        f"row {number} has {len(cells)} cells, but the table has {width} columns",
        "mend it, or set {group}.drop_bad_rows=true",
    )
