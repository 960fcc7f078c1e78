"""The metrics of every step, and the particles of a bounded number of them."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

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

    def snapshots_before(self, step: int) -> list[Snapshot]:
        return [snapshot for snapshot in self.snapshots if snapshot.step < step]


def snapshot_stride(step: int, affordable: int) -> int:
    """So far, every so many steps have a snapshot."""
    return 1 << (step // max(1, min(_MOST_SNAPSHOTS, affordable) - 1)).bit_length()


def write_metrics(path: Path, rows: Sequence[Row]) -> None:
    names = list(rows[-1])
    write_csv(path, names, ([row.get(name) for name in names] for row in rows))


def read_metrics(path: Path) -> list[Row]:
    with path.open(newline="") as file:
        return [{k: float(v or "nan") for k, v in row.items()} for row in csv.DictReader(file)]
