"""What a run's figures have on their first axis."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

Rows = Sequence[Mapping[str, float]]
Clock = Literal["time", "step"]


def clock(rows: Rows) -> Clock:
    """Steps for a generator, some of which take no time, and for iterations, which count as 1."""
    is_generator = any("kept_step" in row for row in rows[:1])
    return "step" if is_generator or {row["tau"] for row in rows[1:]} == {1} else "time"


def shared_clock(runs: Iterable[Rows]) -> str:
    """The label of an axis that several runs share."""
    return " or ".join(sorted({clock(rows) for rows in runs}))
