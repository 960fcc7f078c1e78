"""A table, whose rows are the points."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from rieszflow.applications.tables.columns import Category, Column
from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.description import Description, Entry, listed
from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.sheet import Sheet
from rieszflow.applications.tables.kolmogorov import kolmogorov_distances
from rieszflow.applications.tables.nearest_rows import nearest_distinct
from rieszflow.applications.tables.spellings import Spelling
from rieszflow.applications.tables.stored_form import from_stored, to_stored
from rieszflow.base.clouds import draw_evenly
from rieszflow.base.files.csv_files import write_csv
from rieszflow.base.files.ply_files import write_ply
from rieszflow.base.units import to_user
from rieszflow.figures.film import MOST_SHOWN, Film
from rieszflow.figures.histograms import Histogram
from rieszflow.problem.target import Kind, Target

_OUTSIDE = 0.02  # Of a column's range: further out, a value is no longer a rounding of a real one.
_KOLMOGOROV_BOUND = 1.4  # Over √N. Random rows stay below this distance from a column's law.
_HARMLESS_DISTANCE = 0.15  # A smaller one is not worth a warning.
_NEAR_A_TIE = 0.1  # Of a column's deviation. Free points lie near its tied values, not on them.
_ON_A_TIE = 1e-6  # Likewise.
_MOSTLY = 0.6  # The share of a column's rows from which their one value must be kept.
_JUDGED_ROWS = 20_000
_JUDGED_NUMBERS = 2**20  # A wide table is judged by fewer rows, but no fewer than it has.
_LOST = (
    "Most rows share one value, such as 0, in {}, but most of the result's do not. For real rows, "
    "use scheme=select."
)


@dataclass(frozen=True, eq=False)
class TableKind(Kind):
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

    def categories(self) -> list[Tensor]:
        return self.levels

    def doubts(self, particles: Tensor, target: Target) -> list[str]:
        points, particles = (to_user(x, target.units) for x in (target.measure.points, particles))
        (low, high), names = points.aminmax(dim=0), self.names(points.shape[1])
        margin = _OUTSIDE * (high - low)
        outside = ((particles < low - margin) | (particles > high + margin)).any(0) & (high > low)
        count = min(_JUDGED_ROWS, max(len(points), _JUDGED_NUMBERS // points.shape[1]))
        data = points[draw_evenly(target.measure.weights, count)]
        bound = max(_HARMLESS_DISTANCE, _KOLMOGOROV_BOUND / len(particles) ** 0.5)
        unlike = kolmogorov_distances(data, particles, _NEAR_A_TIE) > bound
        usual, slack = data.median(0).values, _ON_A_TIE * data.std(0)
        theirs, ours = (((x - usual).abs() <= slack).double().mean(0) for x in (data, particles))
        is_lost = (theirs > _MOSTLY) & (ours < theirs / 2) & (high > low)
        return [
            complaint.format(listed(names[k] for k in wrong.nonzero().flatten().tolist()))
            for wrong, complaint in (
                (outside, "The result has values outside the data's range in {}."),
                (unlike, "The result is not spread like the data in {}."),
                (is_lost, _LOST),
            )
            if wrong.any()
        ]

    def film(
        self, times: Tensor, trajectory: Tensor, target: Target | None, support: np.ndarray | None
    ) -> Film:
        assert target is not None
        data, weights = to_user(target.measure.points, target.units), target.measure.weights.numpy()
        entries, histograms = self.description.modelled if self.description else [], []
        for k, name in enumerate(self.names(data.shape[1])[:MOST_SHOWN]):
            values = name, data[:, k].numpy(), weights, trajectory[-1, :, k].numpy()
            if k < len(entries) and isinstance(column := entries[k].column, Category):
                histograms.append(Histogram.of_levels(*values, column.levels))
            else:
                own = Histogram.of(*values)
                note = entries[k].legend() if k < len(entries) else ""
                histograms.append(own._replace(note=note or own.note))
        film = replace(super().film(times, trajectory, target, support), histograms=histograms)
        if self.columns is None:
            return film
        labels = (self.columns[0], "".join(self.columns[1:])) if target.dim <= 2 else film.labels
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
