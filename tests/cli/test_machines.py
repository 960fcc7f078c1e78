"""Schedulers, GPUs and Windows, as far as they can be imitated here."""

import os
import signal
import sys
from pathlib import Path

import pytest
import torch
import yaml

from rieszflow.cli import distributed
from rieszflow.cli.hydra_program import compose, quoted_paths
from rieszflow.solvers import trainer_settings as trainer
from tests.processes import SMALL, assert_same_run, metrics, summary

pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")
SHORT = [*SMALL, "t_end=0.2"]


@pytest.fixture
def slurm(monkeypatch):
    for name, value in {"JOB_ID": "77", "NTASKS": "1", "JOB_NAME": "flow"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)


@pytest.mark.parametrize("folder", [[], ["hydra.run.dir=outputs/run"], ["-m"]])
def test_a_requeued_job_resumes(train, slurm, monkeypatch, no_rendering, whole, folder):
    def preempt(self, state, outcome):
        if state.step == 2:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as first:
        first.setattr("rieszflow.runs.observers.signals.StopSignals.step_ended", preempt)
        assert train(*folder, *SHORT).status == 143
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert "started again" in train(*folder, *SHORT).err
    (run,) = (path.parent for path in Path("outputs").rglob("summary.json"))
    assert train(*SHORT, "seed=1", f"hydra.run.dir={run}").status == 2
    assert_same_run(run, whole(SHORT))


def test_another_programs_slurm_checkpoint_is_ignored(train, slurm):
    Path("hpc_ckpt_1.ckpt").write_text("not ours")
    assert train(*SHORT).status == 0


def test_optuna_minimises_the_headline_metric(train, no_rendering):
    sweeper = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1"]
    result = train("-m", *SHORT, *sweeper, "tau=interval(0.05,0.2)", "hydra.sweep.dir=search")
    assert result.status == 0, result.err
    best = yaml.safe_load(Path("search/optimization_results.yaml").read_text())["best_value"]
    assert best == min(summary(f"search/{job}")["radial_error"] for job in range(3))


def test_a_gpu_that_torch_cannot_use_leaves_the_cpu(train, monkeypatch):
    def ones(*shape, device=None, plain=torch.ones, **options):
        if str(device).startswith("cuda"):
            raise RuntimeError("CUDA error: no kernel image is available for execution")
        return plain(*shape, device=device, **options)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch, "ones", ones)
    trainer._gpu_works.cache_clear()  # It may remember the simulated one.
    result = train(*SHORT, "scheme=particle", "hydra.run.dir=run")
    trainer._gpu_works.cache_clear()
    assert "so the CPU runs" in result.err
    assert summary("run")["device"] == "cpu"


def run_out_on_gpu(*arguments):
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 9 GiB.")


@pytest.mark.parametrize("step", [run_out_on_gpu, lambda *arguments: torch.empty(2**55)])
def test_running_out_of_memory_is_one_line(train, monkeypatch, step):
    monkeypatch.setattr("rieszflow.Backward.step", step)
    result = train(*SHORT)
    assert (result.status, len(result.err.splitlines())) == (1, 1)
    assert "emory ran out" in result.err


@pytest.mark.parametrize("path", [".\\outputs\\run\\", "C:\\it's\\a b\\", "\\\\server\\share"])
def test_windows_paths_arrive_as_typed(path):
    assert compose("train", quoted_paths([f"resume={path}"]))["resume"] == path


def test_a_table_that_a_spreadsheet_holds_stops_nothing(train, monkeypatch):
    def replace(source, path, plain=Path.replace):
        if Path(path).name == "metrics.csv" and Path(path).exists():
            raise PermissionError(13, "Access is denied")
        return plain(source, path)

    with monkeypatch.context() as windows:
        windows.setattr(Path, "replace", replace)
        result = train(*SHORT, "hydra.run.dir=run")
    assert (result.status, result.err.count("metrics.csv.new")) == (0, 1)
    assert len(Path("run/metrics.csv.new").read_text().splitlines()) == 6
    train("resume=run")
    assert (len(metrics("run")), Path("run/metrics.csv.new").exists()) == (5, False)


def test_the_launcher_needs_no_signal_that_windows_lacks(monkeypatch):
    for name in ("SIGHUP", "SIGQUIT"):
        monkeypatch.delattr(signal, name)
    before = signal.getsignal(signal.SIGTERM)
    with distributed._launcher_contained():
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    assert signal.getsignal(signal.SIGTERM) is before


@pytest.mark.parametrize("folder", [[], ["-m"]])
def test_torchrun_restarts_only_its_own_launch(train, slurm, monkeypatch, no_rendering, folder):
    def attempt(launch, number):
        variables = {"RUN_ID": "none", "RESTART_COUNT": number}
        variables["ERROR_FILE"] = f"/logs/none_{launch}/attempt_{number}/0/error.json"
        for name, value in variables.items():
            monkeypatch.setenv(f"TORCHELASTIC_{name}", str(value))
        place = f"outputs/{launch}{number}"
        return train(*folder, *SHORT, f"hydra.run.dir={place}", f"hydra.sweep.dir={place}").err

    monkeypatch.setenv("RANK", "0")
    monkeypatch.setenv("WORLD_SIZE", "1")
    attempt("first", 0)
    assert "started again" not in attempt("second", 1)
    assert "started again" in attempt("second", 2)
    assert len([*Path("outputs/first0").rglob("particles.npy")]) == 1


def test_windows_needs_no_libuv(monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(sys, "platform", "win32")
    distributed._avoid_libuv()
    assert os.environ == {"USE_LIBUV": "0"}
