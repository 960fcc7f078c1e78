"""What is observed beside each of a target's points, for a flow that is conditional on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from rieszflow.applications.tables.column_choice import MOST_LEVELS, category_of
from rieszflow.applications.tables.columns import Category, Cells, Column
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.observations import observed_sheet
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.frames import holds_numbers
from rieszflow.base.settings import notices

_FEW_LEVELS = 5  # So few levels are plausible in a table of any length.
_LEAST_ROWS_PER_LEVEL = 5  # Rarer levels are more likely numbers that could not be read.


@dataclass(frozen=True, eq=False)
class Conditions:
    """The columns' coded `values`, a row for each point. `shape` is that of one observation."""

    columns: list[Column]
    values: Tensor
    shape: tuple[int, ...]
    is_named: bool

    @classmethod
    def of(cls, given: Sheet, shape: tuple[int, ...] = ()) -> "Conditions":
        """From columns of float64 numbers or of text."""
        is_named, cells = given.has_header, given.cells.columns
        names = given.cells.column_names if is_named else _positions(len(cells))
        columns = [
            Column(name) if holds_numbers(content.type) else category_of(name, content)
            for name, content in zip(names, cells, strict=True)
        ]
        for column in columns:
            levels = column.levels if isinstance(column, Category) else []
            if len(levels) > MOST_LEVELS:
                raise InputError(
                    f"The condition {column.name!r} has {len(levels):,} different texts, too "
                    "many for a category: leave it out, or mend its numbers."
                )
            if len(levels) > max(_FEW_LEVELS, len(given.cells) / _LEAST_ROWS_PER_LEVEL):
                notices.warning(
                    f"The condition {column.name!r} has {len(levels):,} different texts, such as "
                    f"{levels[-1][:30]!r}, each a rare category. If they are numbers, mend them."
                )
        return cls(columns, _encoded(columns, cells), shape or (len(columns),), is_named)

    @classmethod
    def restored(
        cls, names: list[str] | None, values: Tensor, levels: dict[int, list[str]], shape: Any
    ) -> "Conditions":
        named = enumerate(names or _positions(values.shape[1]))
        columns = [Category(name, levels[k]) if k in levels else Column(name) for k, name in named]
        return cls(columns, values, shape, bool(names))

    def stored(self) -> dict[str, Any]:
        names = self.names if self.is_named else None
        return {"names": names, "values": self.values, "levels": self.levels, "shape": self.shape}

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def levels(self) -> dict[int, list[str]]:
        """Of the categories, by their positions."""
        return {k: own.levels for k, own in enumerate(self.columns) if isinstance(own, Category)}

    def encode(self, given: Any) -> Tensor:
        """One observation or a table of them, checked, as rows like those of `values`."""
        if len(self.shape) > 1 and tuple(np.shape(given)) == tuple(self.shape):
            given = given[None] if hasattr(given, "shape") else [given]
        # Of one observed value, a vector holds many observations, unless it is a frame's row.
        is_row = _place(self.names[0], [*map(str, getattr(given, "keys", list)())]) is not None
        seen, wanted = observed_sheet(given, len(self.columns) == 1 and not is_row), self.names
        cells = seen.cells.columns
        if seen.has_header and self.is_named:
            places = [_place(name, seen.cells.column_names) for name in wanted]
            if missing := [name for name, k in zip(wanted, places, strict=True) if k is None]:
                raise SettingError("given", f" lacks {missing}: it needs the columns {wanted}.")
            cells = [cells[k] for k in places if k is not None]
        if len(cells) != len(wanted) or not len(cells[0]):
            names = f" ({', '.join(wanted[:12])})" if self.is_named else ""
            raise SettingError(
                "given",
                f" has {len(cells)} values an observation, but the run was trained on {len(wanted)}"
                f"{names}: give that many, and several observations as rows of a table.",
            )
        return _encoded(self.columns, cells)


def _encoded(columns: list[Column], cells: list[Cells]) -> Tensor:
    rows = np.stack([*map(_codes, columns, cells)], 1)
    for row, k in np.argwhere(~np.isfinite(rows))[:1]:
        if isinstance(column := columns[k], Category):
            raise InputError(
                f"The condition {column.name!r} is {cells[k][row].as_py()!r}, which the run never "
                f"saw: choose among {column.levels[:30]}."
            )
        raise InputError(
            f"The condition {column.name!r} is missing or no finite number in observation "
            f"{row + 1}: give it a value."
        )
    return torch.from_numpy(rows)


def _codes(column: Column, cells: Cells) -> np.ndarray:
    """A number may name a category's level, and text may spell a number."""
    if isinstance(column, Category) and holds_numbers(cells.type):
        cells = pa.array([f"{value:.15g}" for value in cells.to_numpy()])
    elif not isinstance(column, Category) and not holds_numbers(cells.type):
        cells = pa.array([*map(_number, cells.to_pylist())])
    return column.encode(cells)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _positions(count: int) -> list[str]:
    return [f"given[{k}]" for k in range(count)]


def _place(name: str, names: list[str]) -> int | None:
    """Of that name, or else of the only one that differs from it in case alone."""
    if name in names:
        return names.index(name)
    alike = [k for k, own in enumerate(names) if own.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None
