import csv
from pathlib import Path

import pytest
from joblib.externals.loky import get_reusable_executor

from rieszflow.cli.compare import main as compare
from tests.processes import SMALL, summary, wandb_records


def test_four_results_and_four_wandb_runs(train, no_figures):
    sweep = ["-m", *SMALL[:-1], "r=0.5,1", "tau=0.05,0.1", "t_end=0.2", "hydra.sweep.dir=grid"]
    assert train(*sweep).status == 0
    folders = [Path("grid", str(job)) for job in range(4)]
    assert len({(folder / "particles.npy").read_bytes() for folder in folders}) == 4
    runs = [next(r.run for r in wandb_records(folder) if r.HasField("run")) for folder in folders]
    assert len({run.run_id for run in runs}) == 4
    assert {run.run_group for run in runs} == {"grid"}
    for folder in folders:
        assert "torch==" in next(folder.glob("wandb/offline*/files/requirements.txt")).read_text()
    for name in ("errors.png", "snapshots.png", "scales.png", "report.html"):
        assert Path("grid", name).stat().st_size > 10_000

    train(*SMALL, "r=1", "tau=0.1", "t_end=0.2", "hydra.run.dir=alone")
    assert Path("alone/particles.npy").read_bytes() == (folders[3] / "particles.npy").read_bytes()


def test_a_refused_job_fails_and_the_others_finish(train, program, no_rendering):
    result = train("-m", *SMALL, "scheme=forward", "r=0.5,1", "t_end=0.1", "hydra.sweep.dir=grid")
    assert result.status == 1
    assert "scheme=backward" in result.err
    Path("grid/comparison.csv").unlink()
    assert program(compare, "grid").status == 0
    rows = csv.DictReader(Path("grid/comparison.csv").read_text().splitlines())
    assert [(float(row["r"]), row["status"]) for row in rows] == [(0.5, "failed"), (1, "finished")]
    assert program(compare, "grid/1").status == 2


def test_a_diverged_job_shows_as_failed(train, no_figures):
    result = train(
        "scheme=particle",
        "r=1.9",
        "tau=1000",
        "t_end=9000",
        "n_particles=20",
        "scheme.ramp=false",
        "hydra.run.dir=run",
    )
    assert result.status == 1
    assert "Drop tau" in result.err
    assert summary("run")["status"] == "failed"
    assert Path("run/particles.npy").exists()
    assert [r.exit.exit_code for r in wandb_records("run") if r.HasField("exit")] == [1]


@pytest.mark.parametrize(
    ("launcher", "jobs"),
    [
        (["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], 2),
        (["hydra/launcher=submitit_local"], 1),
    ],
)
def test_parallel_launchers(launcher, jobs, train, no_rendering, tmp_path):
    keys = "scheme=particle", f"seed=range({jobs})", "t_end=0.1", f"hydra.sweep.dir={tmp_path}"
    result = train("-m", *SMALL, *launcher, *keys)
    get_reusable_executor().shutdown()  # joblib keeps its workers.
    assert result.status == 0, result.err
    assert [summary(tmp_path / str(job))["seed"] for job in range(jobs)] == [*range(jobs)]
    assert (tmp_path / "report.html").exists()
    # This process renders nothing, so pixels show that a warm worker made the comparison.
    assert bool((tmp_path / "errors.png").read_bytes()) == ("joblib" in launcher[0])
