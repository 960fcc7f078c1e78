"""Time zones. A table's times are modelled as the clock on the wall shows them."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

import pyarrow as pa

from rieszflow.applications.tables.spellings import Spelling

_OFFSET = r"([+-])(\d\d)(?::?(\d\d))?"
_NAME = r"[A-Z][a-z]+(?:/[A-Za-z_-]+)+"
_SUFFIX = re.compile(
    rf"(.*(?:\d:\d\d|T\d{{6}})(?:\.\d+)?(?: [AP]M)?)"
    rf"(Z| ?(?:UTC|GMT)?{_OFFSET}(?:\[{_NAME}\])?| [A-Z]{{3,5}}| {_NAME})"
)
# Many zones change their clocks alike. These stand for the others.
_BEST_KNOWN = (
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *(f"Europe/{city}" for city in ("London", "Berlin", "Athens")),
    *("Australia/Sydney", "Asia/Kolkata"),
)


@dataclass(frozen=True)
class ZonedTimes(Spelling):
    """Of a column whose type has the zone."""

    zone_name: str

    def write(self, cells: pa.Array) -> pa.Array:
        return in_zone(cells, self.zone_name)


def in_zone(cells: pa.Array, name: str) -> pa.Array:
    """A time that the clocks skip becomes the next one, and of one that comes twice the first."""
    zoned = cells.to_pandas().dt.tz_localize(
        name, ambiguous=[True] * len(cells), nonexistent="shift_forward"
    )
    return pa.array(zoned)


def on_the_wall(cells: pa.Array) -> pa.Array:
    return pa.array(cells.to_pandas().dt.tz_localize(None))


def split_zone(word: str) -> tuple[str, str]:
    """The time on the wall, and what says its zone."""
    found = _SUFFIX.fullmatch(word)
    return (found[1], found[2]) if found else (word, "")


def offset_minutes(time: datetime, zone: ZoneInfo) -> int:
    return (zone.utcoffset(time) or timedelta()) // timedelta(minutes=1)


def zone_that_fits(times: list[tuple[datetime, str]]) -> tuple[str, list[tuple[int, str]]]:
    """Its name, and its suffix for each offset if those differ. No name if there is none."""
    suffixes = {suffix for _, suffix in times}
    named = {found[0] for own in suffixes if (found := re.search(_NAME, own))}
    if "" in suffixes:
        return "", []
    if len(suffixes) == 1 and not named and (fixed := _spelt_offset(*suffixes)) is not None:
        sign, (hours, minutes) = "-" if fixed < 0 else "+", divmod(abs(fixed), 60)
        return f"{sign}{hours:02}:{minutes:02}" if fixed else "UTC", []
    known = available_timezones()
    for name in (own for own in (*sorted(named), *_BEST_KNOWN, *sorted(known)) if own in known):
        zone = ZoneInfo(name)
        # The hour before the clocks go back comes twice.
        if all(_fits(t, own, zone) or _fits(t.replace(fold=1), own, zone) for t, own in times):
            spelt = {offset_minutes(t, zone): own for t, own in times if _fits(t, own, zone)}
            return name, [*spelt.items()]
    return "", []


def _fits(time: datetime, suffix: str, zone: ZoneInfo) -> bool:
    if (offset := _spelt_offset(suffix)) is not None:
        return offset == offset_minutes(time, zone)
    return suffix.strip() in (zone.key, zone.tzname(time))


def _spelt_offset(suffix: str) -> int | None:
    if found := re.search(_OFFSET, suffix):
        return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))
    return 0 if suffix.strip() in ("Z", "UTC") else None
