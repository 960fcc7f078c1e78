"""A table, whose rows are the points."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from rieszflow.applications.tables.columns import Category, Column
from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.description import Description, Entry
from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.nearest_rows import nearest_distinct
from rieszflow.applications.tables.spellings import Spelling
from rieszflow.applications.tables.stored_form import from_stored, to_stored
from rieszflow.base.files.csv_files import write_csv
from rieszflow.base.files.ply_files import write_ply
from rieszflow.base.units import to_user
from rieszflow.figures.film import Film
from rieszflow.figures.histograms import Histogram
from rieszflow.problem.arrays import ArrayKind
from rieszflow.problem.target import Target


@dataclass(frozen=True, eq=False)
class TableKind(ArrayKind):
    """Rows of a file, a data frame or an array.

    Attributes:
        columns: The names; None for an array.
        row_numbers: If the nearest rows are wanted, each row's number in the file.
        rows: And its own values.
        is_confining: Whether particles stay within the columns' ranges.
        whole: For a selection, the rows as they were typed.
        levels: And their categories.
        given: For a conditional flow, what is observed beside each row.
        description: For a sampler, how its points become rows.
    """

    columns: list[str] | None
    row_numbers: Tensor | None = None
    rows: Tensor | None = None
    is_confining: bool = False
    whole: RowText | None = None
    levels: list[Tensor] = field(default_factory=list)
    given: Conditions | None = None
    description: Description | None = None
    name = "table"

    def __post_init__(self) -> None:
        if isinstance(self.whole, dict):
            object.__setattr__(self, "whole", RowText.restored(self.whole))
        if isinstance(self.given, dict):
            object.__setattr__(self, "given", Conditions.restored(**self.given))
        if isinstance(self.description, dict):
            classes = Description, Entry, Sheet, Column, Spelling
            object.__setattr__(self, "description", from_stored(self.description, *classes))

    def stored(self) -> dict[str, Any]:
        whole, given = (own and own.stored() for own in (self.whole, self.given))
        return vars(self) | {
            "whole": whole,
            "given": given,
            "description": to_stored(self.description),
        }

    def column_names(self) -> list[str] | None:
        return self.columns

    def confines(self) -> bool:
        return self.is_confining

    def is_conditional(self) -> bool:
        return self.given is not None

    def categories(self) -> list[Tensor]:
        return self.levels

    def histogram(self, place: int, values: Any) -> Histogram:
        if not self.description:
            return Histogram.of(*values)
        if isinstance(column := (entry := self.description.modelled[place]).column, Category):
            name, data, weights, result = values
            return Histogram.of_levels(name, data, weights, result, column.levels)
        return (own := Histogram.of(*values))._replace(note=entry.legend() or own.note)

    def film(
        self, times: Tensor, trajectory: Tensor, target: Target | None, support: np.ndarray | None
    ) -> Film:
        film = super().film(times, trajectory, target, support)
        if self.columns is None:
            return film
        labels = (
            (self.columns[0], "".join(self.columns[1:]))
            if target and target.dim <= 2
            else film.labels
        )
        return replace(film, labels=labels, to_scale=False)

    def write_rows(self, folder: Path, rows: Tensor) -> None:
        if self.whole:
            others = np.delete(np.arange(len(self.whole.cells)), rows.numpy())
            self.whole.write(folder / "selected_rows.csv", rows.numpy())
            self.whole.write(folder / "other_rows.csv", others)

    def write_results(self, folder: Path, particles: Tensor, target: Target, hurry: bool) -> None:
        if self.columns is None:
            return
        path, values = folder / "particles.csv", to_user(particles, target.units)
        if known := self.description:
            known.write(path, iter([known.table(values, None, 0, spells=True)]))
        else:
            self.write_points(path, [values], target.dim)
        if target.source.lower().endswith(".ply") and {"x", "y", "z"} <= {*self.columns}:
            write_ply(
                folder / "particles.ply", dict(zip(self.columns, values.numpy().T, strict=True))
            )
        if self.rows is not None and self.row_numbers is not None and not hurry:
            index = nearest_distinct(particles, target.measure).sort().values
            pairs = zip(self.row_numbers[index].tolist(), self.rows[index].tolist(), strict=True)
            rows = ([number, *values] for number, values in pairs)
            write_csv(folder / "nearest_rows.csv", ["source_row", *self.columns], rows)
