"""SIGTERM at twenty random moments of one two-rank neural run, which is resumed each time."""

import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.timing import print_table

TRAIN = [sys.executable, "-m", "src.train"]
FLOW = ["experiment=interaction", "n_particles=200", "t_end=2.5", "trainer=ddp_cpu", "logger=none"]
FLOW += ["training.iterations=10"]  # Short steps, so that signals meet every part of one.
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def stops(run: Path) -> Iterator[list[object]]:
    dice = random.Random(0)
    for attempt in range(20):
        arguments = [f"resume={run}"] if attempt else [*FLOW, f"hydra.run.dir={run}"]
        saved, began = run / "metrics.csv", time.time()
        process = subprocess.Popen([*TRAIN, *arguments], **QUIET)
        while not saved.exists() or saved.stat().st_mtime < began:  # Until its steps begin.
            time.sleep(0.01)
        time.sleep(dice.uniform(0, 1))
        launcher = psutil.Process(process.pid)
        ranks = launcher.children()
        choices = {"launcher": [launcher], "both ranks": ranks, "one rank": [dice.choice(ranks)]}
        whom, sent = list(choices)[attempt % 3], time.perf_counter()
        for receiver in choices[whom]:
            receiver.send_signal(signal.SIGTERM)
        status, seconds = process.wait(120), time.perf_counter() - sent
        summary = json.loads((run / "summary.json").read_text())
        yield [whom, summary["steps"], summary["status"], status, seconds]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        broken, whole = Path(folder, "broken"), Path(folder, "whole")
        print_table(["SIGTERM to", "after step", "status", "exit", "seconds"], stops(broken))
        subprocess.run([*TRAIN, f"resume={broken}"], check=True)
        subprocess.run([*TRAIN, *FLOW, f"hydra.run.dir={whole}"], check=True)
        files = ("particles.npy", "metrics.csv")
        same = all((broken / name).read_bytes() == (whole / name).read_bytes() for name in files)
        print(f"\nThe resumed run has the unbroken one's bits: {same}")
