"""Runs the training program as a real process."""

import csv
import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hydra.core.global_hydra import GlobalHydra

from rieszflow.cli import train
from tests.forked import Forked

ROOT = Path(__file__).parents[1]
TRAIN = [sys.executable, "-m", "src.train"]
SMALL = [
    "experiment=interaction",
    "network=local",
    "n_particles=64",
    "training.iterations=10",
    "logger=none",
]


def start(*arguments, command=TRAIN, cwd=ROOT, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(
        [*command, *map(str, arguments)], cwd=cwd, text=True, **pipes, **options
    )


def finish(process, status=0, timeout=300):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == status, out + err
    return out + err


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def two_ranks(module, *arguments, cwd=ROOT, nodes=1):
    """With torchrun's variables, but without torchrun. In an argument, `{rank}` is the rank."""
    group = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free_port()), "WORLD_SIZE": "2"}
    group |= {"LOCAL_WORLD_SIZE": str(2 // nodes), "TORCHELASTIC_RUN_ID": "test"}
    ranks = []
    for rank in "01":
        local, node = (rank, "0") if nodes == 1 else ("0", rank)
        variables = group | {"RANK": rank, "LOCAL_RANK": local, "GROUP_RANK": node}
        line = [argument.replace("{rank}", rank) for argument in arguments]
        ranks.append(Forked("-m", module, *line, cwd=cwd, variables=variables))
    return ranks


def on_two_ranks(*arguments, **options):
    """Returns what they print."""
    with ThreadPoolExecutor() as pool:  # So that both are ended, whichever fails.
        return "".join(pool.map(finish, two_ranks(*arguments, **options)))


def train_as_rank(arguments):
    """One more job for a process of `on_two_ranks`."""
    GlobalHydra.instance().clear()
    line = ["train", *arguments.split()]
    with patch("sys.argv", line), pytest.raises(SystemExit) as stop:
        train.main()
    assert stop.value.code == 0, arguments


def wait_for_step(run_dir, step, process=None):
    deadline = time.monotonic() + 240
    while not (run_dir / "metrics.csv").exists() or len(metrics(run_dir)) <= step:
        assert not process or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.03)


def metrics(run_dir):
    with (Path(run_dir) / "metrics.csv").open() as file:
        return list(csv.DictReader(file))


def summary(run_dir):
    return json.loads((Path(run_dir) / "summary.json").read_text())


def assert_same_run(one, other):
    for name in ("particles.npy", "metrics.csv"):
        assert (Path(one) / name).read_bytes() == (Path(other) / name).read_bytes()
    first, second = (np.load(Path(folder) / "trajectory.npz") for folder in (one, other))
    assert np.array_equal(first["particles"], second["particles"])


def wandb_records(run_dir):
    """What an offline run logged, read back from its transaction log."""
    from wandb.proto.wandb_internal_pb2 import Record

    (path,) = Path(run_dir).glob("wandb/offline-run-*/*.wandb")
    content, position, whole, records = path.read_bytes(), 7, b"", []
    # LevelDB's log format: 32 KiB blocks of pieces, each with a checksum, a length and a kind.
    while position + 7 <= len(content):
        if (left := -position % 32768) and left < 7:
            position += left
            continue
        length = int.from_bytes(content[position + 4 : position + 6], "little")
        whole += content[position + 7 : position + 7 + length]
        if content[position + 6] in (1, 4):
            records.append(Record.FromString(whole))
            whole = b""
        position += 7 + length
    return records
