"""New images and new rows from `scheme=generative`, with its defaults."""

import functools
import logging
import sys
from collections.abc import Iterator

import numpy as np
import torch
from scipy.spatial import KDTree
from sklearn import datasets

import rieszflow as rf
from benchmarks import flow_matching
from benchmarks.image_judge import HEADER, Judge
from benchmarks.jobs import sweep
from benchmarks.tables import real_tables
from benchmarks.timing import print_table

COUNT, DRAWS = 5000, 8


@functools.cache
def judge() -> Judge:
    source = rf.measures.ImageSet(count=None, download=False, given="label")
    target = source.load(1)
    return Judge(target.measure.points, target.kind.labels.values[:, 0].long())


def digits() -> Iterator[list[object]]:
    run = rf.load(sweep("mnist_generate", "experiment=mnist_generate")[0])
    seconds = run.summary["train_seconds"]
    yield ["ours", seconds, *judge().scores(run.sample(COUNT))]
    yield [
        "flow matching",
        seconds,
        *judge().scores(flow_matching.new_images(judge().real, seconds, COUNT)),
    ]


def conditional_digits() -> Iterator[list[object]]:
    """Completions are of the digits that the run held out."""
    by_class, inpaint = (
        rf.load(sweep(name, f"experiment={name}")[0])
        for name in ("mnist_by_class", "mnist_inpaint")
    )
    asked = torch.arange(10).repeat_interleave(COUNT // 10)
    new = by_class.sample(COUNT // 10, given=np.arange(10)[:, None]).flatten(0, 1)
    yield [
        "by class",
        by_class.summary["train_seconds"],
        float((judge().read(new) == asked).double().mean()),
        "",
    ]

    state = torch.load(sweep("mnist_inpaint")[0] / "checkpoint/state.pt", weights_only=True)
    real = judge().real[state["state"]["memory"]["held"]]
    new = inpaint.sample(10, given=real)
    right = judge().read(new.flatten(0, 1)) == judge().read(real).repeat_interleave(10)
    apart = (new[:, 0] - new[:, 1]).norm(dim=1).median()
    yield [
        "completed",
        inpaint.summary["train_seconds"],
        float(right.double().mean()),
        float(apart),
    ]


def tables() -> Iterator[list[object]]:
    """A quarter of the rows, or 2,000, never reach the run. All is measured in standard units."""
    frames = {name: frame for name, (frame, _) in real_tables().items()}
    frames |= {
        "iris": datasets.load_iris(as_frame=True).data,
        "wine": datasets.load_wine(as_frame=True).data,
    }
    for name, frame in frames.items():
        shuffled = frame.select_dtypes("number").sample(frac=1, random_state=0)
        count, dice = min(2000, len(frame) // 4), np.random.default_rng(0)
        result = rf.flow(shuffled[count:], "generative")
        unit = shuffled.std().replace(0, 1).to_numpy()
        held, seen = shuffled[:count].to_numpy() / unit, shuffled[count:].to_numpy() / unit
        new = [result.sample(count, seed=seed).numpy() / unit for seed in range(DRAWS)]
        real = [dice.permutation(seen)[:count] for _ in range(DRAWS)]
        ours, theirs = (np.mean([rf.mmd2(x, held) for x in draws]) for draws in (new, real))
        gap, usual = (np.median(KDTree(seen).query(x)[0]) for x in (new[0], held))
        summary, size = result.summary, f"{name}, {len(frame):,} × {seen.shape[1]}"
        yield [
            size,
            ours / theirs,
            gap / usual if usual else "most rows repeat",
            summary["kept_step"],
            summary["train_seconds"],
        ]


TABLES = {
    "digits": (["model", "s", *HEADER], digits),
    "conditional": (
        ["digits", "s", "read as the right class", "between two completions"],
        conditional_digits,
    ),
    "tables": (
        ["table", "D² over real rows'", "distance over real rows'", "kept step", "s"],
        tables,
    ),
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
