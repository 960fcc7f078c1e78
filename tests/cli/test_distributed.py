import contextlib
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

import rieszflow as rf
from tests.forked import Forked
from tests.processes import (
    ROOT,
    SMALL,
    assert_same_run,
    finish,
    free_port,
    metrics,
    on_two_ranks,
    summary,
    two_ranks,
    wait_for_step,
    wandb_records,
)

TORCHRUN = ["-m", "torch.distributed.run", "--start-method=fork", "--run-path"]
DDP = [*SMALL, "trainer=ddp_cpu", "n_particles=65", "training.iterations=5", "t_end=0.6"]
TWO_NODES = ["trainer.devices=1", "trainer.num_nodes=2"]


def test_two_ranks_agree_with_one_and_learn_a_posterior(tmp_path):
    theta = np.random.default_rng(0).normal(size=(2, 1000))
    np.save(tmp_path / "t.npy", np.stack([theta[0], theta[0] + 0.1 * theta[1]], 1))
    keys = "target=file target.path=t.npy target.given=[1] scheme=generative trainer=ddp_cpu"
    job = f"{keys} training.iterations=20 t_end=4 logger=none hydra.run.dir=run"
    assert on_two_ranks("tests.cli.two_ranks", job, cwd=tmp_path).count("agreed") == 2
    assert summary(tmp_path / "run")["ranks"] == 2 and (tmp_path / "run/calibration.png").exists()
    new = rf.load(tmp_path / "run").sample(1000, given=1.0)
    assert [float(new.mean()), float(new.std())] == pytest.approx([1, 0.1], abs=0.04)


def test_a_sweep_under_torchrun_is_accurate_and_outlives_a_refused_job(tmp_path):
    sweep = ["-m", "experiment=interaction", "scheme=forward,backward", "r=0.5,1"]
    size = ["n_particles=1000", "t_end=0.1", "trainer=ddp_cpu", *TWO_NODES]
    cluster = ["--master-addr=127.0.0.1", f"--master-port={free_port()}", "--nnodes=2"]
    job = [ROOT / "src/train.py", *sweep, *size, f"hydra.sweep.dir={tmp_path}"]
    nodes = [Forked(*TORCHRUN, *cluster, f"--node-rank={node}", *job, cwd=ROOT) for node in (0, 1)]
    try:
        assert "1 of the sweep's jobs failed" in finish(nodes[0], 1)
    finally:
        nodes[1].communicate(timeout=60)
    for job in (tmp_path / "1", tmp_path / "3"):
        assert summary(job)["ranks"] == 2
        assert summary(job)["radial_error"] < 0.015
        assert [r.exit.exit_code for r in wandb_records(job) if r.HasField("exit")] == [0]


@pytest.fixture(scope="module")
def two_nodes(tmp_path_factory):
    """A folder for each, of a run that nothing has stopped."""
    folder = tmp_path_factory.mktemp("nodes")
    on_two_ranks("src.train", *DDP, *TWO_NODES, f"hydra.run.dir={folder}/{{rank}}", nodes=2)
    return [folder / rank for rank in "01"]


def test_of_two_nodes_only_the_first_writes(two_nodes):
    assert summary(two_nodes[0])["ranks"] == 2
    assert not two_nodes[1].exists()


def signal_the_second_rank(number, run_dir=None):
    """Of those that the program has launched: after two steps in that folder, or else at once."""
    if run_dir:
        wait_for_step(run_dir, 2)
    deadline, ranks = time.monotonic() + 240, []
    while len(ranks) < 2 and time.monotonic() < deadline:
        time.sleep(0.03)
        with contextlib.suppress(psutil.Error):  # Some child has just ended.
            living = [c for c in psutil.Process().children() if c.status() != "zombie"]
            ranks = [child for child in living if "rieszflow.cli.rank" in child.cmdline()]
    max(ranks, key=lambda rank: rank.pid).send_signal(number)
    return ranks


def test_a_killed_rank_ends_the_rest(train):
    with ThreadPoolExecutor() as pool:
        ranks = pool.submit(signal_the_second_rank, signal.SIGKILL)
        result = train(*DDP)
    assert (result.status, "all ranks stopped" in result.err) == (1, True)
    assert not any(rank.is_running() for rank in ranks.result())


def test_a_run_resumes_after_a_rank_is_stopped_or_killed(train, tmp_path, two_nodes):
    broken = tmp_path / "broken"
    with ThreadPoolExecutor() as pool:  # The first rank must hear of it by the vote.
        pool.submit(signal_the_second_rank, signal.SIGTERM, broken)
        assert train(*DDP, f"hydra.run.dir={broken}").status == 143
    assert summary(broken)["status"] == "interrupted"

    done = len(metrics(broken))
    first, second = two_ranks("src.train", f"resume={broken}")
    wait_for_step(broken, done, first)
    second.kill()
    finish(second, -signal.SIGKILL), finish(first, 1)

    on_two_ranks("src.train", f"resume={broken}")
    assert_same_run(broken, two_nodes[0])
