"""The defaults on random potentials, against scipy. `step_control 0 200` runs those seeds."""

import logging
import sys
import time

import numpy as np

from benchmarks.experiments import SCHEMES
from benchmarks.timing import print_table
from tests.random_potentials import case, score

HEADER = [
    "scheme",
    "runs",
    "fooled",
    "warn",
    "warn falsely",
    "median error",
    "most steps",
    "most s",
]


def row(scheme: str, seeds: range) -> list[object]:
    scores, seconds = [], []
    for seed in seeds:
        began = time.perf_counter()
        scores.append(own := score(case(seed, decades=5), scheme))
        seconds.append(time.perf_counter() - began)
        if own.is_fooled or own.warns:
            print(scheme, seed, case(seed).kind, own, file=sys.stderr)
    counts = np.sum([(own.is_fooled, own.warns, own.warns_falsely) for own in scores], 0)
    median, steps = np.median([own.error for own in scores]), max(own.steps for own in scores)
    return [scheme, len(seeds), *counts, f"{median:.4f}", steps, f"{max(seconds):.1f}"]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    seeds = range(*map(int, sys.argv[1:] or [200]))
    print_table(HEADER, (row(scheme, seeds) for scheme in SCHEMES))
