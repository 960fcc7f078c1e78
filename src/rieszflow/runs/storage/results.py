"""The arrays, tables and summary that a run leaves."""

import contextlib
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from rieszflow.base.errors import InputError
from rieszflow.base.files.atomic import replacing, write_text
from rieszflow.base.units import to_user
from rieszflow.problem.target import Target
from rieszflow.runs.storage.claims import holds_run


def write_arrays(run_dir: Path, arrays: dict[str, Any], target: Target | None) -> None:
    """`arrays` are those of trajectory.npz: in the user's units, with the final particles last."""
    with replacing(run_dir / "particles.npy") as file:
        np.save(file, arrays["particles"][-1])
    with replacing(run_dir / "trajectory.npz") as file:
        np.savez(file, **arrays)
    if target:
        with replacing(run_dir / "target.npy") as file:
            np.save(file, to_user(target.measure.points, target.units).numpy())
        if target.measure.weights.min() < target.measure.weights.max():
            with replacing(run_dir / "target_weights.npy") as file:
                np.save(file, target.measure.weights.numpy())


def write_config(run_dir: Path, config: dict[str, Any]) -> None:
    write_text(run_dir / "config.yaml", yaml.safe_dump(config, sort_keys=False))


def write_summary(run_dir: Path, summary: dict[str, Any]) -> None:
    """Strict JSON, which has null where a number is not finite."""
    plain = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }
    write_text(run_dir / "summary.json", json.dumps(plain, indent=2) + "\n")


@contextlib.contextmanager
def recording_refusal(run_dir: Path, config: dict[str, Any]) -> Iterator[None]:
    """Leaves a trace of a sweep's job that never started, so that the comparison lists it."""
    try:
        yield
    except InputError as error:
        if not holds_run(run_dir):
            write_config(run_dir, config)
            write_summary(run_dir, {"status": "failed", "steps": 0, "error": str(error)})
        raise
