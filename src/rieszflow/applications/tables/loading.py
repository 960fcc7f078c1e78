"""From a table to a target: as points for a flow, as rows to select, or coded for a sampler."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import torch

from rieszflow.applications.tables.conditions import Conditions
from rieszflow.applications.tables.description import Description
from rieszflow.applications.tables.formats.number_columns import position
from rieszflow.applications.tables.formats.options import TableError
from rieszflow.applications.tables.formats.row_text import RowText
from rieszflow.applications.tables.formats.table import Table
from rieszflow.applications.tables.kind import TableKind
from rieszflow.applications.tables.strata import strata
from rieszflow.base.arrays import as_weights
from rieszflow.base.clouds import Measure
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.frames import matching_columns
from rieszflow.base.settings import notices
from rieszflow.base.units import Units, from_user
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Target, TargetSource

_UNEQUAL = 5  # The ratio of two columns' deviations beyond which D² ignores the narrower.

Standardize = bool | Literal["auto"]


class SamplerTable(NamedTuple):
    table: Table
    columns: list[int]  # The positions of those that new rows have.
    is_whole: bool  # Whether they may hold text and gaps.
    conditions: Conditions | None
    given: list[int]  # The conditions' positions, if they are columns of the table.


class TableSource(TargetSource):
    """A subclass says how its file, frame or array is read."""

    default_particles = 200
    if TYPE_CHECKING:  # Each subclass places these among its own arguments.
        standardize: Standardize
        within_range: bool | None
        given: Any
        stratify: Any

    def load(self, n_particles: int) -> Target:
        if self._is_conditional:
            return self.load_described(n_particles)
        table = self._read(whole=False)
        return self._to_move(table, table.values, TableKind(table.names), n_particles)

    def load_described(self, n_particles: int) -> Target:
        """For a sampler, which gives its points back as rows."""
        table, columns, is_whole, conditions, given = self._read_for_sampler()
        read = table.numbers if table.sheet.source == "text" else {}
        description, coded = Description.of(
            table.sheet.select(columns),
            is_whole,
            {place: read[k] for place, k in enumerate(columns) if k in read},
            {columns.index(k): number for number, k in enumerate(given) if k in columns},
            conditions,
            table.row_numbers,
        )
        for fate in description.fates():
            notices.warning(fate)
        names = [entry.column.name for entry in description.modelled]
        kind = TableKind(names, given=conditions, description=description)
        return self._to_move(table, coded, kind, n_particles)

    def load_rows(self, n_particles: int) -> Target:
        if self._is_conditional:
            return self.load(n_particles)  # A scheme that picks rows then refuses it.
        table = self._read(whole=True)
        if not table.columns:
            raise InputError(f"{self._name} has no numbers in the chosen columns: choose some.")
        text, values = RowText.of(table), table.values
        kind = TableKind(table.names, whole=text, levels=strata(table, text, self.stratify))
        if (gaps := np.isnan(values)).any():  # A gap counts as its column's median.
            values = np.where(gaps, np.nan_to_num(np.nanmedian(values, 0)), values)
        return self._standardised(_measure(table, values), kind)

    @property
    @abstractmethod
    def _name(self) -> str: ...

    @property
    @abstractmethod
    def _has_one_unit(self) -> bool:
        """Whether the columns are known to be alike, so that "auto" does not standardise them."""

    @abstractmethod
    def _read(self, whole: bool) -> Table: ...

    @abstractmethod
    def _read_for_sampler(self) -> SamplerTable: ...

    @property
    def _is_conditional(self) -> bool:
        return self.given is not None

    def _to_move(self, table: Table, values: np.ndarray, kind: TableKind, count: int) -> Target:
        """For `count` free particles."""
        if self.stratify is not None:
            raise SettingError("target.stratify", " needs scheme=select: choose that, or drop it.")
        kind = replace(kind, is_confining=self.within_range is not False)
        return self._standardised(_measure(table, values), kind)

    def _standardised(self, measure: Measure, kind: TableKind) -> Target:
        choice = False if self.standardize == "auto" and self._has_one_unit else self.standardize
        if choice == "auto" and kind.description and kind.description.is_mixed:
            choice = True  # Codes and days have no unit in common.
        units = Units.standardising(measure) if choice else None
        if units and kind.description:
            units = replace(units, shift=kind.description.centres(units.shift))
        if units and choice == "auto":
            spreads, names = units.scale, kind.names(len(units.scale))
            widest = int(spreads.argmax())
            narrowest = int(spreads.where(spreads > 0, torch.inf).argmin())
            if spreads[widest] > _UNEQUAL * spreads[narrowest]:
                notices.warning(
                    f"The column {names[widest]!r} is {spreads[widest] / spreads[narrowest]:,.0f} "
                    f"times as wide as {names[narrowest]!r}, so all are standardised, and D² is in "
                    "those units. Set standardize to false to keep the raw ones."
                )
            else:
                units = None
        scaled = Measure(from_user(measure.points, units), measure.weights)
        return Target(scaled, self._name, units, kind=kind)


def table_start(table: Table, target: Target | None, dim: int | None) -> Start:
    """One particle a row by default, with the columns in the target's order."""
    names = table.names if table.sheet.has_header else None
    wanted = target.kind.column_names() if target else None
    values = table.values[:, matching_columns(names, wanted, ("init", "target"))]
    return replace(Start.at(_measure(table, values), target, dim), default_particles=len(values))


def given_position(key: str | int, names: list[str]) -> int:
    try:
        return position(key, names, "given")
    except TableError:
        complaint = f" names {key!r}, but the columns are {names[:30]}."
        raise SettingError("target.given", complaint) from None


def _measure(table: Table, values: np.ndarray) -> Measure:
    points = torch.from_numpy(np.ascontiguousarray(values))
    return Measure(points, as_weights(table.weights, points, "The weights"))
