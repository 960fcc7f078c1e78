"""How text spells a column's dates, times or durations."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa

from rieszflow.applications.tables.spellings import PROBED, Reading, Spelling
from rieszflow.applications.tables.zones import (
    in_zone,
    offset_minutes,
    split_zone,
    zone_that_fits,
)

_DAYS = [
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(f"{a}{mark}{b}{mark}{year}" for year in ("%Y", "%y") for mark in "/.-"
      for a, b in (("%d", "%m"), ("%m", "%d"))),
    *(own.replace("%b", month) for month in ("%b", "%B")
      for own in ("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%b %d %Y", "%b %Y", "%b-%y")),
    "%a, %d %b %Y", "%A, %B %d, %Y", "%d%b%Y", "%Y-%m", "%m/%Y",
]  # fmt: skip
_TIMES = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
_MOMENTS = [f"{day}{mark}{time}" for day in _DAYS for mark in (" ", "T", ", ") for time in _TIMES]
_PATTERNS = [*_DAYS, *_MOMENTS, "%Y%m%dT%H%M%S", *_TIMES]
_MARKS = {*":/-,"}  # A pattern with other ones than a word cannot fit it, and is slow to try.
_FRACTION = re.compile(r"(:\d\d:\d\d)(?:\.(\d{1,6})\d*)?$")
_DURATION = re.compile(r"(-?)(?:(\d+) days?(,? ))?(\d+):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?")


@dataclass(frozen=True)
class DateSpelling(Spelling):
    """A pattern of `strftime`, whose `unpadded` parts have no leading 0, and then the `zone`.

    Times are those on the wall in the zone called `zone_name`. Where its clocks change, `suffixes`
    has the text for each offset from UTC, in minutes.
    """

    pattern: str
    unpadded: str = ""
    decimals: int = 6
    zone: str = ""
    zone_name: str = ""
    suffixes: list[tuple[int, str]] = field(default_factory=list)

    def spelt(self, value: datetime) -> str:
        pattern = self.pattern.replace("%f", f"{value:%f}"[: self.decimals])
        pattern = pattern.replace("%Y", f"{value.year:04}")  # The C library may drop its zeros.
        for part in self.unpadded:
            pattern = pattern.replace(f"%{part}", str(int(value.strftime(f"%{part}"))))
        offset = offset_minutes(value, ZoneInfo(self.zone_name)) if self.suffixes else 0
        return value.strftime(pattern) + dict(self.suffixes).get(offset, self.zone)

    def typed(self, cells: pa.Array) -> pa.Array:
        return in_zone(cells, self.zone_name) if self.zone_name else cells


@dataclass(frozen=True)
class DurationSpelling(Spelling):
    """Hours, minutes and perhaps seconds. Whole days come first if a `day_mark` follows them."""

    day_mark: str
    hour_digits: int
    has_seconds: bool
    decimals: int

    def spelt(self, value: timedelta) -> str:
        size = abs(value)
        hours, seconds = divmod(size.seconds + 86_400 * size.days * (not self.day_mark), 3600)
        text = f"{hours:0{self.hour_digits}}:{seconds // 60:02}"
        text += f":{seconds % 60:02}" * self.has_seconds
        text += f".{size.microseconds:06}"[: 1 + self.decimals] * bool(self.decimals)
        days = f"{size.days} days{self.day_mark}" * bool(self.day_mark)
        return "-" * (value < timedelta()) + days + text


def read_dates(words: list[str]) -> Reading | None:
    """By the pattern that fits most of the different `words`."""
    if 2 * sum(bool(re.search(r"\d\d", own)) for own in words[:PROBED]) < len(words[:PROBED]):
        return None
    clocks, suffixes = zip(*map(split_zone, words), strict=True)
    probes = {max(clocks, key=len), clocks[0], clocks[len(clocks) // 2]}
    readings = {
        pattern: [_parsed(own, pattern) for own in clocks]
        for pattern in _PATTERNS
        if any(_parsed(own, pattern) for own in probes if _MARKS & {*own} == _MARKS & {*pattern})
    }
    if not readings:
        return None
    most = max(sum(map(bool, own)) for own in readings.values())
    readings = {key: own for key, own in readings.items() if sum(map(bool, own)) == most}
    # Where both fit, 01/02 and 01/03 are the firsts of two months, and not two days of January.
    pattern = max(readings, key=lambda own: len({date.month for date in readings[own] if date}))
    dates, doubts = readings[pattern], []
    read = [(date, *texts) for date, *texts in zip(dates, clocks, suffixes, strict=True) if date]
    longest = max((clock for _, clock, _ in read), key=len)
    if any(own != dates for own in readings.values()):
        doubts.append(
            f"Dates such as {longest!r} are read as {pattern}. If not, write the year first.",
        )
    fraction = re.search(r":\d\d\.(\d+)", longest)
    options = (
        DateSpelling(pattern, parts, len(fraction[1]) if fraction else 0)
        for parts in ("", "dm", "HI", "dmHI", "d")
    )
    best = max(options, key=lambda own: sum(own.spelt(d) == text for d, text, _ in read[:PROBED]))
    best = _with_zone(best, [(date, suffix) for date, _, suffix in read])
    if len({suffix for *_, suffix in read}) > max(1, len(best.suffixes)):
        doubts.append(
            f"Times such as {longest!r} are in several zones, and new ones all get {best.zone!r}. "
            "To compare them, convert them to one zone."
        )
    return Reading(pa.array(dates), best, "date", tuple(doubts))


def read_durations(words: list[str]) -> Reading | None:
    found = [*map(_DURATION.fullmatch, words)]
    if not (fitting := [own for own in found if own]):
        return None
    spelling = DurationSpelling(
        max(own[3] or "" for own in fitting),
        min(len(own[4]) for own in fitting),
        any(own[6] for own in fitting),
        max(len(own[7] or "") for own in fitting),
    )
    return Reading(pa.array([own and _duration(own) for own in found]), spelling, "duration")


def _duration(parts: re.Match[str]) -> timedelta:
    days, hours, minutes, seconds = (int(parts[k] or 0) for k in (2, 4, 5, 6))
    size = timedelta(days, seconds + float(f"0.{parts[7] or 0}"), minutes=minutes, hours=hours)
    return -size if parts[1] else size


def _with_zone(spelling: DateSpelling, times: list[tuple[datetime, str]]) -> DateSpelling:
    commonest = Counter(suffix for _, suffix in times).most_common(1)[0][0]
    name, suffixes = zone_that_fits(times)
    return replace(spelling, zone=commonest, zone_name=name, suffixes=suffixes)


def _parsed(word: str, pattern: str) -> datetime | None:
    """A whole second may lack its fraction, and Python reads only six of its digits."""
    if pattern.endswith("%f"):
        word = _FRACTION.sub(lambda at: f"{at[1]}.{at[2] or 0}", word)
    try:
        return datetime.strptime(word, pattern)
    except ValueError:
        return None
