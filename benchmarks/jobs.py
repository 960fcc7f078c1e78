"""Runs the training program as a user would."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any


def train(*arguments: str, keep: Path | None = None) -> dict[str, Any]:
    """The run's summary. A finished run in `keep` is used again."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep or Path(scratch)
        if not (folder / "summary.json").exists():
            command = [sys.executable, "-m", "src.train", *arguments, f"hydra.run.dir='{folder}'"]
            subprocess.run(
                [*command, "logger=none", "progress=false"], check=True, stdout=subprocess.DEVNULL
            )
        return json.loads((folder / "summary.json").read_text())
