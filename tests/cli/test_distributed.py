import signal
import socket
import sys

import psutil

from tests.processes import (
    SMALL,
    assert_same_run,
    finish,
    metrics,
    start,
    summary,
    wait_for_step,
    wandb_records,
)

TORCHRUN = [sys.executable, "-m", "torch.distributed.run"]
DDP = [*SMALL, "trainer=ddp_cpu", "n_particles=65"]


def loopback():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return ["--master-addr=127.0.0.1", f"--master-port={probe.getsockname()[1]}"]


def test_the_gradient_equals_one_ranks():
    ranks = start(
        *loopback(), "--nproc-per-node=2", "-m", "tests.schemes.two_ranks", command=TORCHRUN
    )
    assert finish(ranks).count("agreed") == 2


def test_a_sweep_is_accurate_with_one_wandb_run_a_job(tmp_path):
    sweep = ["-m", "experiment=interaction", "scheme=backward,forward", "trainer=ddp_cpu"]
    finish(start(*sweep, "n_particles=1000", "t_end=0.15", f"hydra.sweep.dir={tmp_path}"))
    for job in (tmp_path / "0", tmp_path / "1"):
        assert summary(job)["ranks"] == 2
        assert summary(job)["radial_error"] < 0.015
        assert [r.exit.exit_code for r in wandb_records(job) if r.HasField("exit")] == [0]


def test_a_killed_rank_ends_the_rest_and_the_run_resumes(tmp_path):
    broken, whole = tmp_path / "broken", tmp_path / "whole"
    process = start(*DDP, "t_end=1.5", f"hydra.run.dir={broken}")
    wait_for_step(process, broken, 2)
    ranks = [
        c for c in psutil.Process(process.pid).children() if "rieszflow.cli.rank" in c.cmdline()
    ]
    max(ranks, key=lambda rank: rank.pid).kill()
    assert "all ranks stopped" in finish(process, 1)
    assert not any(rank.is_running() for rank in ranks)

    process = start(f"resume={broken}")
    wait_for_step(process, broken, len(metrics(broken)) + 1)
    process.send_signal(signal.SIGTERM)
    finish(process, 143)
    assert summary(broken)["status"] == "interrupted"

    finish(start(f"resume={broken}"))
    finish(start(*DDP, "t_end=1.5", f"hydra.run.dir={whole}"))
    assert_same_run(broken, whole)


def test_two_nodes_of_which_only_the_first_writes(tmp_path):
    cluster = [*loopback(), "--nnodes=2", "--nproc-per-node=1"]
    job = ["-m", "src.train", *DDP, "t_end=0.1", "trainer.devices=1", "trainer.num_nodes=2"]
    nodes = [
        start(
            *cluster,
            f"--node-rank={node}",
            *job,
            f"hydra.run.dir={tmp_path}/{node}",
            command=TORCHRUN,
        )
        for node in range(2)
    ]
    for node in nodes:
        finish(node)
    assert summary(tmp_path / "0")["ranks"] == 2
    assert not (tmp_path / "1").exists()
