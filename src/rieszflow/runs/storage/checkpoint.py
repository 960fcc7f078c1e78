"""The `checkpoint/` folder, whose files `schema.py` defines.

Replacing `state.pt` commits a step: whatever it refers to is on disk before it.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from rieszflow.base.errors import InputError
from rieszflow.base.settings import notices
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Target
from rieszflow.runs.storage import schema
from rieszflow.runs.storage.archives import read_archive, write_archive
from rieszflow.runs.storage.history import History, Snapshot
from rieszflow.runs.storage.migrations import FORMAT_VERSION, migrated
from rieszflow.solvers.flow.state import FlowState

File = TypeVar("File", bound=schema.Stored)


class DamageError(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.cause}: restore it from a copy, or run again."


@dataclass(frozen=True)
class Checkpoint:
    """A new run gives its identity. That of a stored one is read from its setup."""

    run_dir: Path
    new_identity: str | None = None

    @cached_property
    def identity(self) -> str:
        return self.load_setup().identity if self.new_identity is None else self.new_identity

    @property
    def folder(self) -> Path:
        return self.run_dir / "checkpoint"

    @property
    def has_setup(self) -> bool:
        """It is written after the measures, so the run can then be resumed."""
        return (self.folder / "setup.pt").exists()

    @property
    def has_state(self) -> bool:
        return (self.folder / "state.pt").exists()

    def save_setup(self, setup: schema.SetupFile) -> None:
        self._save("setup.pt", setup)

    def load_setup(self) -> schema.SetupFile:
        return self._load("setup.pt", schema.SetupFile)

    def save_measures(self, start: Start, target: Target | None) -> None:
        stored = schema.StoredTarget.of(target) if target else None
        measures = schema.MeasuresFile(start=schema.StoredStart.of(start), target=stored)
        self._save("measures.pt", measures)

    def load_measures(self) -> tuple[Start, Target | None]:
        stored = self._load("measures.pt", schema.MeasuresFile)
        return stored.start.opened(), stored.target.opened() if stored.target else None

    def save_network(self, step: int, network: dict[str, Any]) -> None:
        self._save(f"networks/{step:07}.pt", schema.NetworkFile(**network))

    def load_network(self, step: int) -> dict[str, Any]:
        return dict(self._load(f"networks/{step:07}.pt", schema.NetworkFile))

    def save_state(self, state: FlowState, history: History) -> None:
        kept = {f"{snapshot.step:07}.pt": snapshot for snapshot in history.snapshots}
        committed = self._snapshot_files()
        for name in kept.keys() - committed if state.time else kept:  # A sampler's start changes.
            self._save(f"snapshots/{name}", schema.SnapshotFile(particles=kept[name].particles))
        names = list(history.rows[-1])
        stored = schema.StateFile(
            state=state,
            metrics={name: [row.get(name, math.nan) for row in history.rows] for name in names},
            snapshots=[(snapshot.step, snapshot.time) for snapshot in history.snapshots],
            stages=history.stages,
            tracers=history.tracers,
        )
        self._save("state.pt", stored)
        # These were thinned out, or written by a killed process after its last commit.
        for name in committed - kept.keys():
            (self.folder / "snapshots" / name).unlink()

    def load_state(self) -> tuple[FlowState | None, History]:
        """None for a run that was killed before it first saved."""
        if not self.has_state:
            return None, History()
        stored = self.load_progress()
        columns = stored.metrics
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        snapshots = []
        for step, time in stored.snapshots:
            try:
                file = self._load(f"snapshots/{step:07}.pt", schema.SnapshotFile)
            except DamageError as error:  # The flow does not depend on it.
                notices.warning(f"{error.cause}, so the snapshot at time {time:g} is left out.")
            else:
                snapshots.append(Snapshot(step, time, file.particles))
        return stored.state, History(rows, snapshots, stored.stages, stored.tracers)

    def load_progress(self) -> schema.StateFile:
        """Without the snapshots."""
        if self.has_setup and not self.has_state:
            raise InputError(
                f"{self.folder / 'state.pt'} is missing, so no step is stored: restore it from a "
                "copy, or resume the run, which then begins again."
            )
        return self._load("state.pt", schema.StateFile)

    def verify_networks(self, steps: int) -> None:
        """Those of the first `steps`, through which new samples will go."""
        for step in range(1, steps + 1):
            self.load_network(step)

    def _snapshot_files(self) -> set[str]:
        return {path.name for path in (self.folder / "snapshots").glob("[0-9]*.pt")}

    def _save(self, name: str, content: schema.Stored) -> None:
        stored = {"format_version": FORMAT_VERSION, "mark": f"{self.identity}/{name}"}
        write_archive(self.folder / name, stored | content.model_dump())

    def _load(self, name: str, kind: type[File]) -> File:
        if not self.has_setup and not (self.folder / name).exists():
            raise InputError(f"{self.run_dir} has no checkpoint/{name}: name the folder of a run.")
        with _naming_damage(path := self.folder / name):
            content = read_archive(path)
            version = int(content.pop("format_version"))
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}: upgrade rieszflow to open it.")
        mark = content.pop("mark", f"/{name}")
        if name != "setup.pt" and self.has_setup and mark != f"{self.identity}/{name}":
            raise DamageError(f"{path} belongs to another run or step than setup.pt")
        try:
            return kind(**migrated(name, content, version, self.run_dir))
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{path} is intact, but does not hold what format version {version} should "
                f"({str(error).splitlines()[0]}). Unless it was edited, report that as a fault."
            ) from error


@contextlib.contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise DamageError(f"{path} is missing") from None
    except (MemoryError, PermissionError):
        raise
    except Exception:  # The readers of zip files and of pickles each raise many kinds.
        raise DamageError(f"{path} is damaged") from None
