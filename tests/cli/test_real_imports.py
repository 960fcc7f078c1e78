"""Under the programs, torch and torchmetrics are what they are anywhere else."""

import json
import os
import sys

import pytest

from tests import python_path
from tests.processes import SMALL, finish, start

CALLBACK = """
import json, os, pathlib, lightning, torch, torchmetrics

class Look(lightning.Callback):
    def on_train_start(self, trainer, module):
        hidden = torch.compiler.disable(lambda: torch.compiler.is_dynamo_compiling())
        seen = torch.compile(lambda x: x + hidden(), backend="eager")(torch.zeros(()))
        found = [seen.item(), torchmetrics.MeanMetric()(3.0).item(), os.getenv("GOMP_SPINCOUNT")]
        pathlib.Path(__file__).with_name("found.json").write_text(json.dumps(found))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Of a run in a fresh process, which SLURM calls its second task."""
    (folder := tmp_path_factory.mktemp("fresh")).joinpath("look.py").write_text(CALLBACK)
    variables = {
        k: v for k, v in os.environ.items() if k not in ("GOMP_SPINCOUNT", "KMP_BLOCKTIME")
    }
    variables |= {"PYTHONPATH": python_path.with_folder(folder), "SLURM_PROCID": "1"}
    keys = "+callbacks.look._target_=look.Look", "t_end=0.05", "logger=csv"
    printed = finish(start(*SMALL[:-1], *keys, f"hydra.run.dir={folder / 'run'}", env=variables))
    (folder / "printed.txt").write_text(printed)
    return folder


def test_a_callback_can_hide_code_from_the_compiler_and_use_a_metric(folder):
    assert json.loads((folder / "found.json").read_text()) == [0, 3, "1000"]


def test_no_import_prints_anything(folder):
    openings = {line.split()[0] for line in (folder / "printed.txt").read_text().splitlines()}
    assert openings <= {"step", "Reached", "Its", "path_error", "To", "Results"}


def test_loggers_write_whichever_task_of_slurm_this_is(folder):
    assert "energy" in (folder / "run/csv/version_0/metrics.csv").read_text()


@pytest.mark.parametrize("name", ["OMP_WAIT_POLICY", "GOMP_SPINCOUNT"])
def test_the_users_way_of_waiting_is_kept(name):
    code = (
        "import os; from rieszflow.cli.torch_import import importing_torch\n"
        "with importing_torch(): print(sorted(k for k in os.environ if 'OMP_' in k or 'KMP_' in k))"
    )
    variables = {k: v for k, v in os.environ.items() if "OMP_" not in k and "KMP_" not in k}
    process = start(code, command=[sys.executable, "-c"], env=variables | {name: "1"})
    assert finish(process).strip() == str([name])
