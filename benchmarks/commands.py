"""Whole commands and their flows, beside the first release."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np
from matplotlib.cbook import get_sample_data
from sklearn.datasets import load_iris

import rieszflow as rf
from benchmarks import released
from benchmarks.timing import print_table

PORTRAIT = str(get_sample_data("grace_hopper.jpg", asfileobj=False))
ROUNDS = 9  # Starting a process varies too much for fewer.


def _today(*arguments: object) -> str:
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True)


def _run(python: Callable[..., str], *keys: str) -> tuple[float, dict, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        python("-m", "src.train", *keys, "progress=false", f"hydra.run.dir={folder}")
        seconds, summary = time.perf_counter() - start, Path(folder, "summary.json").read_text()
        return seconds, json.loads(summary), np.load(Path(folder, "particles.npy"))


def prompts() -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory() as folder:
        load_iris(as_frame=True).data.to_csv(iris := Path(folder, "iris.csv"), index=False)
        table = ["target=file", f"target.path={iris}", "scheme=particle", "n_particles=20"]
        for name, keys in {
            "iris, particle": table,
            "interaction": ["experiment=interaction"],
        }.items():
            rounds = [
                [_run(side, *keys)[0] for side in (_today, released.python)] for _ in range(ROUNDS)
            ]
            now, before = map(median, zip(*rounds, strict=True))
            yield [name, now, before, now / before]


def neural() -> Iterator[list[object]]:
    for target in ("mnist", "smiley"):
        now, before = (_run(side, f"target={target}")[1] for side in (_today, released.python))
        times = now["train_seconds"], before["train_seconds"]
        quality = (f"{run['mmd2']:.2g}" for run in (now, before))
        yield [target, *times, times[0] / times[1], *quality, now.get("images_reached", "")]


def stippling() -> Iterator[list[object]]:
    """D² is to an even sample of four million points."""

    def even(count: int) -> object:
        return rf.measures.Picture(path=PORTRAIT, n_points=count).load(1).measure.points

    fine = even(4_000_000)
    for side, scheme, count in (
        (released.python, "particle", 50_000),
        (_today, "minimize", 50_000),
        (_today, "minimize", 1_000_000),
    ):
        keys = (
            "target=image",
            f"target.path={PORTRAIT}",
            f"scheme={scheme}",
            f"n_particles={count}",
        )
        seconds, summary, dots = _run(side, *keys)
        ours, plain = (rf.mmd2(x, fine, method="fast", tolerance=1e-2) for x in (dots, even(count)))
        name = f"{scheme}, {'today' if side is _today else released.COMMIT}"
        yield [name, count, summary["train_seconds"], seconds, float(plain / ours)]


TABLES = {
    "prompts": (["command", "s", "before, s", "ratio"], prompts),
    "neural": (["backward", "s", "before, s", "ratio", "D²", "before", "digits"], neural),
    "stippling": (["scheme", "dots", "flow, s", "command, s", "gain"], stippling),
}

if __name__ == "__main__":
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
