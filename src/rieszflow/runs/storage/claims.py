"""Keeps runs from overwriting each other."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from rieszflow.base.errors import InputError

_RESULTS = ("checkpoint/setup.pt", "particles.npy", "metrics.csv", "trajectory.npz")


def holds_run(run_dir: Path) -> bool:
    return any((run_dir / name).exists() for name in _RESULTS)


def refuse_old_run(run_dir: Path, how_to_resume: str) -> None:
    if holds_run(run_dir):
        raise InputError(
            f"{run_dir} already holds a run: choose another folder, or go on with {how_to_resume}."
        )


@contextlib.contextmanager
def claimed(run_dir: Path) -> Iterator[None]:
    """Hold the folder against other processes. The system frees it when this one dies."""
    (run_dir / "checkpoint").mkdir(parents=True, exist_ok=True)
    lock = FileLock(run_dir / "checkpoint" / ".lock")
    try:
        lock.acquire(timeout=5)
    except Timeout:
        raise InputError(f"Another process is running in {run_dir}: wait, or stop it.") from None
    try:
        for leftover in run_dir.rglob(".*.partial"):
            leftover.unlink()
        yield
    finally:
        lock.release()
