"""How well the new samples of the gallery's runs match."""

from collections.abc import Iterator

import numpy as np
import torch

import rieszflow as rf
from benchmarks.experiments import SCHEMES, runs
from benchmarks.timing import print_table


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
    print_table(["run", "measure", *SCHEMES[:2]], new_samples())
