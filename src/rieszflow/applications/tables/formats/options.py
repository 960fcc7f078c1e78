"""How to read a table, and what can go wrong."""

from typing import Annotated, Literal

from pydantic import Field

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


class TableError(Exception):
    """What is wrong in a file. `{group}` in the remedy stands for `target` or `init`."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


class NoNumberError(TableError):
    """Numbers were needed, but the table has a gap, text or an infinity in their place."""
