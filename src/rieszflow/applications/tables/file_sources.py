"""Targets and starts from a table in a file."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import BeforeValidator

from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.number_columns import position
from rieszflow.applications.tables.formats.options import ColumnKey, TableOptions
from rieszflow.applications.tables.formats.table import Table
from rieszflow.applications.tables.kind import TableKind
from rieszflow.applications.tables.loading import (
    SamplerTable,
    Standardize,
    TableSource,
    given_position,
    table_start,
)
from rieszflow.applications.tables.observations import file_sheet
from rieszflow.base.errors import InputError, listed
from rieszflow.base.settings import notices
from rieszflow.problem.starts import Start, StartSource
from rieszflow.problem.target import Target

_ALL = "For whole rows, with their text, dates and gaps, set target.columns=all."


def _listed(columns: Any) -> Any:
    return [columns] if isinstance(columns, str | int) else columns


class TableTarget(TableOptions, TableSource):
    """ν = Σᵢ wᵢ δ(rowᵢ) over the rows of a file.

    Args:
        path: A CSV, TSV, text, gzip, Parquet, xlsx, npy, npz or PLY file.
        columns: Names, or positions from 0. By default every column of numbers. For new rows,
            "all" also takes text, dates and gaps.
        weight: A column of weights.
        drop_bad_rows: Whether to drop rows with a missing or unreadable value, and not refuse them.
        header: Whether there is one. This and the next four are detected by default.
        skip_rows: How many lines to pass over first.
        delimiter: "comma", "semicolon", "tab", "pipe" or "whitespace".
        decimal: "point" or "comma".
        encoding: Of a text file.
        sheet: Of an xlsx file.
        key: The array of an npz file.
        standardize: Whether each column gets the same say, by its standard deviation. With
            "auto" it does where their spreads differ widely.
        within_range: Whether particles stay within each column's range. By default they do if the
            start is the default one, and the functional a distance to the target.
        nearest_rows: Whether to write the real rows nearest to the particles, too.
        given: The columns that are observed, for a conditional flow. They may hold text.
        stratify: The columns whose levels keep their shares in a selection.

    >>> tuple(TableTarget(path="example:iris", columns=[0, 1]).load(10).measure.points.shape)
    (150, 2)
    """

    standardize: Standardize = "auto"
    within_range: bool | None = None
    nearest_rows: bool = False
    given: Annotated[list[ColumnKey] | None, BeforeValidator(_listed)] = None
    stratify: Annotated[list[ColumnKey] | None, BeforeValidator(_listed)] = None

    @property
    def _name(self) -> str:
        return Path(self.path).name

    @property
    def _has_one_unit(self) -> bool:
        return Path(self.path).suffix.lower() == ".ply" and not self.columns

    @property
    def _is_conditional(self) -> bool:
        return bool(self.given)

    def _read(self, whole: bool) -> Table:
        return read_table(self, "target", whole)

    def _read_for_sampler(self) -> SamplerTable:
        """Without `columns`, only those of numbers are generated, and they may have no gaps."""
        options, keys = self, self.given or []
        if self.named:
            both = [*self.named, *(key for key in keys if key not in self.named)]
            options = self.model_copy(update={"columns": both})
        hint = "" if self.columns else _ALL
        table = read_table(options, "target", bool(keys or self.columns), hint)
        names, index = table.sheet.names, table.sheet.index_names
        given = [given_position(key, names) for key in keys]
        columns = [position(key, names, "columns") for key in options.named]
        if not self.named:
            weight = None if self.weight is None else position(self.weight, names, "weight")
            columns = [k for k, name in enumerate(names) if k != weight and name not in index]
            columns = [k for k in columns if not table.sheet.is_margin(k)]
        unused = [] if self.columns else sorted({*columns} - {*table.columns, *given})
        columns = sorted({*columns} - {*unused}) if unused else columns
        if len(set(given)) < len(given) or {*given} >= {*columns}:
            raise InputError("target.given must name each condition once, and leave some columns.")
        if unused:
            notices.warning(f"New rows will lack {listed(names[k] for k in unused)}. {_ALL}")
        if not self.columns and (gaps := np.argwhere(np.isnan(table.values))).size:
            raise InputError(
                f"{self.path} {table.fault(*gaps[0])}. Mend it, or set "
                f"target.drop_bad_rows=true. {_ALL}"
            )
        conditions = None
        if given:
            conditions = Conditions.of(replace(file_sheet(table).select(given), has_header=True))
        return SamplerTable(table, columns, self.takes_all, conditions, given)

    def _to_move(self, table: Table, values: np.ndarray, kind: TableKind, count: int) -> Target:
        if self.nearest_rows:
            rows = len(values) if table.weights is None else np.count_nonzero(table.weights)
            if count > rows:
                raise InputError(
                    f"target.nearest_rows needs a row for each of {count} particles, but the "
                    f"table has {rows}: lower n_particles."
                )
            numbers = torch.tensor(table.row_numbers)
            kind = replace(kind, row_numbers=numbers, rows=torch.from_numpy(values))
        return super()._to_move(table, values, kind, count)


class TableStart(TableOptions, StartSource):
    """μ₀ = Σᵢ wᵢ δ(rowᵢ) over a file's rows, with columns matched to the target's by name.

    Args:
        path: The file. By default each of its rows is one particle. The other arguments say how to
            read it, as for `TableTarget`: columns, weight, drop_bad_rows, header, skip_rows,
            delimiter, decimal, encoding, sheet and key.

    >>> TableStart(path="example:iris").resolve(None, None).default_particles
    150
    """

    def resolve(self, target: Target | None, dim: int | None) -> Start:
        return table_start(read_table(self, "init"), target, dim)
