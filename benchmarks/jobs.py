"""Runs the training program as a user would."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

KEPT = Path("outputs/gallery")


def train(*arguments: str) -> dict[str, Any]:
    """The summary of a run that is then thrown away."""
    with tempfile.TemporaryDirectory() as folder:
        _call(*arguments, f"hydra.run.dir='{folder}'")
        return summary(Path(folder))


def sweep(name: str, *arguments: str) -> list[Path]:
    """The folders of a sweep's runs. One that an earlier call finished is used again."""
    if not (KEPT / name / "comparison.csv").exists():
        _call("-m", *arguments, f"hydra.sweep.dir={KEPT / name}")
    return sorted((KEPT / name).glob("[0-9]*"), key=lambda folder: int(folder.name))


def summary(folder: Path) -> dict[str, Any]:
    return json.loads((folder / "summary.json").read_text())


def _call(*arguments: str) -> None:
    command = [sys.executable, "-m", "src.train", *arguments, "logger=none", "progress=false"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
