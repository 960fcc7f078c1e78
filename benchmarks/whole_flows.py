"""Whole flows beside the plain-PyTorch baseline."""

import sys
import time
from collections.abc import Iterator

import torch

import rieszflow as rf
from benchmarks import baseline
from benchmarks.jobs import train
from benchmarks.timing import print_table

SCHEMES = ("backward", "forward")


def _baseline(scheme: str, seed: int, steps: int, iterations: int) -> tuple[float, float]:
    torch.manual_seed(seed)
    x, start = torch.zeros(2000, 2), time.perf_counter()
    for _ in range(steps):
        x = baseline.step(scheme, x, None, 0.05, iterations)
    return time.perf_counter() - start, rf.exact.Explosion().radial_error(x, 0.6)


def explosions() -> Iterator[list[object]]:
    """The baseline runs on the number of threads that suits it best."""
    for scheme in sys.argv[1:] or SCHEMES:
        trials, most = {}, torch.get_num_threads()
        for threads in [*range(1, most + 1)] * 2:
            torch.set_num_threads(threads)
            trials[threads] = _baseline(scheme, 0, 2, 300)[0]
        torch.set_num_threads(best := min(trials, key=trials.get))
        seconds, error = _baseline(scheme, 0, 12, 5000)
        torch.set_num_threads(most)
        ours = train("experiment=interaction", f"scheme={scheme}")
        own, own_error = ours["train_seconds"], ours["radial_error"]
        yield [scheme, own, seconds, best, seconds / own, own_error, error]


if __name__ == "__main__":
    print_table(
        [
            "scheme",
            "ours, s",
            "baseline, s",
            "its threads",
            "speed-up",
            "our radial error",
            "baseline's",
        ],
        explosions(),
    )
