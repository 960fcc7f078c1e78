"""Run on two ranks, in a folder with the cases' files: each trains and resumes on two GPUs."""

import sys
from unittest.mock import patch

import pytest
from hydra.core.global_hydra import GlobalHydra

from rieszflow.cli import train
from rieszflow.cli.deferred_imports import defer_unused_packages
from tests.devices.cases import BASE, CASES, later_end
from tests.shortcuts import ROUGH, lowered, quick_hydra


def run(arguments):
    GlobalHydra.instance().clear()
    with patch("sys.argv", ["train", *arguments.split()]), pytest.raises(SystemExit) as stop:
        train.main()
    assert stop.value.code == 0, arguments


if __name__ == "__main__":
    defer_unused_packages()  # As the program does, before Lightning is imported.
    from tests.simulated_gpu import simulated_gpu

    no_figures = patch("rieszflow.runs.run_figures.View.write")
    with simulated_gpu(2), no_figures, quick_hydra(), lowered(ROUGH):
        for name in sys.argv[1:]:
            run(f"{BASE} {CASES[name]} trainer.devices=2 hydra.run.dir={name}")
            run(f"resume={name} {later_end(name)}")
