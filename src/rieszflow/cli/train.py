"""`rieszflow-train`: one flow, a sweep of flows, or the rest of a stopped one."""

import contextlib
import json
import math
import multiprocessing
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from rieszflow.cli.compare import report
from rieszflow.cli.exit_status import FAILED, STOPPED, exit_status
from rieszflow.cli.hydra_program import is_sweep, plain, quoted_paths, run_program
from rieszflow.cli.torch_import import importing_torch
from rieszflow.runs.observers.wandb_link import one_process_for_all, started_early

# `wandb agent` writes --tau=0.1. Hydra's own options have a hyphen within, or one of these names.
_AGENTS_HYPHENS = re.compile(r"^--(?!(?:cfg|package|info)=)(?=[\w.]+=)")


def main() -> None:
    arguments = quoted_paths([_AGENTS_HYPHENS.sub("", argument) for argument in sys.argv[1:]])
    resumes = any(a.startswith("resume=") and a != "resume=null" for a in arguments)
    if resumes and not is_sweep(arguments) and not any(a.startswith("-") for a in arguments):
        # Not composed: the stored run says which groups, and so which keys, there are.
        sys.exit(exit_status(lambda: _resume(arguments), _is_follower()))
    with one_process_for_all():
        sys.exit(exit_status(lambda: run_program("train", _task, arguments), _is_follower()))


class CompareSweep(Callback):
    """Ends a sweep with its comparison, and with a failure if any job failed."""

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if _is_follower():
            sys.exit(0)
        marks = list(folder.rglob(".failed"))
        for mark in marks:
            mark.unlink()

        status = 0 if config.resume else exit_status(lambda: _compare(folder, config))
        if marks:
            print(f"Error: {len(marks)} of the sweep's jobs failed.", file=sys.stderr)
        sys.exit(FAILED if marks else status)


def _compare(folder: Path, config: DictConfig) -> int:
    """In one of joblib's workers if they still live, as only they have imported torch."""
    if "joblib" in config.hydra.launcher._target_ and multiprocessing.active_children():
        from joblib.externals.loky import get_reusable_executor

        return int(get_reusable_executor(reuse=True).submit(report, folder).result())
    return report(folder)


def _task(config: DictConfig) -> float:
    """In a sweep it returns the headline metric, which a sweeper such as Optuna minimises."""
    hydra = HydraConfig.get()
    run_dir, in_sweep = Path(hydra.runtime.output_dir), hydra.mode == RunMode.MULTIRUN

    def run() -> int:
        with importing_torch():
            from rieszflow.cli.job import run_job
        from rieszflow.problem.functionals.sinkhorn import Sinkhorn
        from rieszflow.runs.config_objects import flows_from_noise
        from rieszflow.runs.loggers import wandb_node
        from rieszflow.runs.plain_config import described
        from rieszflow.runs.storage.results import recording_refusal

        settings = plain(config)
        if settings["resume"]:
            return _resume(list(hydra.overrides.task), Path(str(settings["resume"])))
        if in_sweep and (logger := wandb_node(settings["logger"])):
            logger["group"] = logger.get("group") or _group(Path(hydra.sweep.dir))
            logger["name"] = logger.get("name") or hydra.job.override_dirname[:120] or None
        choices = {k: str(v) for k, v in hydra.runtime.choices.items() if k[:6] != "hydra/"}
        records = in_sweep and not _is_follower()
        is_typed = any(own.startswith("functional=") for own in hydra.overrides.task)
        with recording_refusal(run_dir, settings) if records else contextlib.nullcontext():
            if choices.get("functional") == "mmd" and not is_typed and flows_from_noise(settings):
                settings["functional"], choices["functional"] = described(Sinkhorn()), "sinkhorn"
            return run_job(settings, choices, str(run_dir), resumes=False, in_sweep=in_sweep)

    logs = OmegaConf.select(config, "logger", throw_on_resolution_failure=False)
    is_wandb = isinstance(logs, DictConfig) and "_target_" not in logs
    with started_early() if is_wandb and not _is_follower() else contextlib.nullcontext():
        status = exit_status(run, _is_follower())
    if not in_sweep:
        with contextlib.suppress(OSError):
            run_dir.rmdir()  # Hydra made it, and a refused run leaves it empty.
    if status in STOPPED or not in_sweep:
        sys.exit(status)
    if status and not _is_follower():  # Raising would make Hydra skip the comparison.
        (run_dir / ".failed").touch()
    return math.inf if status else _headline(run_dir)


def _group(sweep_dir: Path) -> str:
    return os.environ.get("WANDB_RUN_GROUP") or sweep_dir.name


def _headline(run_dir: Path) -> float:
    if not (path := run_dir / "summary.json").exists():  # Only the first rank writes it.
        return math.inf
    summary = json.loads(path.read_text("utf-8"))
    return math.inf if (value := summary[summary["headline"]]) is None else value


def _resume(arguments: Sequence[str], run_dir: Path | None = None) -> int:
    with importing_torch():
        from rieszflow.cli.job import run_job
    from rieszflow.cli.resumed_config import resumed_config

    run_dir, config = resumed_config(arguments, run_dir)
    return run_job(config, {}, str(run_dir), resumes=True, in_sweep=False)


def _is_follower() -> bool:
    """Whether torchrun started this process as a rank other than the first."""
    return "TORCHELASTIC_RUN_ID" in os.environ and os.environ["RANK"] != "0"


if __name__ == "__main__":
    main()
