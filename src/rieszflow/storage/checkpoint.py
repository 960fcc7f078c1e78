"""The `checkpoint/` folder, in tensors and plain types only. docs/outputs.md has the format.

Replacing `state.pt` commits a step: whatever it refers to is on disk before it.
"""

import io
import math
import pickle
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from rieszflow.core.atomic import replacing
from rieszflow.core.clouds import Measure
from rieszflow.core.errors import InputError
from rieszflow.core.scales import Scales
from rieszflow.core.schedules import Pace
from rieszflow.core.units import Units
from rieszflow.engine.chain import Chain
from rieszflow.engine.controller import FlowState
from rieszflow.measures.kinds import SHORTHANDS
from rieszflow.measures.starts import Start
from rieszflow.measures.target import Target
from rieszflow.storage.history import History, Snapshot

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Setup:
    """The settings of a run, and the defaults that it derived from its data."""

    config: dict[str, Any]
    choices: dict[str, str]
    run_id: str
    scales: Scales
    pace: Pace
    backend: str
    keep_networks: bool


@dataclass(frozen=True)
class Checkpoint:
    run_dir: Path

    @property
    def folder(self) -> Path:
        return self.run_dir / "checkpoint"

    def save_setup(self, setup: Setup) -> None:
        self._save("setup.pt", asdict(setup))

    def load_setup(self) -> Setup:
        stored = self._load("setup.pt")
        return Setup(
            **stored | {"scales": Scales(**stored["scales"]), "pace": Pace(**stored["pace"])}
        )

    def save_measures(self, start: Start, target: Target | None) -> None:
        stored = None
        if target:
            stored = {name: getattr(target, name) for name in ("source", *SHORTHANDS)} | {
                "measure": (target.measure.points, target.measure.weights),
                "units": target.units and vars(target.units),
                "parts": [(share, part.points, part.weights) for share, part in target.parts],
            }
        self._save("measures.pt", {"start": vars(start), "target": stored})

    def load_measures(self) -> tuple[Start, Target | None]:
        stored = self._load("measures.pt")
        if target := stored["target"]:
            target["measure"] = Measure(*target["measure"])
            target["units"] = target["units"] and Units(**target["units"])
            target["parts"] = tuple((share, Measure(*part)) for share, *part in target["parts"])
        return Start(**stored["start"]), Target(**target) if target else None

    def save_network(self, step: int, network: dict[str, Any]) -> None:
        self._save(f"networks/{step:07}.pt", network)

    def save_state(self, state: FlowState, history: History) -> None:
        kept = {f"{snapshot.step:07}.pt": snapshot for snapshot in history.snapshots}
        committed = self._snapshot_files()
        for name in kept.keys() - committed:
            self._save(f"snapshots/{name}", {"particles": kept[name].particles})
        names = list(history.rows[-1])
        metrics = {name: [row.get(name, math.nan) for row in history.rows] for name in names}
        snapshots = [(snapshot.step, snapshot.time) for snapshot in history.snapshots]
        self._save("state.pt", {"state": vars(state), "metrics": metrics, "snapshots": snapshots})
        # These were thinned out, or written by a killed process after its last commit.
        for name in committed - kept.keys():
            (self.folder / "snapshots" / name).unlink()

    def load_state(self) -> tuple[FlowState | None, History]:
        """None for a run that was killed before it first saved."""
        if not (self.folder / "state.pt").exists():
            return None, History()
        stored = self._load("state.pt")
        columns = stored["metrics"]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        snapshots = [
            Snapshot(step, time, self._load(f"snapshots/{step:07}.pt")["particles"])
            for step, time in stored["snapshots"]
        ]
        return FlowState(**stored["state"]), History(rows, snapshots)

    def load_chain(self) -> Chain:
        def network_of(step: int) -> dict[str, Any]:
            return self._load(f"networks/{step:07}.pt")

        kept, (start, target) = self.load_setup().keep_networks, self.load_measures()
        times = self._load("state.pt")["metrics"]["time"][1:]
        return Chain(start, target.units if target else None, times, network_of if kept else None)

    def _snapshot_files(self) -> set[str]:
        return {path.name for path in (self.folder / "snapshots").glob("[0-9]*.pt")}

    def _save(self, name: str, content: dict[str, Any]) -> None:
        # Through memory, because torch reports a full disk as an obscure RuntimeError.
        buffer = io.BytesIO()
        torch.save({"format_version": FORMAT_VERSION, **content}, buffer)
        with replacing(self.folder / name) as file:
            file.write(buffer.getbuffer())

    def _load(self, name: str) -> dict[str, Any]:
        path = self.folder / name
        if not path.is_file():
            raise InputError(f"{self.run_dir} has no checkpoint/{name}: name the folder of a run.")
        try:
            content: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
            version = content.pop("format_version")
        except (
            pickle.UnpicklingError,
            RuntimeError,
            EOFError,
            LookupError,
            AttributeError,
            OSError,
        ):
            raise InputError(f"{path} is damaged: restore it from a copy, or run again.") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}: upgrade rieszflow to open it.")
        return content
