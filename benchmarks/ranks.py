"""One process against two under DDP, with one thread each, so that ranks add cores."""

import os
from collections.abc import Iterator
from unittest.mock import patch

from benchmarks.jobs import train
from benchmarks.timing import print_table

FLOWS = {
    "backward, N = 2,000": "experiment=interaction",
    "backward, smiley, N = 4,000": "n_particles=4000 t_end=50",
    "particles, N = 20,000, exact": "scheme=particle n_particles=20000 t_end=10 sums.method=exact",
    "particles, N = 200,000, sliced": "scheme=particle n_particles=200000 t_end=10",
}


def rows() -> Iterator[list[object]]:
    for name, arguments in FLOWS.items():
        with patch.dict(os.environ, {"OMP_NUM_THREADS": "1"}):
            runs = [train(*arguments.split(), f"trainer={kind}") for kind in ("cpu", "ddp_cpu")]
        one, two = (
            1e3 * run["train_seconds"] / (run["iterations"] or run["steps"]) for run in runs
        )
        yield [name, one, two, one / two]


if __name__ == "__main__":
    print_table(["flow", "1 rank, ms an update", "2 ranks", "speed-up"], rows())
