"""A table, whose rows are the points."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from rieszflow.core.csv_files import write_csv
from rieszflow.core.units import to_user
from rieszflow.figures.film import Film
from rieszflow.measures.kinds.base import Kind
from rieszflow.measures.nearest import nearest_distinct

if TYPE_CHECKING:
    from rieszflow.measures.target import Target


@dataclass(frozen=True, eq=False)
class TableKind(Kind):
    """Named `columns`. If the nearest rows are wanted, also each row's number and own values."""

    columns: list[str]
    row_numbers: Tensor | None = None
    rows: Tensor | None = None
    name = "table"

    def stored(self) -> dict[str, Any]:
        return {"columns": self.columns, "row_numbers": self.row_numbers, "rows": self.rows}

    def column_names(self) -> list[str]:
        return self.columns

    def film(
        self, times: Tensor, trajectory: Tensor, target: "Target | None", support: np.ndarray | None
    ) -> Film:
        film = replace(super().film(times, trajectory, target, support), to_scale=False)
        first, second, *rest = [*self.columns, ""]
        return film if len(rest) > 1 else replace(film, labels=(first, second))

    def write_results(self, folder: Path, particles: Tensor, target: "Target", hurry: bool) -> None:
        self.write_points(folder / "particles.csv", [to_user(particles, target.units)], target.dim)
        if self.rows is not None and self.row_numbers is not None and not hurry:
            index = nearest_distinct(particles, target.measure).sort().values
            pairs = zip(self.row_numbers[index].tolist(), self.rows[index].tolist(), strict=True)
            rows = ([number, *values] for number, values in pairs)
            write_csv(folder / "nearest_rows.csv", ["source_row", *self.columns], rows)
