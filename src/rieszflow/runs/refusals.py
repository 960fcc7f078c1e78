"""Leaves a trace of a sweep's job that never started, so that the comparison lists it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rieszflow.core.errors import InputError
from rieszflow.storage.claims import holds_run
from rieszflow.storage.results import write_config, write_summary


@contextlib.contextmanager
def recording_refusal(run_dir: Path, config: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not holds_run(run_dir):
            write_config(run_dir, config)
            write_summary(run_dir, {"status": "failed", "steps": 0, "error": str(error)})
        raise
