"""How text spells a column's numbers, dates or booleans, so that new cells are spelt alike."""

import contextlib
import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rieszflow.applications.tables.formats.numerals import MISSING, affixes
from rieszflow.base.settings import notices

_DAYS = [
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(f"{a}{mark}{b}{mark}{year}" for year in ("%Y", "%y") for mark in "/.-"
      for a, b in (("%d", "%m"), ("%m", "%d"))),
    *(own.replace("%b", month) for month in ("%b", "%B")
      for own in ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%b-%y")),
    "%Y-%m", "%m/%Y",
]  # fmt: skip
_TIMES = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_PATTERNS = [*_DAYS, *(f"{day}{mark}{own}" for day in _DAYS for mark in " T" for own in _TIMES)]
_ZONE = re.compile(r"(?<=\d\d:\d\d)(?::\d\d(?:\.\d+)?)?(Z| UTC| ?[+-]\d\d:?\d\d)$")
_FRACTION = re.compile(r"(:\d\d:\d\d)(?:\.(\d{1,6})\d*)?$")
_PROBED = 3000  # Different cells that show how numbers are spelt, and which parts are padded.


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """Of plain text. `gap` stands for a missing value."""

    gap: str | None = ""

    def write(self, cells: pa.Array) -> pa.Array:
        spelt = [self.gap if own is None else self.spelt(own) for own in cells.to_pylist()]
        return pa.array(spelt, pa.string())

    def spelt(self, value: Any) -> str:
        return str(value)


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


@dataclass(frozen=True)
class DateSpelling(Spelling):
    """A pattern of `strftime`, whose `unpadded` parts have no leading 0, and then the `zone`."""

    pattern: str
    unpadded: str = ""
    decimals: int = 6
    zone: str = ""

    def spelt(self, value: datetime) -> str:
        pattern = self.pattern.replace("%f", f"{value:%f}"[: self.decimals])
        for part in self.unpadded:
            pattern = pattern.replace(f"%{part}", str(int(value.strftime(f"%{part}"))))
        return value.strftime(pattern) + self.zone


def read_numbers(texts: pa.Array, values: np.ndarray, mark: str) -> tuple[pa.Array, Spelling]:
    """The `values` that the texts stand for, as exact whole numbers if they are spelt so."""
    is_gap = np.isnan(values)
    filled = pc.utf8_trim_whitespace(texts.filter(~is_gap))
    probes = pc.unique(filled)[:_PROBED].to_pylist()
    fractions = (re.search(rf"[{mark}](\d*)", own) for own in probes)
    decimals = min((len(own[1]) if own else 0 for own in fractions), default=0)
    groups = re.search(rf"\d([^\d{mark}eE|])\d{{3}}", "|".join(probes))
    spelling = NumberSpelling(
        *affixes(probes[0] if probes else ""), decimals, mark, groups[1] if groups else "",
        gap=_commonest(texts.filter(is_gap)),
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


def read_words(texts: pa.Array) -> tuple[pa.Array, Spelling] | None:
    """Booleans, dates or times, if every cell but the gaps is one."""
    texts = pc.utf8_trim_whitespace(texts)
    is_gap = pc.is_in(pc.utf8_lower(texts), pa.array([*MISSING, "nat", None]))
    distinct = pc.unique(texts.filter(pc.invert(is_gap)))
    words = distinct.to_pylist()
    if not (found := words and (_flags(words) or _dates(words))):
        return None
    cells = found[0].take(pc.index_in(texts, distinct))
    return cells, replace(found[1], gap=_commonest(texts.filter(is_gap)))


def _flags(words: list[str]) -> tuple[pa.Array, Spelling] | None:
    spelt = {own.lower(): own for own in words}
    if not spelt.keys() <= {"false", "true"}:
        return None
    cells = pa.array([own.lower() == "true" for own in words])
    return cells, FlagSpelling(spelt.get("false", ""), spelt.get("true", ""))


def _dates(words: list[str]) -> tuple[pa.Array, Spelling] | None:
    """Times are those of the clock on the wall. All get the commonest zone."""
    if not re.search(r"\d\d", words[0]):
        return None
    zones = [found[1] if (found := _ZONE.search(own)) else "" for own in words]
    words = [own.removesuffix(zone) for own, zone in zip(words, zones, strict=True)]
    longest = max(words, key=len)
    readings = {
        pattern: dates
        for pattern in (*_PATTERNS, *_TIMES)
        if _parsed([longest], pattern) and (dates := _parsed(words, pattern))
    }
    if not readings:
        return None
    # Where both fit, 01/02 and 01/03 are the firsts of two months, and not two days of January.
    pattern = max(readings, key=lambda own: len({date.month for date in readings[own]}))
    if any(own != readings[pattern] for own in readings.values()):
        notices.warning(
            f"Dates such as {longest!r} are read as {pattern}. If not, write the year first."
        )
    dates, fraction = readings[pattern], re.search(r":\d\d\.(\d+)", longest)
    pairs = [*zip(dates, words, strict=True)][:_PROBED]
    options = (
        DateSpelling(pattern, parts, len(fraction[1]) if fraction else 0)
        for parts in ("", "dm", "HI", "dmHI", "d")
    )
    best = max(options, key=lambda own: sum(own.spelt(date) == word for date, word in pairs))
    return pa.array(dates), replace(best, zone=Counter(zones).most_common(1)[0][0])


def _parsed(words: list[str], pattern: str) -> list[datetime]:
    """A whole second may lack its fraction, and Python reads only six of its digits."""
    if pattern.endswith("%f"):
        words = [_FRACTION.sub(lambda at: f"{at[1]}.{at[2] or 0}", own) for own in words]
    try:
        return [datetime.strptime(own, pattern) for own in words]
    except ValueError:
        return []


def _commonest(texts: pa.Array) -> str | None:
    return Counter(texts.to_pylist()).most_common(1)[0][0] if len(texts) else ""
