"""How long commands keep their users waiting, on a quiet machine and beside a busy process.

Checkouts that are given as arguments take turns with this one.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.timing import print_table

SWEEP = "-m experiment=interaction r=0.5,1,1.5 tau=0.05,0.1"
TWO_JOBS = "-m target=mnist t_end=300 seed=0,1"
CASES = {
    "single": [("experiment=interaction", False)],
    "sweep": [(SWEEP, False)],
    "busy": [
        (keys, is_busy)
        for keys in ("target=mnist t_end=300", "target=smiley t_end=5")
        for is_busy in (False, True)
    ],
    "parallel": [
        (TWO_JOBS, False),
        (f"{TWO_JOBS} hydra/launcher=joblib hydra.launcher.n_jobs=2", False),
    ],
}
ROUNDS = 3


@contextlib.contextmanager
def busy_process() -> Iterator[None]:
    process = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        yield
    finally:
        process.kill()
        process.wait()


def seconds(checkout: Path, keys: str, is_busy: bool) -> tuple[float, float, float]:
    """Of the command, of its training, and of the rest."""
    variables = os.environ | {"PYTHONPATH": str(checkout / "src"), "WANDB_MODE": "offline"}
    with (
        tempfile.TemporaryDirectory() as out,
        busy_process() if is_busy else contextlib.nullcontext(),
    ):
        command = [sys.executable, "-m", "src.train", *keys.split()]
        command += [f"hydra.run.dir={out}", f"hydra.sweep.dir={out}"]
        start = time.perf_counter()
        subprocess.run(command, cwd=checkout, env=variables, check=True, capture_output=True)
        whole, summaries = time.perf_counter() - start, Path(out).rglob("summary.json")
        training = sum(json.loads(path.read_text())["train_seconds"] for path in summaries)
    return whole, training, whole - training


def rows(names: list[str], checkouts: list[Path]) -> Iterator[list[object]]:
    for keys, is_busy in (case for name in names for case in CASES[name]):
        rounds = [[seconds(own, keys, is_busy) for own in checkouts] for _ in range(ROUNDS)]
        for checkout, times in zip(checkouts, zip(*rounds, strict=True), strict=True):
            yield [keys + ", busy" * is_busy, checkout.name, *map(median, zip(*times, strict=True))]


if __name__ == "__main__":
    names = [own for own in sys.argv[1:] if own in CASES] or [*CASES]
    checkouts = [Path.cwd(), *(Path(own).resolve() for own in sys.argv[1:] if own not in CASES)]
    print_table(["command", "checkout", "s", "training", "outside it"], rows(names, checkouts))
