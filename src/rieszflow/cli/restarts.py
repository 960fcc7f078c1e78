"""Lets a job that the scheduler started again find the run that it had begun."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rieszflow.base.files.atomic import write_text
from rieszflow.cli.resumed_config import CHANGEABLE
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.solvers.flow.state import FlowState, Observer
from rieszflow.solvers.schedules import Step

_MARK = "checkpoint/job"
# The job's id, and how often it has been restarted.
_SCHEDULERS = (
    ("SLURM_JOB_ID", "SLURM_RESTART_COUNT"),
    ("TORCHELASTIC_RUN_ID", "TORCHELASTIC_RESTART_COUNT"),
)


class JobMark(Observer):
    """Notes in a run's folder which job began it."""

    def __init__(self, run_dir: Path) -> None:
        self._path = run_dir / _MARK

    def flow_began(self, state: FlowState, steps: Sequence[Step]) -> None:
        if job := _job():
            write_text(self._path, job)


def earlier_attempt(run_dir: Path, config: dict[str, Any], in_sweep: bool) -> Path | None:
    """The folder of the same settings in `run_dir`, or beside it if its name holds the time."""
    if not any(os.environ.get(restarts, "0") != "0" for _, restarts in _SCHEDULERS):
        return None
    root, pattern = (run_dir.parents[1], f"*/{run_dir.name}") if in_sweep else (run_dir.parent, "*")
    marks = (mark for mark in sorted(root.glob(f"{pattern}/{_MARK}")) if mark.read_text() == _job())
    for folder in (run_dir, *(mark.parents[1] for mark in marks)):
        if (folder / "checkpoint/setup.pt").exists():
            stored = Checkpoint(folder).load_setup().config
            if config["kernel"].get("width", 1) is None:  # The run stored what it derived.
                stored["kernel"] = stored["kernel"] | {"width": None}
            if all(stored.get(key) == config[key] for key in config.keys() - set(CHANGEABLE)):
                # A sweep compares the runs within its own folder.
                return folder.replace(run_dir) if in_sweep else folder
    return None


def _job() -> str:
    return next((os.environ[name] for name, _ in _SCHEDULERS if name in os.environ), "")
