"""What a sweep adds to its jobs: their names in W&B, their scores, and their comparison."""

import json
import math
import multiprocessing
import os
import sys
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from rieszflow.cli.compare import report
from rieszflow.cli.exit_status import FAILED, exit_status, is_follower

_FAILURE_MARK = ".failed"


class CompareSweep(Callback):
    """Ends a sweep with its comparison, and with a failure if any job failed."""

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if is_follower():
            sys.exit(0)
        marks = list(folder.rglob(_FAILURE_MARK))
        for mark in marks:
            mark.unlink()

        status = 0 if config.resume else exit_status(lambda: _compare(folder, config))
        if marks:
            print(f"Error: {len(marks)} of the sweep's jobs failed.", file=sys.stderr)
        sys.exit(FAILED if marks else status)


def job_name(hydra: Any) -> str:
    return f"Run {hydra.job.num} ({hydra.job.override_dirname[:200].replace(',', ' ')})"


def name_in_wandb(logger: dict[str, Any], hydra: Any) -> None:
    group = os.environ.get("WANDB_RUN_GROUP") or Path(hydra.sweep.dir).name
    logger["group"] = logger.get("group") or group
    logger["name"] = logger.get("name") or hydra.job.override_dirname[:120] or None


def score(run_dir: Path, status: int) -> float:
    """A job's headline metric, which a sweeper such as Optuna minimises."""
    if status and not is_follower():  # Raising would make Hydra skip the comparison.
        (run_dir / _FAILURE_MARK).touch()
    if status or not (path := run_dir / "summary.json").exists():  # Only the first rank writes it.
        return math.inf
    summary = json.loads(path.read_text("utf-8"))
    return math.inf if (value := summary[summary["headline"]]) is None else value


def _compare(folder: Path, config: DictConfig) -> int:
    """In one of joblib's workers if they still live, as only they have imported torch."""
    if "joblib" in config.hydra.launcher._target_ and multiprocessing.active_children():
        from joblib.externals.loky import get_reusable_executor

        return int(get_reusable_executor(reuse=True).submit(report, folder, True).result())
    return report(folder, logs=True)
