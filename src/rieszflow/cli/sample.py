"""`rieszflow-sample`: new samples from a stored run."""

import sys
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from rieszflow.base.settings import Count, Natural, Number, Settings
from rieszflow.cli.exit_status import exit_status
from rieszflow.cli.hydra_program import plain, quoted_paths, run_program
from rieszflow.cli.torch_import import importing_torch


class _Options(Settings):
    run: str
    n: Count
    time: Number | None
    seed: Natural
    given: Any
    out: str | None
    overwrite: bool
    trust: bool


def main() -> None:
    sys.exit(exit_status(lambda: run_program("sample", _task, quoted_paths(sys.argv[1:]))))


def _task(config: DictConfig) -> None:
    sys.exit(exit_status(lambda: _sample(config)))  # Hydra would add a line to an exception.


def _sample(config: DictConfig) -> None:
    options = _Options(**plain(config))

    with importing_torch():
        from rieszflow.runs.results import stored_sampler, stored_summary, warn_of_samples
    from rieszflow.applications.samplers.base import Draw
    from rieszflow.applications.samplers.sample_files import default_name, write_samples

    run_dir = Path(options.run).expanduser()
    draw = Draw(n=options.n, time=options.time, seed=options.seed)
    sampler = stored_sampler(run_dir, options.trust)
    out = Path(options.out).expanduser() if options.out else run_dir / default_name(sampler)
    warn_of_samples(stored_summary(run_dir))
    count = write_samples(sampler, draw, options.given, out, options.overwrite)
    print(f"Wrote {count:,} samples to {out}.")
