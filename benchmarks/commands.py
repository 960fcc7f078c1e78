"""Whole commands and their flows."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data

import rieszflow as rf
from benchmarks.timing import print_table

PORTRAIT = str(get_sample_data("grace_hopper.jpg", asfileobj=False))


def _run(*keys: str) -> tuple[float, dict, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "src.train", *keys, "progress=false"]
        subprocess.check_output([*command, f"hydra.run.dir={folder}"])
        seconds, summary = time.perf_counter() - start, Path(folder, "summary.json").read_text()
        return seconds, json.loads(summary), np.load(Path(folder, "particles.npy"))


def neural() -> Iterator[list[object]]:
    for target in ("mnist", "smiley"):
        run = _run(f"target={target}")[1]
        yield [target, run["train_seconds"], f"{run['mmd2']:.2g}", run.get("images_reached", "")]


def stippling() -> Iterator[list[object]]:
    """D² is to an even sample of four million points."""

    def even(count: int) -> object:
        return rf.measures.Picture(path=PORTRAIT, n_points=count).load(1).measure.points

    fine = even(4_000_000)
    for count in (50_000, 1_000_000):
        keys = "target=image", f"target.path={PORTRAIT}", "scheme=minimize", f"n_particles={count}"
        seconds, summary, dots = _run(*keys)
        ours, plain = (rf.mmd2(x, fine, method="fast", tolerance=1e-2) for x in (dots, even(count)))
        yield [count, summary["train_seconds"], seconds, float(plain / ours)]


TABLES = {
    "neural": (["backward", "s", "D²", "digits"], neural),
    "stippling": (["dots", "flow, s", "command, s", "gain"], stippling),
}

if __name__ == "__main__":
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
