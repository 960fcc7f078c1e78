"""Lets a job that the scheduler started again find the run that it had begun."""

import os
from pathlib import Path
from typing import Any

from rieszflow.base.files.atomic import write_text
from rieszflow.cli.resumed_config import CHANGEABLE
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.solvers.flow.state import FlowState, Observer

_MARK = "checkpoint/job"


class JobMark(Observer):
    """Notes in a run's folder which job began it."""

    def __init__(self, run_dir: Path) -> None:
        self._path = run_dir / _MARK

    def flow_began(self, state: FlowState) -> None:
        if names := [name for name in (_slurm_job(), _torchrun_launch()) if name]:
            write_text(self._path, "\n".join(names))


def earlier_attempt(run_dir: Path, config: dict[str, Any], in_sweep: bool) -> Path | None:
    """The folder of the same settings in `run_dir`, or beside it if its name holds the time."""
    if not (job := _restarted_job()):
        return None
    root, pattern = (run_dir.parents[1], f"*/{run_dir.name}") if in_sweep else (run_dir.parent, "*")
    marks = sorted(root.glob(f"{pattern}/{_MARK}"), key=lambda mark: mark.parents[1] != run_dir)
    for folder in (mark.parents[1] for mark in marks if job in _names_in(mark)):
        if Checkpoint(folder).has_setup:
            stored = Checkpoint(folder).load_setup().config
            if config["kernel"].get("width", 1) is None:  # The run stored what it derived.
                stored["kernel"] = stored["kernel"] | {"width": None}
            if all(stored.get(key) == config[key] for key in config.keys() - set(CHANGEABLE)):
                # A sweep compares the runs within its own folder.
                return folder.replace(run_dir) if in_sweep else folder
    return None


def _restarted_job() -> str:
    """Many launches of torchrun may share one job of SLURM, so its own restart comes first."""
    if os.environ.get("TORCHELASTIC_RESTART_COUNT", "0") != "0":
        return _torchrun_launch()
    return _slurm_job() if os.environ.get("SLURM_RESTART_COUNT", "0") != "0" else ""


def _slurm_job() -> str:
    return os.environ.get("SLURM_JOB_ID", "")


def _torchrun_launch() -> str:
    """A run id may be used again, and is "none" by default. Each launch has its own log folder."""
    logs, attempt, _ = os.environ.get("TORCHELASTIC_ERROR_FILE", "").rpartition("attempt_")
    run_id = os.environ.get("TORCHELASTIC_RUN_ID", "none")
    return logs if attempt else run_id * (run_id != "none")


def _names_in(mark: Path) -> list[str]:
    try:
        return mark.read_text("utf-8", "replace").splitlines()
    except OSError:  # Such as another user's.
        return []
