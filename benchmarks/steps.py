"""The backward scheme with local features, to fixed times: its speed, its D², and samples."""

import logging
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn import datasets

import rieszflow as rf
from benchmarks.timing import print_table
from rieszflow.measures import Dirac, Diracs, Drawing, ImageSet, Samples, Smiley

_ROWS = 5000


def _standardised(values: np.ndarray) -> Samples:
    return Samples(points=(values - values.mean(0)) / values.std(0))


def _colours() -> Samples:
    pixels = datasets.load_sample_image("china.jpg").reshape(-1, 3) / 255
    return Samples(points=pixels[np.random.default_rng(0).choice(len(pixels), _ROWS, False)])


def _mixture() -> Samples:
    dice = np.random.default_rng(0)
    centres = 2 * dice.normal(size=(6, 8))[dice.integers(6, size=_ROWS)]
    return Samples(points=centres + dice.normal(size=(_ROWS, 8)) / 2)


# The target, the start, the number of particles, and the end.
CASES = {
    "mnist": (ImageSet, Dirac(), 100, 11_800),
    "smiley": (Smiley, Diracs(), 2000, 650),
    "drawing": (Drawing, Diracs(), 4000, 739),
    "colours": (_colours, None, 600, 676),
    "mixture": (_mixture, None, 600, 17_000),
    "diabetes": (lambda: _standardised(datasets.load_diabetes().data), None, 200, 6970),
    "wine": (lambda: _standardised(datasets.load_wine().data), None, 50, 4000),
    "cancer": (lambda: _standardised(datasets.load_breast_cancer().data), None, 200, 15_900),
    "digits": (lambda: Samples(points=datasets.load_digits().data / 16), None, 600, 8430),
}


def rows(names: list[str]) -> Iterator[list[object]]:
    """Both D² are over that of N independent draws. There are 2,000 new samples."""
    for name in names:
        source, start, count, end = CASES[name]
        flow = partial(rf.flow, target := source(), "backward", count, init=start, network="local")
        flow(t_end=1e-3)  # Compiles.
        result, real = flow(t_end=end), target.load(count)
        new = rf.mmd2(result.sample(2000), real.measure.points, y_weights=real.measure.weights)
        summary = result.summary
        ratios = (float(own) / summary["mmd2_independent"] for own in (summary["mmd2"], new))
        work = summary["steps"], summary["iterations"], summary["train_seconds"]
        yield [name, real.dim, count, *work, summary["path_error"], *ratios, summary["sample_by"]]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    header = [
        "target",
        "d",
        "N",
        "steps",
        "updates",
        "s",
        "path_error",
        "D²",
        "of new samples",
        "by",
    ]
    print_table(header, rows(sys.argv[1:] or [*CASES]))
