import errno
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import rieszflow as rf
from tests.forked import Forked
from tests.processes import (
    SMALL,
    assert_same_run,
    finish,
    metrics,
    summary,
    wait_for_step,
    wandb_records,
)

NEURAL = [*SMALL, "t_end=0.6"]
PARTICLES = [
    "scheme=particle",
    "scheme.momentum=0.5",
    "sums.method=sliced",
    "n_particles=200",
    "target.n_points=200",
    "t_end=500",  # Well past the first save, also on a fast machine.
    "logger=none",
]
SAVING_OFTEN = """
from rieszflow.cli.train import main
from rieszflow.runs.observers import saver
saver._CHEAP_STEP_SECONDS, saver._WORK_PER_SAVING = 0.01, 0
main()
"""
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    ("arguments", "number", "status"),
    [
        (NEURAL, signal.SIGTERM, 143),
        ([*NEURAL, "scheme=forward"], signal.SIGINT, 130),
        (PARTICLES, signal.SIGKILL, -9),
    ],
)
def test_a_killed_run_resumes_to_the_same_bits(train, whole, tmp_path, arguments, number, status):
    process = Forked("-c", SAVING_OFTEN, *arguments, f"hydra.run.dir={tmp_path / 'broken'}")
    wait_for_step(tmp_path / "broken", 3, process)
    process.send_signal(number)
    assert "Traceback" not in finish(process, status)
    if number != signal.SIGKILL:
        assert summary("broken")["status"] == "interrupted"
    stopped_at = len(metrics("broken"))
    shutil.move("broken", "moved")
    assert train("resume=moved").status == 0
    assert stopped_at < len(metrics(whole(arguments)))
    assert_same_run("moved", whole(arguments))


@pytest.mark.parametrize("writes", range(1, 16))
def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch, writes):
    allowed = iter(range(writes + 1))

    def fsync(descriptor):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    def run(folder):
        return rf.flow(None, "backward", 20, t_end=0.1, output_dir=folder)

    with monkeypatch.context() as patch, pytest.raises(rf.RieszflowError, match="free some space"):
        patch.setattr(os, "fsync", fsync)
        run(tmp_path / "broken")
    rf.resume(tmp_path / "broken")
    if not (whole := tmp_path.parent / "whole_before_a_full_disk").exists():
        run(whole)
    assert_same_run(tmp_path / "broken", whole)


def test_extending_needs_neither_the_file_nor_a_new_wandb_run(train):
    Path("t.csv").write_text("a,b\n0,0\n1,2\n2,1\n")
    first = [
        "target=file",
        "target.path=t.csv",
        "n_particles=8",
        "schedule=constant",
        "tau=0.1",
        "training.iterations=3",
    ]
    train(*first, "t_end=0.2", "hydra.run.dir=run")
    train(*first, "t_end=0.4", "hydra.run.dir=whole", "logger=none")
    run_id = next(r.run.run_id for r in wandb_records("run") if r.HasField("run"))
    Path("t.csv").unlink()
    shutil.rmtree("run/wandb")
    assert train(*first, "resume=run", "t_end=0.4").status == 0
    assert_same_run("run", "whole")
    assert next(r.run.run_id for r in wandb_records("run") if r.HasField("run")) == run_id


def test_a_long_extension_keeps_the_snapshots_bounded(train):
    train(*SMALL, "scheme=particle", "t_end=3", "hydra.run.dir=run")
    train("resume=run", "t_end=30")
    times = np.load("run/trajectory.npz")["times"]
    assert (times[0], times[-1]) == (0, 30)
    assert 30 < len(times) <= 41


def test_what_may_not_change_is_refused_by_name(train):
    train(*SMALL, "t_end=0.1", "hydra.run.dir=run")
    before = {path: path.read_bytes() for path in Path("run").rglob("*.*")}
    for arguments, message in (
        (["resume=run", "r=1.5", "scheme=forward"], "r is 1.0 in the run, not 1.5; scheme is"),
        (["resume=run", "network.depth=3"], "network.depth"),
        (["resume=run", "t_end=0.05"], "t_end=0.05"),
        (["resume=run", "t_edn=1"], "t_end"),
        ([*SMALL, "seed=1", "hydra.run.dir=run"], "already holds a run"),
    ):
        result = train(*arguments)
        assert (result.status, message in result.err) == (2, True), result.err
    assert before == {path: path.read_bytes() for path in Path("run").rglob("*.*")}
