"""Runs that earlier releases stored. Never regenerate them: add a migration instead."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import rieszflow as rf
from rieszflow.cli.compare import main as compare
from tests.processes import metrics, summary

STORED = Path(__file__).parent / "version_1"
pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def stored(train):
    return shutil.copytree(STORED, Path("stored"))


@pytest.mark.parametrize("name", ["table", "picture"])
def test_resumes_with_its_whole_history(stored, train, name):
    run = stored / name
    rows, before = metrics(run), dict(np.load(run / "trajectory.npz"))
    target = np.load(run / "target.npy")
    assert train(f"resume={run}", "t_end=0.4").status == 0
    after = np.load(run / "trajectory.npz")
    assert metrics(run)[: len(rows)] == rows
    assert np.array_equal(after["particles"][: len(rows)], before["particles"])
    assert np.array_equal(np.load(run / "target.npy"), target)
    assert summary(run)["time"] == 0.4
    assert summary(run)["mmd2"] < float(rows[-1]["mmd2"])


def test_gives_the_samples_that_it_gave(stored, sample):
    assert sample("run=stored/table", "n=8", "out=new.csv").status == 0
    new, old = (Path(name).read_text().splitlines() for name in ("new.csv", "stored/samples.csv"))
    assert new[0] == old[0] == "mass,length"
    assert np.allclose(np.loadtxt(new[1:], delimiter=","), np.loadtxt(old[1:], delimiter=","))


def test_can_be_compared(stored, program):
    assert program(compare, stored).out.count("mmd2") == 2


def test_a_later_format_and_a_damaged_file_are_explained(stored, train):
    torch.save({"format_version": 99}, stored / "table/checkpoint/setup.pt")
    assert "upgrade rieszflow" in train("resume=stored/table").err
    state = stored / "picture/checkpoint/state.pt"
    state.write_bytes(state.read_bytes()[:500])
    assert "state.pt is damaged" in train("resume=stored/picture").err


@pytest.mark.parametrize("name", ["table", "picture"])
def test_opens_from_python(stored, name):
    result = rf.load(stored / name)
    assert np.array_equal(result.trajectory, np.load(stored / name / "trajectory.npz")["particles"])
    assert result.summary == summary(stored / name)


def test_a_run_from_python_resumes_as_its_release_would_have_gone_on(tmp_path):
    """Version 1 stored no kernel for it, so the 1-norm has to be given again."""
    run = shutil.copytree(STORED.with_name("version_1_python"), tmp_path / "run")
    with pytest.raises(rf.InputError, match="kernel="):
        rf.resume(run, 0.4)
    result = rf.resume(run, 0.4, kernel=rf.RieszL1())
    assert np.allclose(result.particles, np.load(run / "continued.npy"), atol=1e-5)
    assert result.summary["seed"] == 5


@pytest.mark.parametrize("name", ["backward", "minimize", "select"])
def test_version_2_goes_on_and_gives_what_it_gave(tmp_path, name):
    run = shutil.copytree(STORED.with_name("version_2") / name, tmp_path / name)
    before = rf.load(run)
    assert np.allclose(before.particles, np.load(run / "particles.npy"), rtol=0, atol=1e-12)
    after = rf.resume(run, 2 * before.summary["time"])
    assert after.metrics["mmd2"][: len(before.times)] == before.metrics["mmd2"]
    assert after.summary["steps"] > before.summary["steps"]
    if name == "backward":
        assert np.allclose(before.sample(8), np.load(run / "samples.npy"))
    if name == "select":
        lines = (run / "selected_rows.csv").read_text().splitlines()
        assert lines[0] == "code,kind,mass,length"
        assert [line.split(",")[0] for line in lines[1:]] == [f"{row:03}" for row in after.rows]


VERSION_3 = ["globe", "mesh", "curve", "rows", "margins", "posterior", "skewing", "images", "conv"]


@pytest.mark.parametrize("name", VERSION_3)
def test_version_3_goes_on_and_gives_what_it_gave(tmp_path, name):
    run = shutil.copytree(STORED.with_name("version_3") / name, tmp_path / name)
    before = rf.load(run)
    assert np.allclose(before.particles, np.load(run / "particles.npy"), rtol=0, atol=1e-12)
    if (run / "samples.npy").exists():
        given = {"posterior": [0.5, "b"], "skewing": 0.5, "images": "dark"}.get(name)
        assert np.allclose(before.sample(8, given=given), np.load(run / "samples.npy"), atol=1e-4)
    after = rf.resume(run, 2 * before.summary["time"])
    assert after.metrics["mmd2"][: before.summary["steps"] + 1] == before.metrics["mmd2"]
    assert after.summary["steps"] > before.summary["steps"]


@pytest.mark.parametrize("name", ["adaptive", "kernel", "posterior"])
def test_version_4_goes_on_and_gives_what_it_gave(tmp_path, name):
    run = shutil.copytree(STORED.with_name("version_4") / name, tmp_path / name)
    before, given = rf.load(run), 0.5 if name == "posterior" else None
    assert np.allclose(before.particles, np.load(run / "particles.npy"), rtol=0, atol=1e-12)
    assert np.allclose(before.sample(8, given=given), np.load(run / "samples.npy"), atol=1e-4)
    after = rf.resume(run, 2 * before.summary["time"])
    assert after.metrics["mmd2"][: before.summary["steps"] + 1] == before.metrics["mmd2"]
    assert after.summary["steps"] > before.summary["steps"]
    assert name == "posterior" or after.summary["path_error"] >= before.summary["path_error"] > 0


@pytest.mark.parametrize("name", ["rows", "noise", "sinkhorn", "picture", "mesh"])
def test_version_5_goes_on_and_gives_what_it_gave(tmp_path, sample, name):
    stored = STORED.with_name("version_5") / name
    run = shutil.copytree(stored, tmp_path / name)
    before = rf.load(run)
    assert np.allclose(before.particles, np.load(run / "particles.npy"), rtol=0, atol=1e-12)
    if (run / "samples.npy").exists():
        assert np.allclose(before.sample(8), np.load(run / "samples.npy"), atol=1e-4)
    if name == "rows":
        assert sample(f"run={run}", "n=8", "out=new.csv").status == 0
        assert Path("new.csv").read_bytes() == (run / "samples.csv").read_bytes()
    after = rf.resume(run, 2 * before.summary["time"])
    assert after.metrics["mmd2"][: before.summary["steps"] + 1] == before.metrics["mmd2"]
    assert after.summary["steps"] > before.summary["steps"]
    for file in {"particles.svg", "particles.csv"} & {path.name for path in stored.iterdir()}:
        first, again = ((own / file).read_text("utf-8").splitlines()[0] for own in (stored, run))
        assert first == again


@pytest.mark.parametrize(
    "name",
    [
        "version_5_defaults/backward",
        "version_5_defaults/forward",
        "version_6/backward",
        "version_7/backward",
    ],
)
def test_a_run_with_the_default_network_goes_on_and_gives_what_it_gave(tmp_path, name):
    run = shutil.copytree(STORED.parent / name, tmp_path / "run")
    before, samples = rf.load(run), np.load(run / "samples.npy")
    assert np.allclose(before.sample(8), samples, atol=1e-4)
    scheme = {"backward": rf.Backward(), "forward": rf.Forward()}[Path(name).name]
    after = rf.resume(run, 1, scheme=scheme)
    assert np.allclose(after.sample(8, time=before.summary["time"]), samples, atol=1e-4)
    assert after.summary["mmd2"] < before.summary["mmd2"] and after.summary["residual"] < 0.01


def test_a_diffusion_of_version_7_keeps_its_density_and_goes_on(tmp_path):
    run = shutil.copytree(STORED.with_name("version_7") / "diffusion", tmp_path / "run")
    before, samples = rf.load(run), np.load(run / "samples.npy")
    assert np.allclose(before.sample(8), samples, atol=1e-4)
    assert np.allclose(before.log_density(samples), np.load(run / "log_density.npy"), atol=1e-4)
    assert rf.resume(run, 0.2).particles.std() > before.particles.std()


@pytest.mark.parametrize(
    "name", ["version_8/noise", "version_11/noise", "version_11/maps", "version_12/noise"]
)
def test_heat_goes_on_and_has_its_density(tmp_path, name):
    run = shutil.copytree(STORED.parent / name, tmp_path / "run")
    before = rf.load(run)
    assert float(before.log_density([0.0])) == pytest.approx(-math.log(2.4 * math.pi) / 2, abs=0.1)
    after = rf.resume(run, 0.5)
    assert float(after.particles.var() - before.particles.var()) == pytest.approx(0.8, abs=0.3)
    assert after.summary["path_error"] < 0.02


def test_version_12_goes_on_to_equilibrium(tmp_path):
    """The run stopped one step after it had reached the standard normal law."""
    run = shutil.copytree(STORED.with_name("version_12") / "equilibrium", tmp_path / "run")
    summary = rf.resume(run, 100).summary
    assert summary["stop_reason"] == "converged"
    assert summary["log_z"] == pytest.approx(math.log(2 * math.pi) / 2, abs=0.02)


def test_version_8_gives_the_rows_that_it_gave(tmp_path, sample):
    run = shutil.copytree(STORED.with_name("version_8") / "rows", tmp_path / "run")
    assert sample(f"run={run}", "n=20", "out=new.csv").status == 0
    assert Path("new.csv").read_bytes() == (run / "samples.csv").read_bytes()
    assert len(rf.resume(run).sample_table(5).band.cat.categories) == 3


@pytest.mark.parametrize("name", ["backward", "particle"])
def test_version_9_goes_on_and_gives_what_it_gave(tmp_path, name):
    run = shutil.copytree(STORED.with_name("version_9") / name, tmp_path / "run")
    before = rf.load(run)
    if before.summary.get("sample_by") == "maps":
        assert np.allclose(before.sample(8), np.load(run / "samples.npy"), atol=1e-4)
    after = rf.resume(run, 40)
    assert after.metrics["mmd2"][: before.summary["steps"] + 1] == before.metrics["mmd2"]
    assert after.summary["time"] == 40 and after.summary["path_error"] > 0


@pytest.mark.parametrize("name", ["version_9_deep/line", "version_9_deep/own", "version_10/mlp"])
def test_a_deep_network_goes_on_and_gives_what_it_gave(tmp_path, name):
    run = shutil.copytree(STORED.parent / name, tmp_path / "run")
    before, samples = rf.load(run, trust=True), np.load(run / "samples.npy")
    assert before.summary["sample_by"] == "maps"
    assert np.allclose(before.sample(8), samples, atol=1e-4)
    after = rf.resume(run, 0.3, trust=True)
    assert np.allclose(after.sample(8, time=0.2), samples, atol=1e-4)
    assert after.summary["mmd2"] < before.summary["mmd2"]
