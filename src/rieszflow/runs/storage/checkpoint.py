"""The `checkpoint/` folder, whose files `schema.py` defines.

Replacing `state.pt` commits a step: whatever it refers to is on disk before it.
"""

import io
import math
import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import torch

from rieszflow.base.errors import InputError
from rieszflow.base.files.atomic import replacing
from rieszflow.problem.starts import Start
from rieszflow.problem.target import Target
from rieszflow.runs.storage import schema
from rieszflow.runs.storage.history import History, Snapshot
from rieszflow.runs.storage.migrations import FORMAT_VERSION, migrated
from rieszflow.solvers.flow.state import FlowState

File = TypeVar("File", bound=schema.Stored)
_DAMAGE = (pickle.UnpicklingError, RuntimeError, EOFError, LookupError, AttributeError, OSError)


@dataclass(frozen=True)
class Checkpoint:
    run_dir: Path

    @property
    def folder(self) -> Path:
        return self.run_dir / "checkpoint"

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
        for name in kept.keys() - committed:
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
        if not (self.folder / "state.pt").exists():
            return None, History()
        stored = self.load_progress()
        columns = stored.metrics
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        snapshots = []
        for step, time in stored.snapshots:
            file = self._load(f"snapshots/{step:07}.pt", schema.SnapshotFile)
            snapshots.append(Snapshot(step, time, file.particles))
        return stored.state, History(rows, snapshots, stored.stages, stored.tracers)

    def load_progress(self) -> schema.StateFile:
        """Without the snapshots."""
        return self._load("state.pt", schema.StateFile)

    def _snapshot_files(self) -> set[str]:
        return {path.name for path in (self.folder / "snapshots").glob("[0-9]*.pt")}

    def _save(self, name: str, content: schema.Stored) -> None:
        # Through memory, because torch reports a full disk as an obscure RuntimeError.
        buffer = io.BytesIO()
        torch.save({"format_version": FORMAT_VERSION, **content.model_dump()}, buffer)
        with replacing(self.folder / name) as file:
            file.write(buffer.getbuffer())

    def _load(self, name: str, kind: type[File]) -> File:
        path = self.folder / name
        if not path.is_file():
            raise InputError(f"{self.run_dir} has no checkpoint/{name}: name the folder of a run.")
        try:
            content = torch.load(path, map_location="cpu", weights_only=True)
            if (version := content.pop("format_version")) <= FORMAT_VERSION:
                return kind(**migrated(name, content, version, self.run_dir))
        except (*_DAMAGE, TypeError, ValueError):
            raise InputError(f"{path} is damaged: restore it from a copy, or run again.") from None
        raise InputError(f"{path} has format version {version}: upgrade rieszflow to open it.")
