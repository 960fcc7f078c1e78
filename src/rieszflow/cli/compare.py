"""`rieszflow-compare`: a table, figures and a report for the runs in a folder."""

import argparse
import sys
from pathlib import Path

from rieszflow.cli.exit_status import exit_status
from rieszflow.cli.torch_import import importing_torch


def main() -> None:
    parser = argparse.ArgumentParser("rieszflow-compare", description="Compare a sweep's runs.")
    parser.add_argument("folder", type=Path, help="a sweep's folder, or any folder of runs")
    folder = parser.parse_args().folder
    sys.exit(report(folder))


def report(folder: Path, logs: bool = False) -> int:
    """Returns the exit status. Only a sweep itself `logs` its orders to W&B."""
    return exit_status(lambda: _report(folder, logs))


def _report(folder: Path, logs: bool) -> None:
    with importing_torch():
        from rieszflow.runs.sweeps.comparison import compare

    print(f"{compare(folder, logs)}\nThe comparison is in {folder}: open report.html.")
