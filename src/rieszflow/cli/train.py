"""`python -m src.train`: Hydra composes conf/train.yaml, and a `Run` executes that config.

The flow goes on in `runs/run.py`. Imports of torch wait until a job begins, so `--help` is quick.
"""

import contextlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from rieszflow.base.errors import InputError, Interrupted
from rieszflow.base.settings import notices
from rieszflow.cli.exit_status import STOPPED, exit_status, is_follower
from rieszflow.cli.hydra_program import is_sweep, plain, quoted_paths, run_program
from rieszflow.cli.sweep import CompareSweep, job_name, name_in_wandb, score
from rieszflow.cli.torch_import import importing_torch

__all__ = ["CompareSweep", "main"]  # Configs name the callback by this module.

# `wandb agent` writes --tau=0.1. Hydra's own options have a hyphen within, or one of these names.
_AGENTS_HYPHENS = re.compile(r"^--(?!(?:cfg|package|info)=)(?=[\w.]+=)")


def main() -> None:
    arguments = quoted_paths([_AGENTS_HYPHENS.sub("", argument) for argument in sys.argv[1:]])
    resumes = any(a.startswith("resume=") and a != "resume=null" for a in arguments)
    if resumes and not is_sweep(arguments) and not any(a.startswith("-") for a in arguments):
        # Not composed: the stored run says which groups, and so which keys, there are.
        sys.exit(exit_status(lambda: _resume(arguments), is_follower()))
    sys.exit(exit_status(lambda: run_program("train", _job, arguments), is_follower()))


def _job(config: DictConfig) -> float:
    """Hydra calls this once, or for each job of a sweep."""
    hydra = HydraConfig.get()
    run_dir, in_sweep = Path(hydra.runtime.output_dir), hydra.mode == RunMode.MULTIRUN
    status = exit_status(lambda: _start(plain(config), run_dir, in_sweep), is_follower())
    if not in_sweep:
        with contextlib.suppress(OSError):
            run_dir.rmdir()  # Hydra made it, and a refused run leaves it empty.
    if status in STOPPED or not in_sweep:
        sys.exit(status)
    return score(run_dir, status)


def _start(config: dict[str, Any], run_dir: Path, in_sweep: bool) -> int:
    with importing_torch():
        from rieszflow.runs.loggers import wandb_node
        from rieszflow.runs.open_choices import open_choices
        from rieszflow.runs.plain_config import described
        from rieszflow.runs.storage.results import recording_refusal

    hydra = HydraConfig.get()
    if config["resume"]:
        return _resume(list(hydra.overrides.task), Path(str(config["resume"])))
    if config.pop("trust"):
        raise InputError("trust is for the code that a stored run names: give resume, or drop it.")
    if in_sweep and (logger := wandb_node(config["logger"])):
        name_in_wandb(logger, hydra)
    choices = {k: str(v) for k, v in hydra.runtime.choices.items() if not k.startswith("hydra/")}
    named = {override.partition("=")[0] for override in hydra.overrides.task}
    if choices["scheme"] == "auto":
        named, choices["scheme"] = named - {"scheme"}, "backward"
    else:  # An experiment may have named it.
        named.add("scheme")
    records, name = in_sweep and not is_follower(), job_name(hydra) if in_sweep else ""
    with recording_refusal(run_dir, config) if records else contextlib.nullcontext():
        for group, chosen in open_choices(config, named).items():
            config[group], choices[group] = described(chosen), type(chosen).__name__.lower()
        return execute(config, choices, str(run_dir), resumes=False, name=name)


def _resume(arguments: Sequence[str], run_dir: Path | None = None) -> int:
    with importing_torch():
        from rieszflow.cli.resumed_config import resumed_config

    run_dir, config, trust = resumed_config(arguments, run_dir)
    return execute(config, {}, str(run_dir), resumes=True, name="", trust=trust)


def execute(
    config: dict[str, Any], choices: dict[str, str], run_dir: str, resumes: bool, name: str,
    trust: bool = True,
) -> int:  # fmt: skip
    """Runs the flow, or starts a process for each device that calls this with the same JSON.

    Only a job of a sweep has a `name`.
    """
    with importing_torch():
        from rieszflow.base.threads import keep_within_quota
        from rieszflow.cli import distributed
        from rieszflow.cli.restarts import JobMark, earlier_attempt
        from rieszflow.runs.config_objects import build_trainer
        from rieszflow.runs.flow_settings import build_settings
        from rieszflow.runs.observers.signals import StopSignals
        from rieszflow.runs.run import Run

    keep_within_quota()
    trainer, folder = build_trainer(config), Path(run_dir)
    if not distributed.is_rank() and trainer.processes_per_node * trainer.num_nodes > 1:
        if not resumes:  # Refuse before the processes are started.
            build_settings(config, folder).scheme.check_ranks()
        return distributed.launch([config, choices, run_dir, resumes, name, trust], trainer, folder)
    with distributed.joined(trainer) as ranks:
        if not resumes and (
            earlier := ranks.from_first(lambda: earlier_attempt(folder, config, bool(name)))
        ):
            notices.warning(f"This job was started again, so it goes on in {earlier}.")
            folder, resumes = earlier, True
        try:
            run = Run(config, folder, choices, resumes, trust, is_command=True, name=name)
            result = run.execute(ranks, StopSignals(ranks), JobMark(folder))
        except Interrupted:
            if ranks.rank == 0:
                print(f"Stopped. Go on with resume={_short(folder)}", file=sys.stderr)
            raise
    if result:
        print(f"{run.verdict}\nResults are in {_short(folder)}: open report.html or flow.png.")
    return 0


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


if __name__ == "__main__":
    main()
