"""The metrics of every step, and the particles of a bounded number of them."""

import csv
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from torch import Tensor

from rieszflow.base.files.csv_files import write_csv
from rieszflow.solvers.flow.path_error import Tracers

Row = dict[str, float]

_MOST_SNAPSHOTS = 41


class Snapshot(NamedTuple):
    step: int
    time: float
    particles: Tensor


@dataclass(eq=False)
class History:
    rows: list[Row] = field(default_factory=list)
    snapshots: list[Snapshot] = field(default_factory=list)
    stages: dict[str, list[Row]] = field(default_factory=dict)
    tracers: Tracers | None = None

    def thin_to(self, wanted: set[int], step: int, times: Container[float] = ()) -> None:
        """For a flow that goes past `step`: keeps those nearest to `wanted`, and at `times`."""
        have = np.array([snapshot.step for snapshot in self.snapshots])
        kept = {int(np.abs(have - goal).argmin()) for goal in wanted if goal <= step and len(have)}
        kept |= {index for index, snapshot in enumerate(self.snapshots) if snapshot.time in times}
        self.snapshots = [self.snapshots[index] for index in sorted(kept)]

    def snapshots_before(self, step: int) -> list[Snapshot]:
        return [snapshot for snapshot in self.snapshots if snapshot.step < step]


def snapshot_steps(steps: int, affordable: int) -> set[int]:
    """The first and last step and some between, denser early in a long flow, when most changes."""
    count = max(2, min(_MOST_SNAPSHOTS, affordable))
    if steps < count:
        return set(range(steps + 1))
    share = np.linspace(0, 1, count)
    spare = (steps - count + 1) * share ** (1 if steps <= 100 else 3)
    return set((np.arange(count) + spare.round()).astype(int).tolist())


def snapshot_stride(step: int, affordable: int) -> int:
    """For a flow of unknown length: so far, every so many steps have a snapshot."""
    return 1 << (step // max(1, min(_MOST_SNAPSHOTS, affordable) - 1)).bit_length()


def write_metrics(path: Path, rows: Sequence[Row]) -> None:
    names = list(rows[-1])
    write_csv(path, names, ([row.get(name) for name in names] for row in rows))


def read_metrics(path: Path) -> list[Row]:
    with path.open(newline="") as file:
        return [{k: float(v or "nan") for k, v in row.items()} for row in csv.DictReader(file)]
