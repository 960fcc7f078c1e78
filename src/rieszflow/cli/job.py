"""One job of `rieszflow-train`, in one process or as one of several ranks."""

import sys
from pathlib import Path
from typing import Any

import torch

from rieszflow.base.errors import Interrupted
from rieszflow.base.ranks import ALONE
from rieszflow.base.settings import notices
from rieszflow.base.threads import allowed_threads
from rieszflow.cli import distributed
from rieszflow.cli.restarts import JobMark, earlier_attempt
from rieszflow.runs.config_objects import build_settings, build_trainer
from rieszflow.runs.observers.signals import StopSignals
from rieszflow.runs.run import Run


def run_job(
    config: dict[str, Any], choices: dict[str, str], run_dir: str, resumes: bool, in_sweep: bool
) -> int:
    """The arguments are plain data, so that they can be handed to the ranks as JSON."""
    if (allowed := allowed_threads()) < torch.get_num_threads():
        torch.set_num_threads(allowed)
    trainer, ranks, folder = build_trainer(config), ALONE, Path(run_dir)
    if distributed.is_rank():
        ranks = distributed.join(trainer)
    elif trainer.processes_per_node * trainer.num_nodes > 1:
        if not resumes:  # Refuse before the ranks are started.
            build_settings(config, folder).scheme.check_ranks()
        return distributed.launch([config, choices, run_dir, resumes, in_sweep], trainer, folder)
    with distributed.in_step(ranks):
        if not resumes and (
            earlier := ranks.from_first(lambda: earlier_attempt(folder, config, in_sweep))
        ):
            notices.warning(f"This job was started again, so it goes on in {earlier}.")
            folder, resumes = earlier, True
        try:
            run = Run(config, folder, choices, resumes, is_command=True)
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
