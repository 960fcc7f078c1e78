"""How well particles stand for real tables, and how well new samples match."""

from collections.abc import Iterator
from statistics import median

import numpy as np
import torch
from mlxtend.data import autompg_data
from sklearn import datasets

import rieszflow as rf
from benchmarks.experiments import SCHEMES, runs
from benchmarks.timing import print_table

TABLES = (
    ("iris", datasets.load_iris().data, 20),
    ("wine", datasets.load_wine().data, 50),
    ("Auto MPG", autompg_data()[0][:, :7], 20),
    ("diabetes", datasets.load_diabetes(scaled=False).data, 100),
    ("breast cancer", datasets.load_breast_cancer().data, 50),
    ("digits", datasets.load_digits().data, 20),
    ("digits", datasets.load_digits().data, 200),
)


def tables() -> Iterator[list[str]]:
    """D² of the median of 101 random subsets over the particles', raw and standardised."""
    generator = np.random.default_rng(0)
    for name, raw, count in TABLES:
        cells = []
        for rows in (raw, (raw - raw.mean(0)) / np.where(raw.std(0) > 0, raw.std(0), 1)):
            subsets = (generator.choice(rows, count, replace=False) for _ in range(101))
            chance = median(float(rf.mmd2(subset, rows)) for subset in subsets)
            found = (rf.flow(rows, scheme, count).particles for scheme in SCHEMES)
            cells.append([f"{chance / float(rf.mmd2(x, rows)):.1f}" for x in found])
        shape = f"{name}, {len(raw):,} × {raw.shape[1]}"
        yield [shape, str(count), *(" / ".join(pair) for pair in zip(*cells, strict=True))]


def new_samples() -> Iterator[list[str]]:
    for name in ("interaction", "smiley", "drawing", "mnist", "mnist_uniform"):
        cells = []
        for folder in runs(name)[:2]:
            if not (folder / "checkpoint/networks").exists():
                cells.append("not kept")
                continue
            x = rf.load(folder).sample(1000 if "mnist" in name else 10_000)
            if name == "interaction":
                measure = "radial error of 10,000"
                cells.append(f"{rf.exact.Explosion().radial_error(x, 0.6):.4f}")
                continue
            target = torch.from_numpy(np.load(folder / "target.npy"))
            if "mnist" in name:
                measure = "of 1,000: share within 1 of a target digit, median distance"
                gaps = torch.cdist(x, target).amin(1)
                cells.append(f"{(gaps <= 1).double().mean():.0%}, {gaps.median():.3g}")
            else:
                measure = "D² of 10,000 over that of as many independent draws"
                independent = (target[:, None] - target[::10]).norm(dim=2).mean() / 2 / len(x)
                cells.append(f"{rf.mmd2(x, target) / independent:.1f}")
        yield [f"`{name}`", measure, *cells]


if __name__ == "__main__":
    print_table(["table", "particles", *SCHEMES], tables())
    print_table(["run", "measure", *SCHEMES[:2]], new_samples())
