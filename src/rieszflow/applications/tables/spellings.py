"""How text spells a column's numbers or booleans, so that new cells are spelt alike."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats.numerals import affixes

PROBED = 3000  # Different cells that show how a column is spelt.


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """Of plain text. `gap` stands for a missing value."""

    gap: str | None = ""

    def write(self, cells: pa.Array) -> pa.Array:
        spelt = [self.gap if own is None else self.spelt(own) for own in cells.to_pylist()]
        return pa.array(spelt, pa.string())

    def spelt(self, value: Any) -> str:
        return str(value)

    def typed(self, cells: pa.Array) -> pa.Array:
        """For a frame or a Parquet file, in place of a text file's spelling."""
        return cells


class Reading(NamedTuple):
    """What each of some words stands for. A word that is no `noun` has a null."""

    values: pa.Array
    spelling: Spelling
    noun: str
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class NumberSpelling(Spelling):
    """Each number has at least so many `decimals`. `group` stands between thousands."""

    prefix: str = ""
    suffix: str = ""
    decimals: int = 0
    mark: str = "."
    group: str = ""

    def spelt(self, value: float) -> str:
        whole, _, fraction = (digits := f"{abs(value):,}").partition(".")
        if "e" not in digits:
            fraction = fraction.rstrip("0").ljust(self.decimals, "0")
        number = whole.replace(",", self.group) + self.mark * bool(fraction) + fraction
        return f"{'-' * (value < 0)}{self.prefix}{number}{self.suffix}"


@dataclass(frozen=True)
class FlagSpelling(Spelling):
    no: str
    yes: str

    def spelt(self, value: bool) -> str:
        return self.yes if value else self.no


def read_numbers(texts: pa.Array, values: np.ndarray, mark: str) -> tuple[pa.Array, Spelling]:
    """The `values` that the texts stand for, as exact whole numbers if they are spelt so."""
    is_gap = np.isnan(values)
    filled = pc.utf8_trim_whitespace(texts.filter(~is_gap))
    probes = pc.unique(filled)[:PROBED].to_pylist()
    fractions = (re.search(rf"[{mark}](\d*)", own) for own in probes)
    decimals = min((len(own[1]) if own else 0 for own in fractions), default=0)
    groups = re.search(rf"\d([^\d{mark}eE|])\d{{3}}", "|".join(probes))
    spelling = NumberSpelling(
        *affixes(probes[0] if probes else ""), decimals, mark, groups[1] if groups else "",
        gap=commonest(texts.filter(is_gap)),
    )  # fmt: skip
    cells = pa.array(values, from_pandas=True)
    if pc.any(pc.match_substring_regex(filled, f"[{mark}eE]")).as_py():
        return cells, spelling
    digits = pc.replace_substring_regex(filled, r"\D", "")
    signed = pc.binary_join_element_wise(np.where(values[~is_gap] < 0, "-", ""), digits, "")
    for kind in (pa.int64(), pa.uint64()):
        with contextlib.suppress(pa.ArrowInvalid):
            whole = pc.replace_with_mask(pa.nulls(len(cells), kind), ~is_gap, signed.cast(kind))
            return whole, spelling
    return cells, spelling


def read_flags(words: list[str]) -> Reading | None:
    spelt = {own.lower(): own for own in words}
    if not spelt.keys() <= {"false", "true"}:
        return None
    cells = pa.array([own.lower() == "true" for own in words])
    return Reading(cells, FlagSpelling(spelt.get("false", ""), spelt.get("true", "")), "boolean")


def commonest(texts: pa.Array) -> str | None:
    return Counter(texts.to_pylist()).most_common(1)[0][0] if len(texts) else ""
