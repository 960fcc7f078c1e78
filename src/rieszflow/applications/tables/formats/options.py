"""How to read a table, and what reading gives."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.base.settings import Natural, Settings

ColumnKey = Annotated[int | str, Field(union_mode="smart")]
Row = tuple[int, list[str]]
"""A row's number in the file, from 1, and its cells."""


class TableOptions(Settings):
    """Columns are given by name, or by position from 0. None means "detect it"."""

    path: str
    columns: Annotated[list[ColumnKey], Field(min_length=1)] | Literal["all"] | None = None
    weight: ColumnKey | None = None
    drop_bad_rows: bool = False
    header: bool | None = None
    skip_rows: Natural = 0
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "whitespace"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    key: str | None = None

    @property
    def takes_all(self) -> bool:
        return self.columns == "all"

    @property
    def named(self) -> list[ColumnKey]:
        return self.columns if isinstance(self.columns, list) else []


@dataclass(frozen=True, eq=False)
class Table:
    """Finite float64 values of shape (rows, columns), and each row's number in the file from 1.

    A table that was read with its `whole` rows has NaN where a value is missing, and may have
    no column of numbers. The `sheet` has every column of the file.
    """

    values: np.ndarray
    names: list[str]
    has_header: bool
    weights: np.ndarray | None
    row_numbers: np.ndarray
    whole: RowText | None = None
    sheet: Sheet | None = None


class TableError(Exception):
    """What is wrong in a file. `{group}` in the remedy stands for `target` or `init`."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy
