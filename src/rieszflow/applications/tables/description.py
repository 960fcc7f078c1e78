"""The one description of a table's columns: it codes rows as points, and gives them back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from rieszflow.applications.tables.column_choice import (
    described_column,
    plain_column,
    with_originals,
)
from rieszflow.applications.tables.columns import (
    Category,
    Column,
    Discrete,
    FreeText,
    Identifier,
    Rounded,
    WithFarValues,
)
from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.formats.pandas_columns import OBJECTS, as_series
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.formats.writing import write_parquet, write_text_table
from rieszflow.applications.tables.spellings import (
    NumberSpelling,
    Spelling,
)
from rieszflow.applications.tables.typed_cells import repacked, typed_cells
from rieszflow.base.errors import InputError, listed
from rieszflow.base.frames import as_text, holds_numbers

_MANY_LEVELS = 100
_MANY = "The many texts in {} count as levels, which new rows repeat: drop any that name people."
_AS_TEXT = "No one type holds the objects in {}, so new rows have them as text."
_GAP_DISTANCE = 0.25  # Of a column's range: so far below it a gap is coded.


@dataclass(frozen=True, eq=False)
class Entry:
    """A column, the `kind` of its values, and how text spells them.

    If it has gaps, `gap` holds their code and the lowest true value.
    """

    column: Column
    kind: pa.DataType
    spelling: Spelling | None = None
    gap: tuple[float, float] | None = None

    @property
    def levels(self) -> int:
        """How many codes a category has. Other columns' values have an order."""
        return len(self.column.levels) + bool(self.gap) if isinstance(self.column, Category) else 0

    @property
    def is_quantity(self) -> bool:
        """Whether the difference between any two of its values means something."""
        return not self.gap and self.column.is_quantity

    def is_ordinary(self, values: np.ndarray) -> np.ndarray:
        """Where decoded values are neither a gap nor a far value."""
        far = self.column.far.values.tolist() if isinstance(self.column, WithFarValues) else []
        return ~np.isin(values, far + [*(self.gap or ())][:1])

    def decode(self, values: Tensor) -> Tensor:
        if not self.gap:
            return self.column.decode(values)
        code, lowest = self.gap
        return self.column.decode(values.clamp_min(lowest)).where(values > sum(self.gap) / 2, code)

    def with_gaps(self, values: Tensor) -> Tensor:
        return values.where(values > sum(self.gap) / 2, torch.nan) if self.gap else values

    def legend(self) -> str:
        """What a figure's numbers stand for, unless they stand for themselves."""
        parts = [f"{self.gap[0]:.4g} is a gap"] if self.gap else []
        if pa.types.is_temporal(self.kind):
            parts.append("in days; dates count from 1970")
        return ", ".join(parts)

    def cells(self, values: Tensor) -> pa.Array:
        is_there = ~self.with_gaps(values).isnan().numpy()
        cells = self.column.cells(self.column.decode(values[is_there]).numpy(), self.kind)
        return cells.take(pa.array(is_there.cumsum() - 1, mask=~is_there))


@dataclass(frozen=True, eq=False)
class Description:
    """`coordinates` and `given` are positions among the entries. The `sheet` has no rows.

    A table that `is_whole` is written like its file, and with its conditions. Any other is written
    with commas and points.
    """

    entries: list[Entry]
    coordinates: list[int]
    given: list[int]
    sheet: Sheet
    is_whole: bool

    @classmethod
    def of(
        cls, sheet: Sheet, is_whole: bool, numbers: Mapping[int, np.ndarray] | None = None,
        given: Mapping[int, int] | None = None, conditions: Conditions | None = None,
        row_numbers: np.ndarray | None = None,
    ) -> tuple["Description", np.ndarray]:  # fmt: skip
        """With the coded rows.

        `numbers` are those read from a text file, and `given` each condition's position among the
        `conditions`. Both go by the column's position in the sheet.
        """
        entries, coded, given = [], {}, given or {}
        row_numbers = 1 + np.arange(len(sheet.cells)) if row_numbers is None else row_numbers
        for k, name in enumerate(sheet.names):
            cells, spelling = typed_cells(sheet, k, (numbers or {}).get(k), row_numbers)
            if isinstance(spelling, NumberSpelling) and not is_whole:
                spelling = replace(spelling, mark=".", group="")
            if conditions and k in given:
                column, codes = conditions.columns[given[k]], conditions.values[:, given[k]].numpy()
                if isinstance(column, Category):
                    column = with_originals(column, cells, codes)
                entries.append(Entry(column, cells.type, spelling))
                continue
            column = described_column(name, cells, is_whole)
            entries.append(Entry(column, cells.type, spelling))
            # A table of plain numbers has a coordinate for each of its columns.
            if column.is_modelled or (not is_whole and holds_numbers(cells.type)):
                entries[k], coded[k] = _with_gap_code(entries[k], column.encode(cells))
        if not coded:
            raise InputError("The table has only identifiers and free text: give it other columns.")
        empty = replace(sheet, cells=sheet.cells.schema.empty_table())
        places = sorted(given, key=given.__getitem__)
        return cls(entries, [*coded], places, empty, is_whole), np.stack([*coded.values()], 1)

    @classmethod
    def of_points(cls, rows: np.ndarray, names: list[str] | None) -> "Description":
        """Without the cells, only whole numbers and discrete ones are told from real ones."""
        sheet, entries = Sheet.of_columns(rows.T, names), []
        for name, cells in zip(sheet.names, sheet.cells.columns, strict=True):
            column = plain_column(name, cells.combine_chunks(), is_whole=False)
            if not isinstance(column, Discrete):
                is_whole = isinstance(column, Identifier) or getattr(column, "scale", 0) == 1
                column = Rounded(name, 1, 0, 1) if is_whole else Column(name)
            entries.append(Entry(column, cells.type))
        return cls(
            entries, [*range(len(entries))], [], sheet.filter(np.zeros(len(rows), bool)), False
        )

    @classmethod
    def of_reals(cls, names: list[str]) -> "Description":
        entries = [Entry(Column(name), pa.float64()) for name in names]
        sheet = Sheet.of_columns(np.empty((len(names), 0)), names)
        return cls(entries, [*range(len(names))], [], sheet, False)

    @cached_property
    def modelled(self) -> list[Entry]:
        return [self.entries[k] for k in self.coordinates]

    @property
    def is_mixed(self) -> bool:
        """Whether the coordinates are more than plain numbers."""
        return not all(own.is_quantity and holds_numbers(own.kind) for own in self.modelled)

    def centres(self, means: Tensor) -> Tensor:
        """To standardise by. Far values would pull the mean away, and cost the rest digits."""
        pairs = zip((own.column for own in self.modelled), means.tolist(), strict=True)
        centres = [own.middle if isinstance(own, WithFarValues) else mean for own, mean in pairs]
        return means.new_tensor(centres)

    def decode(self, rows: Tensor) -> Tensor:
        """The nearest rows that the table can hold, with the gaps' codes also for NaN."""
        return torch.stack([*map(Entry.decode, self.modelled, rows.T)], 1)

    def with_gaps(self, rows: Tensor) -> Tensor:
        """NaN in place of their codes."""
        return torch.stack([*map(Entry.with_gaps, self.modelled, rows.T)], 1)

    def table(self, rows: Tensor, given: Tensor | None, first: int, spells: bool) -> pa.Table:
        """Typed as the frame was, or with text wherever it `spells`. `first` numbers the rows."""
        values = dict(zip(self.coordinates, rows.T, strict=True))
        if given is not None and self.given and (self.is_whole or not spells):
            values |= dict(zip(self.given, given.T, strict=True))
        fields, columns = [], []
        for k, (entry, field) in enumerate(zip(self.entries, self.sheet.cells.schema, strict=True)):
            if not entry.column.is_modelled:
                values[k] = first + torch.arange(len(rows)).double()
            if k not in values:
                continue
            cells = entry.cells(values[k])
            if entry.spelling and (spells or self.sheet.source != "text"):
                cells = entry.spelling.write(cells).cast(field.type)
            elif entry.spelling:
                cells = entry.spelling.typed(cells)
            cells = cells if spells else repacked(cells, field.type)
            fields.append(field.with_type(cells.type).with_nullable(True))
            columns.append(cells)
        return pa.table(columns, schema=pa.schema(fields, self.sheet.cells.schema.metadata))

    def write(self, path: Path, tables: Iterator[pa.Table]) -> None:
        if path.suffix.lower() == ".parquet":
            return write_parquet(path, tables)
        first, sheet = next(tables), self.sheet
        delimiter = sheet.delimiter if self.is_whole and sheet.delimiter in (";", "|") else ","
        is_bare = self.is_whole and sheet.source == "text" and not sheet.has_header
        header = None if is_bare else first.column_names
        texts = (
            pa.table([*map(_spelt, own.columns)], own.column_names)
            for own in chain([first], tables)
        )
        return write_text_table(
            path, header, texts, "\t" if path.suffix.lower() == ".tsv" else delimiter
        )

    def fates(self) -> list[str]:
        """What becomes of the columns that may name the rows."""
        fates = {
            Identifier: "New rows get fresh identifiers in {}.",
            FreeText: "Free text is not copied, so new rows leave {} empty.",
        }
        named = {
            fate: listed(own.column.name for own in self.entries if type(own.column) is kind)
            for kind, fate in fates.items()
        }
        named[_MANY] = listed(own.column.name for own in self.modelled if own.levels > _MANY_LEVELS)
        kinds = zip(self.sheet.names, self.sheet.pandas, strict=False)
        named[_AS_TEXT] = listed(name for name, (_, dtype) in kinds if dtype == OBJECTS)
        return [fate.format(names) for fate, names in named.items() if names]


def _spelt(cells: pa.ChunkedArray) -> pa.Array:
    kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
    if getattr(kind, "extension_name", "").startswith("pandas."):  # Intervals and periods.
        values = as_series(cells, "object").astype(object).map(str, na_action="ignore")
        return pa.array(values, pa.string(), from_pandas=True).fill_null("")
    return Spelling().write(cells) if cells.type == pa.bool_() else as_text(cells).fill_null("")


def _with_gap_code(entry: Entry, values: np.ndarray) -> tuple[Entry, np.ndarray]:
    if not (is_gap := np.isnan(values)).any():
        return entry, values
    lowest, span = float(np.nanmin(values)), float(np.ptp(values[~is_gap]))
    code = lowest - (1 if entry.levels else _GAP_DISTANCE * span or max(1, abs(lowest)))
    return replace(entry, gap=(code, lowest)), np.where(is_gap, code, values)
