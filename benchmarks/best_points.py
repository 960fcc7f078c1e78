"""`select` beside twinning, `minimize` on the same tables, and both at scale."""

import json
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import psutil
import twinning

import rieszflow as rf
from benchmarks.tables import real_tables, standardised
from benchmarks.timing import print_table


def _name(name: str, rows: np.ndarray, count: int) -> str:
    return f"{name}, {len(rows):,} × {rows.shape[1]}, n = {count}"


def selections() -> Iterator[list[object]]:
    """Twinning's D² is the median of five starts."""
    ratios = []
    for name, (frame, count) in real_tables().items():
        rows, start = standardised(frame), time.perf_counter()
        twins = [twinning.twin(rows, round(len(rows) / count), u1).astype(int) for u1 in range(5)]
        theirs, count = (time.perf_counter() - start) / 5, len(twins[0])
        rf.select(rows[:99], 9)
        start = time.perf_counter()
        result = rf.flow(rows, "select", count)
        seconds, ours = time.perf_counter() - start, float(rf.mmd2(result.particles, rows))
        ratios.append(median(float(rf.mmd2(rows[twin], rows)) for twin in twins) / ours)
        chance = result.summary["mmd2_random_subset"] / ours
        yield [_name(name, rows, count), chance, ratios[-1], seconds, theirs]
    yield ["geometric mean", "", float(np.exp(np.log(ratios).mean())), "", ""]


def minimisers() -> Iterator[list[object]]:
    for name, (frame, count) in real_tables().items():
        rows = standardised(frame)
        rf.flow(rows[:99], "minimize", 9)
        result = rf.flow(rows, "minimize", count)
        ours, summary = float(rf.mmd2(result.particles, rows)), result.summary
        seconds, chance = summary["train_seconds"], summary["mmd2_random_subset"]
        yield [_name(name, rows, count), chance / ours, summary["steps"], seconds]


def at_scale() -> Iterator[list[object]]:
    """Whole commands on a CSV file of cubed normals, which have heavy tails."""
    cases = {
        100_000: (("minimize", 1000), ("select", 1000), ("select", 20_000)),
        1_000_000: (("minimize", 1000), ("select", 1000)),
    }
    for count, runs in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            path, rows = Path(folder, "rows.csv"), np.random.default_rng(0).normal(size=(count, 8))
            np.savetxt(path, rows**3, "%.6f", ",", header=",".join("abcdefgh"), comments="")
            for scheme, n in runs:
                run = Path(folder, f"{scheme}{n}")
                keys = [
                    f"target.path={path}",
                    f"scheme={scheme}",
                    f"n_particles={n}",
                    f"hydra.run.dir={run}",
                ]
                seconds, peak = _command("target=file", *keys)
                summary = json.loads((run / "summary.json").read_text())
                gain = summary["mmd2_random_subset"] / summary["mmd2"]
                yield [count, scheme, n, seconds, peak / 1e9, gain]


def _command(*arguments: str) -> tuple[float, int]:
    """Its seconds, and its largest resident memory."""
    command, start, peak = [sys.executable, "-m", "src.train", *arguments], time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    return time.perf_counter() - start, peak


TABLES = {
    "select": (["table", "gain", "over twinning", "s", "twinning, s"], selections),
    "minimize": (["table", "gain", "iterations", "s"], minimisers),
    "scale": (["rows", "scheme", "n", "s", "GB", "gain"], at_scale),
}

if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
