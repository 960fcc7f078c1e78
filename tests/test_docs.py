"""Runs each page's commands and examples, in order, at a small size."""

import gzip
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

import rieszflow as rf
from docs.reference import reference
from examples.learn_potential import advance, learn
from rieszflow.cli import compare
from rieszflow.cli.hydra_program import compose
from tests.processes import ROOT, SMALL

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```(sh|python|yaml)\n(.*?)```", re.S)
PROGRAM = re.compile(r"(?:python -m src\.|-m src\.|rieszflow-)(train|sample|compare) (.*)")
TINY = "n_particles=12 t_end=0.02 training.iterations=2 training.first_iterations=2 logger=none"
# Other tests start real processes, and run each experiment.
ELSEWHERE = re.compile(r"trainer=(gpu|ddp)|hydra/launcher|^experiment=\w+ *(#|$)")


@pytest.fixture
def users_files(train, tmp_path, monkeypatch):
    generator = np.random.default_rng(0)
    rows = "".join(f"{a},{b},{c}\n" for a, b, c in generator.integers(1, 99, (40, 3)))
    for name in ("cells.csv", "start.csv"):
        Path(name).write_text("area,length,count\n" + rows)
    Path("cities.csv").write_text("latitude,longitude,population\n" + rows.replace("9", "1"))
    loans = (f"{'AB'[k % 2]},2024-03-{1 + k % 28:02},{k * k}\n" for k in range(40))
    Path("loans.csv").write_text("grade,start,amount\n" + "".join(loans))
    Path("bunny.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 3\n")
    for index, name in enumerate(["digit.png", *(f"scans/{k}.png" for k in range(12))]):
        Path(name).parent.mkdir(exist_ok=True)
        Image.new("L", (6, 6), 10 * index).save(name)
    (folder := Path(".cache/rieszflow/FashionMNIST/raw")).mkdir(parents=True)
    images, labels = generator.integers(0, 255, (999, 4, 4)), np.arange(999) % 10
    for name, values in (("images-idx3", images), ("labels-idx1", labels)):
        header = bytes([0, 0, 8, values.ndim]) + np.array(values.shape, ">u4").tobytes()
        content = gzip.compress(header + values.astype(np.uint8).tobytes())
        (folder / f"train-{name}-ubyte.gz").write_bytes(content)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)


def run_command(name, line, train, sample, program):
    if "<run>" in line and not Path("outputs/<run>").exists():
        train(*SMALL, "t_end=0.3", "hydra.run.dir='outputs/<run>'")
    if "<sweep>" in line:
        train("-m", *SMALL, "t_end=0.05", "hydra.sweep.dir='outputs/<sweep>'")
    arguments = shlex.split(line, comments=True)
    if name != "train":
        return sample(*arguments) if name == "sample" else program(compare.main, *arguments)
    if "resume=" in line:
        return train(*arguments)
    kept = [a for a in arguments if not a.startswith(("n_particles=", "t_end=", "logger."))]
    if "-m" in kept:  # Its last job is enough.
        kept = [re.sub(r"=[\w.,]+,([\w.]+)$", r"=\1", a) for a in kept]
    if "sweeper=optuna" in line:
        kept += ["hydra.sweeper.n_trials=1"]
    if "target=mnist" in line:
        kept += ["target.count=12"]
    if re.search("mnist_(generate|by_class|inpaint)|image_folder", line):
        kept += ["network=conv", "network.channels=2", *["target.count=100"] * ("mnist_" in line)]
    if "experiment=comparison" in line:
        kept += ["+experiment/cases=particle_r0_5", "seed=0"]
    if re.search("porous_medium|mmd_entropy", line):
        kept += ["schedule=adaptive", "schedule.tolerance=0.5"]
    if re.search("portrait|drawing|smiley|bunny", line):
        kept += ["target.n_points=500"]
    if "experiment=sampling" in line:  # Only its end has samples.
        return train(*kept, "t_end=3", "logger=none")
    untrained = "kuramoto" in line
    return train(*kept, *(a for a in TINY.split() if not (untrained and a.startswith("training"))))


@pytest.mark.usefixtures("no_rendering", "brief_verdict")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda page: page.name
)
def test_examples(page, users_files, train, sample, program, monkeypatch):
    def small_flow(target, scheme=None, n_particles=None, flow=rf.flow, **options):
        scheme = scheme or (None if "functional" in options else "backward")
        if kind := {"backward": rf.Backward, "generative": rf.Generative}.get(str(scheme)):
            scheme = kind()
        if training := getattr(scheme, "training", None):
            brief = training.model_copy(update={"iterations": 5})
            scheme = scheme.model_copy(update={"training": brief})
        return flow(target, scheme, 12, **{"t_end": 3 if scheme == "minimize" else 0.2} | options)

    monkeypatch.setattr(rf, "flow", small_flow)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if file := re.match(r"# (\S+\.(?:py|yaml))\n", code):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code[file.end() :])
        elif language == "python":
            exec(code, names)
        for name, line in PROGRAM.findall(code.replace("\\\n", " ")):
            if ELSEWHERE.search(line):
                assert compose(
                    name, [a for a in shlex.split(line, True) if "=" in a and "," not in a]
                )
            else:
                result = run_command(name, line, train, sample, program)
                assert result.status == 0, (line, result.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / file if file else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_residual_network_beats_an_independent_sample(tmp_path, monkeypatch):
    blocks = BLOCK.findall((ROOT / "docs/training.md").read_text())
    (tmp_path / "residual.py").write_text(blocks[0][1])
    monkeypatch.syspath_prepend(tmp_path)
    exec(blocks[1][1], names := {})
    summary = names["result"].summary
    assert summary["mmd2"] < summary["mmd2_independent"] / 5


def test_the_api_reference_is_up_to_date():
    assert (ROOT / "docs/api.md").read_text("utf-8") == reference(), "run `make reference`"


def test_the_slurm_example_asks_for_a_gpu_and_for_time():
    (example,) = [
        c for _, c in BLOCK.findall((ROOT / "docs/scaling.md").read_text()) if "slurm" in c
    ]
    assert {"gpus_per_node", "timeout_min"} <= set(re.findall(r"hydra\.launcher\.(\w+)", example))


def test_the_example_learns_a_force():
    torch.manual_seed(0)
    starts = torch.randn(2, 2000, 1)
    energy = learn([starts[0], starts[1] * np.exp(-0.5) + 1], updates=100, batch=256)
    moved = advance(energy, starts[0], 0).detach()
    assert (moved - (starts[0] * np.exp(-0.5) + 1)).square().mean().sqrt() < 0.1
