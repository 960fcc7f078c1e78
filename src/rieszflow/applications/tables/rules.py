"""Relations among columns that hold in every row of a table, and so must in new ones.

Rows are in the user's units, with NaN for gaps. A gap breaks no order and no sum.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from rieszflow.applications.tables.columns import nearest_places

ROUNDING = 1e-13  # Of the terms' sizes: what float64 and a change of units may leave.


class Rule(ABC):
    @abstractmethod
    def is_broken(self, rows: Tensor) -> Tensor: ...

    @abstractmethod
    def text(self, names: list[str]) -> str: ...

    def impose(self, rows: Tensor) -> None:
        """In place, if one column follows from the others. Rows that break it still are redrawn."""


@dataclass(frozen=True, eq=False)
class Order(Rule):
    low: int
    high: int
    is_strict: bool

    def is_broken(self, rows: Tensor) -> Tensor:
        low, high = rows[:, self.low], rows[:, self.high]
        return low >= high if self.is_strict else low > high

    def text(self, names: list[str]) -> str:
        return f"{names[self.low]} {'<' if self.is_strict else '≤'} {names[self.high]}"


@dataclass(frozen=True, eq=False)
class Sum(Rule):
    """total = constant + Σ factor · term, to within the `slack` of the columns' rounding."""

    total: int
    terms: list[int]
    factors: list[float]
    constant: float
    slack: float

    def impose(self, rows: Tensor) -> None:
        total, own = self._total(rows), rows[:, self.total]
        rows[:, self.total] = total.where(~(total + own).isnan(), own)

    def is_broken(self, rows: Tensor) -> Tensor:
        return (rows[:, self.total] - self._total(rows)).abs() > self.slack

    def text(self, names: list[str]) -> str:
        parts = [*zip([self.total, *self.terms], [-1.0, *self.factors], strict=True)]
        sides = [
            [
                f"{abs(factor):g} × " * (abs(factor) != 1) + names[k]
                for k, factor in sorted(parts)
                if factor * sign > 0
            ]
            + [f"{abs(self.constant):.12g}"] * (self.constant * sign > 0)
            for sign in (-1, 1)
        ]
        if min(self.factors) < 0 < max(self.factors):
            sides.sort(key=len)
        return " = ".join(" + ".join(side) or "0" for side in sides)

    def _total(self, rows: Tensor) -> Tensor:
        return self.constant + rows[:, self.terms] @ rows.new_tensor(self.factors)


@dataclass(frozen=True, eq=False)
class Lookup(Rule):
    """Each of the sorted `keys` in one `column_of` the rows has its value in another.

    A gap is a key too: −∞.
    """

    key: int
    fixed: int
    keys: Tensor
    values: Tensor

    def impose(self, rows: Tensor) -> None:
        if max(self.key, self.fixed) < rows.shape[1]:
            places = self._places(rows)
            rows[:, self.key] = self.keys[places].where(self.keys[places] > -torch.inf, torch.nan)
            rows[:, self.fixed] = self.values[places]

    def is_broken(self, rows: Tensor) -> Tensor:
        wanted = self.values[self._places(rows)]
        return ~torch.isclose(column_of(rows, self.fixed), wanted, 0, 0, equal_nan=True)

    def text(self, names: list[str]) -> str:
        names = [*names, *(f"whether {name} is missing" for name in names)]
        return f"{names[self.key]} fixes {names[self.fixed]}"

    def _places(self, rows: Tensor) -> Tensor:
        return nearest_places(column_of(rows, self.key).nan_to_num(-torch.inf), self.keys)


def column_of(rows: Tensor, place: int) -> Tensor:
    """After the d columns come d more, which are 1 where those have a gap."""
    dim = rows.shape[1]
    return rows[:, place] if place < dim else rows[:, place - dim].isnan().double()
