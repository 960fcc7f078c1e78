"""`rieszflow-sample`: new samples from a stored run."""

import sys
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from rieszflow.base.errors import InputError
from rieszflow.base.settings import Count, Natural, Number, Settings
from rieszflow.cli.exit_status import exit_status
from rieszflow.cli.hydra_program import plain, quoted_paths, run_program
from rieszflow.cli.torch_import import importing_torch

_USUAL_COUNT = 10_000


class _Options(Settings):
    run: str
    n: Count | None
    points: str | None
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
    if options.points and options.n:
        raise InputError("points gives one point for each of its rows: drop n, or points.")

    with importing_torch():
        from rieszflow.runs.results import stored_sampler
    from rieszflow.applications.samplers.sample_files import default_name, write_samples
    from rieszflow.applications.tables.formats.files import read_table
    from rieszflow.applications.tables.formats.options import TableOptions
    from rieszflow.applications.tables.observations import file_sheet
    from rieszflow.runs.sampling.base import Draw

    run_dir = Path(options.run).expanduser()
    sampler = stored_sampler(run_dir, options.trust)
    if options.points:
        table = read_table(TableOptions(path=options.points), None)
        points = file_sheet(table).select(table.columns).cells if table.sheet.has_header else None
        draw, name = (
            sampler.pushing(points or table.values, options.time, options.seed),
            "pushed.npy",
        )
    else:
        draw = Draw(n=options.n or _USUAL_COUNT, time=options.time, seed=options.seed)
        name = default_name(sampler)
    out = Path(options.out).expanduser() if options.out else run_dir / name
    count = write_samples(sampler, draw, options.given, out, options.overwrite)
    print(f"Wrote {count:,} {'points' if options.points else 'samples'} to {out}.")
