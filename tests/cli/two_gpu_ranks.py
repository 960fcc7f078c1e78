"""Run on two ranks, in a folder with the cases' files: each trains and resumes on two GPUs."""

import sys
from unittest.mock import patch

from tests.cli.gpu_cases import BASE, CASES, PAIRED, later_end
from tests.processes import train_as_rank
from tests.simulated_gpu import simulated_gpu

if __name__ == "__main__":
    no_figures = patch("rieszflow.runs.run_figures.View.write")
    few_trees = patch("rieszflow.applications.samplers.two_sample._TREES", 3)
    with simulated_gpu(2), no_figures, few_trees:
        for name in sys.argv[1:]:
            keys = (CASES | PAIRED)[name]
            train_as_rank(f"{BASE} {keys} trainer.devices=2 hydra.run.dir={name}")
            train_as_rank(f"resume={name} t_end={later_end(name)}")
