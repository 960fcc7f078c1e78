"""Runs code under the first release, from this repository's history, to be timed beside today's."""

import functools
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

COMMIT = "eb2d208"


@functools.cache
def checkout() -> Path:
    folder = Path(tempfile.gettempdir()) / f"rieszflow_{COMMIT}"
    if not folder.exists():
        archive = subprocess.Popen(["git", "archive", COMMIT], stdout=subprocess.PIPE)
        with archive, tarfile.open(fileobj=archive.stdout, mode="r|") as files:
            files.extractall(folder, filter="data")
    return folder


def python(*arguments: object) -> str:
    """What Python prints there."""
    variables = os.environ | {"PYTHONPATH": str(checkout() / "src")}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=checkout(), env=variables, text=True)
