import csv
import itertools
import json
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from rieszflow.cli.hydra_program import CONF
from rieszflow.runs.storage.history import read_metrics
from tests.forked import Forked
from tests.processes import ROOT, SMALL, finish, metrics, summary, wandb_records

SAMPLERS = {"mnist_generate", "mnist_by_class", "mnist_inpaint"}
DIFFUSIONS = ("fokker_planck", "porous_medium", "keller_segel")
OTHERS = {*SAMPLERS, *DIFFUSIONS, "comparison", "kuramoto", "sampling"}
EXPERIMENTS = sorted({path.stem for path in (CONF / "experiment").glob("*.yaml")} - OTHERS)
ONE_STEP = ["n_particles=16", "t_end=0.01", "training.iterations=2", "training.first_iterations=2"]
pytestmark = pytest.mark.usefixtures("brief_verdict")


def test_a_run_writes_its_files_quietly_and_logs_to_wandb(tmp_path):
    run = tmp_path / "run"
    quick = ["n_particles=50", "target.n_points=200", "t_end=0.5", "training.iterations=10"]
    printed = finish(Forked("-m", "src.train", *quick, f"hydra.run.dir={run}"))
    openings = [line.split()[0] for line in printed.splitlines() if not line.startswith("step ")]
    assert openings[:4] == ["Reached", "Its", "Its", "path_error"] and "(network=local)" in printed
    assert openings[-1] == "Results" and len(openings) <= 6

    trajectory, result, rows = np.load(run / "trajectory.npz"), summary(run), metrics(run)
    assert trajectory["times"][[0, -1]].tolist() == [0, 0.5]
    assert np.array_equal(trajectory["particles"][-1], np.load(run / "particles.npy"))
    assert np.unique(trajectory["particles"][0], axis=0).tolist() == [[-1, 0], [1, 0]]
    assert np.load(run / "target.npy").shape == (200, 2)
    errors = ["path_error", "path_error_steps", "path_error_network", "residual", "rejected_steps"]
    assert list(rows[0]) == ["step", "time", "tau", "energy", "mmd2", *errors]
    assert (result["status"], result["steps"]) == ("finished", len(rows) - 1)
    assert result["iterations"] == 40 + 10 * (result["steps"] - 1)
    assert Image.open(run / "flow.gif").n_frames == len(rows)

    records = wandb_records(run)
    logged = [
        {
            item.key or item.nested_key[0]: json.loads(item.value_json)
            for item in record.history.item
        }
        for record in records
    ]
    assert [row["mmd2"] for row in logged if "mmd2" in row] == [float(row["mmd2"]) for row in rows]
    assert {"inner/loss", "flow", "curves", "animation"} <= {key for row in logged for key in row}
    assert ("mmd2", "time") in {
        (record.metric.name, record.metric.step_metric) for record in records
    }
    assert {"r", "tau", "scheme"} <= {
        item.key for record in records for item in record.run.config.update
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("r=2", "r=2 is not allowed: choose a number with 0 < r < 2"),
        ("tau=0", "tau=0 is not allowed"),
        ("tau=soon", "tau='soon'"),
        ("t_end=inf", "t_end"),
        ("tua=1", "Did you mean tau?"),
        ("+tua=1", "Did you mean tau?"),
        ("network.widht=3", "network.width"),
        ("network.depth=0", "network.depth=0"),
        ("scheme=backwrd", "backward, forward, generative, minimize, particle"),
        ("scheme=particle scheme.momentum=1", "less than 1"),
        ("target.path=a.csv", "target=file"),
        ("target=file", "target.path is required"),
        ("target=mnist init=diracs", "dimension 784"),
        ("dim=3", "dimension 2"),
        ("target=diracs target.weights=[1]", "2 points"),
        ("r=0.5,1", "-m"),
        ("r=[", "cannot be read"),
        ("r=0.5 sums.method=sliced", "r=1"),
        ("scheme=forward r=0.5", "scheme=backward"),
        ("n_particles=1000000000", "limit"),
        ("network.width=10000000", "lower network.width"),
        ("training.optimizer=eve", "adamw"),
        ("trainer.precision=8", "bf16-mixed"),
        ("+network._target_=os.getcwd", "torch.nn.Module"),
        ("scheme._target_=os.getcwd", "scheme._target_"),
        ("resume=nowhere", "nowhere"),
    ],
)
def test_refusals_are_one_line_and_leave_nothing(train, arguments, message):
    is_logged = arguments == "dim=3"  # One that comes after W&B's process has started.
    result = train(*arguments.split(), *["logger=none"] * (not is_logged))
    assert result.status == 2
    assert message in result.err
    assert len(result.err.splitlines()) == 1
    assert not list(Path().glob("outputs/*"))


@pytest.mark.parametrize(("argument", "absent"), [("--help", "torch"), ("r=2", "lightning")])
def test_quick_answers_import_little(argument, absent, tmp_path):
    command = [sys.executable, "-X", "importtime", ROOT / "src/train.py", argument]
    imported = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    modules = {line.split("|")[-1].strip() for line in imported.splitlines()}
    assert "hydra" in modules
    assert absent not in modules


SCHEMES = ("backward", "forward", "particle")
BY_SCHEME = ("interaction", "branching", "drawing", "mnist")


@pytest.mark.parametrize(
    ("experiment", "recipe", "scheme"),
    [
        # These have keys that depend on the scheme. The others meet one scheme in each recipe.
        *itertools.product(BY_SCHEME, ["paper"], SCHEMES[1:]),
        *zip(EXPERIMENTS, itertools.repeat("paper"), itertools.repeat("backward")),
        *zip(EXPERIMENTS[::2], itertools.repeat("fast"), itertools.cycle(SCHEMES)),
    ],
)
def test_every_experiment_takes_a_step(train, no_figures, experiment, recipe, scheme):
    choices = [f"experiment={experiment}", f"recipe={recipe}", f"scheme={scheme}", "logger=none"]
    result = train(*choices, *ONE_STEP, "keep_networks=false", "hydra.run.dir=run")
    assert result.status == 0, result.err
    before, *_, after = metrics("run")
    assert after["energy"] != before["energy"]


@pytest.mark.parametrize(
    ("experiment", "headline"),
    [*zip(DIFFUSIONS, ("mmd2_limit", "radial_error_limit", "moment_error"), strict=True)],
)
def test_every_diffusion_is_measured_and_drawn(train, no_figures, experiment, headline):
    steps = ["schedule=constant", "tau=0.001", "t_end=0.002", "logger=none", "hydra.run.dir=run"]
    assert train(f"experiment={experiment}", *steps).status == 0
    bound = 0.01 if experiment == "fokker_planck" else 0.2  # A JKO step from an atom, or chance.
    assert summary("run")["headline"] == headline and summary("run")[headline] < bound
    assert Path("run/density.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("choices", "metric", "exact"),
    [
        ("experiment=sampling t_end=3", "log_z", 0),
        ("experiment=kuramoto functional.coupling=3", "order_parameter", 0.724),
    ],
)
def test_an_experiment_finds_its_equilibrium(train, no_rendering, choices, metric, exact):
    assert train(*choices.split(), "logger=none", "hydra.run.dir=run").status == 0
    assert summary("run")[metric] == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize(
    ("given", "scheme"),
    [
        ("seed=0", "particle"),
        ("scheme=backward", "backward"),
        ("training.iterations=2", "backward"),
    ],
)
def test_an_entropy_gets_noise_unless_a_network_is_asked_for(train, no_rendering, given, scheme):
    small = ["dim=3", "init=gaussian", "target=none", "n_particles=20", "tau=0.01", "t_end=0.01"]
    assert (
        train("functional=fokker_planck", given, *small, "logger=none", "hydra.run.dir=run").status
        == 0
    )
    assert summary("run")["scheme"] == scheme


@pytest.mark.parametrize("experiment", sorted(SAMPLERS))
def test_every_sampler_trains(train, no_figures, experiment):
    tiny = ["target.count=60", "network.channels=2", *ONE_STEP, "logger=none"]
    result = train(f"experiment={experiment}", *tiny, "hydra.run.dir=run")
    assert result.status == 0, result.err
    before, *_, after = read_metrics(Path("run/stages/autoencoder.csv"))
    assert after["held_out_mmd2"] != before["held_out_mmd2"]
    assert summary("run")["steps"] >= 1


def test_a_table_comes_back_in_its_own_terms(train, sample):
    values = np.random.default_rng(0).normal([500, 0], [100, 1e-3], (60, 2)).round(6)
    Path("Größe (1).csv").write_text("=1+1;$\\b$\n" + "".join(f"{a};{b}\n" for a, b in values))
    table = ["target=file", "target.path=Größe (1).csv", "target.standardize=true"]
    quick = ["n_particles=10", "training.iterations=5", "logger=none", "hydra.run.dir=run"]
    assert train(*table, "target.nearest_rows=true", *quick).status == 0
    assert sample("run=run", "n=20", "out=new.csv").status == 0

    files = ("run/particles.csv", "new.csv", "run/nearest_rows.csv")
    particles, new, nearest = (
        list(csv.reader(Path(name).read_text().splitlines())) for name in files
    )
    assert particles[0] == new[0] == ["'=1+1", "$\\b$"]
    assert np.array(particles[1:], float).std(0) == pytest.approx(values.std(0), rel=0.3)
    assert np.allclose(np.load("run/target.npy"), values)
    rows = np.array(nearest[1:], float)
    assert len(set(rows[:, 0])) == 10
    assert np.array_equal(rows[:, 1:], values[rows[:, 0].astype(int) - 2])
    assert "overwrite=true" in sample("run=run", "out=new.csv").err
    too_late = sample("run=run", "time=1e9").err
    assert too_late.startswith("Error: time=1e+09 is not allowed")
    assert "runs from 0" in too_late


def test_a_start_from_a_file_is_matched_by_column_name(train, no_figures):
    Path("target.csv").write_text("a,b\n0,10\n1,11\n")
    Path("start.csv").write_text("b,a\n12,2\n13,3\n14,4\n")
    files = ["target=file", "target.path=target.csv", "init=file", "init.path=start.csv"]
    train(*files, "scheme=particle", "t_end=0.1", "logger=none", "hydra.run.dir=run")
    assert np.load("run/trajectory.npz")["particles"][0].tolist() == [[2, 12], [3, 13], [4, 14]]


def test_a_stippling_is_upright(train, no_figures):
    grey = np.full((20, 40), 255, np.uint8)
    grey[:10, :10] = 0
    Image.fromarray(grey).save("corner.png")
    train(
        "target=image",
        "target.path=corner.png",
        "scheme=particle",
        "n_particles=50",
        "logger=none",
        "hydra.run.dir=run",
    )
    drawing = ElementTree.parse("run/particles.svg").getroot()
    dots = np.array(
        [[dot.get("cx"), dot.get("cy")] for dot in drawing.findall(".//{*}circle")], float
    )
    assert (drawing.get("viewBox"), len(dots)) == ("0 0 1000 500", 50)
    assert np.median(dots, 0) == pytest.approx([125, 125], abs=20)


def test_a_users_config_folder(train, no_figures):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/short.yaml").write_text(
        "# @package _global_\ndefaults:\n  - interaction\n  - _self_\nt_end: 0.1\n"
    )
    train("--config-dir", "mine", "experiment=short", *SMALL[1:], "hydra.run.dir=run")
    assert summary("run")["steps"] == 2
