import gc
import logging
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hydra.core.global_hydra import GlobalHydra

from tests import python_path
from tests.startup import sitecustomize

# Tests run two at a time, and never reach the network, whoever is logged in to W&B.
# torch reads its thread count as it is imported, which only the workers need to do.
os.environ.update(OMP_NUM_THREADS="1", WANDB_MODE="offline")
# Otherwise glibc gives each large tensor fresh pages, which the kernel must clear.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**28))
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Dozens of processes import the package.
os.environ["PYTHONPATH"] = python_path.with_folder(Path(sitecustomize.__file__).parent)


def pytest_collection_modifyitems(items):
    """The pair sums come first, so that no two ranks compile the same loops side by side.

    Then come the tests that fork, so that only the first worker starts a server for them.
    """

    def order(item):
        forks = {"Forked", "on_two_ranks"} & {*dir(getattr(item, "module", None))}
        return item.path.parent.name != "pairsums", not forks

    items.sort(key=order)
    gc.freeze()  # What has been imported by now stays to the end.
    gc.set_threshold(20_000)  # And what is imported later need not be searched again and again.


@pytest.fixture(autouse=True)
def no_wait_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture
def program(tmp_path, monkeypatch, capsys):
    """Calls a program's `main` in this process, in a temporary folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    monkeypatch.setattr(logging.root, "handlers", [*logging.root.handlers])  # Hydra adds its own.

    def call(main, *arguments):
        GlobalHydra.instance().clear()
        monkeypatch.setattr(sys, "argv", ["rieszflow", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return call


@pytest.fixture
def train(program):
    from rieszflow.cli.train import main

    return lambda *arguments: program(main, *arguments)


@pytest.fixture
def whole(train, tmp_path_factory):
    """The folder of a run that nothing has stopped, which tests share."""

    def run(arguments):
        folder = tmp_path_factory.getbasetemp() / f"whole{hash(tuple(arguments))}"
        if not folder.exists():
            assert train(*arguments, f"hydra.run.dir={folder}").status == 0
        return folder

    return run


@pytest.fixture
def sample(program):
    from rieszflow.cli.sample import main

    return lambda *arguments: program(main, *arguments)


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of other things: the figures take longer than a small flow."""
    for name in ("snapshots.write_snapshots", "snapshots.write_animation", "curves.write_curves"):
        monkeypatch.setattr(f"rieszflow.figures.{name}", lambda *arguments: None)


@pytest.fixture
def no_rendering(no_figures, monkeypatch):
    """Nor are the figures of samples and of sweeps turned into pixels."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **options: None)


@pytest.fixture
def brief_verdict(monkeypatch):
    """For tests that ignore how a run judges itself, which takes longer than a small flow."""
    monkeypatch.setattr("rieszflow.solvers.flow.path_error._FREE_SECONDS", 0.01)
    monkeypatch.setattr("rieszflow.runs.judgement._SUBSETS", 3)
    monkeypatch.setattr("rieszflow.applications.samplers.two_sample._TREES", 3)
    monkeypatch.setattr("rieszflow.solvers.noise.fitted_density._SIZES", (1, 4))


@pytest.fixture
def unoptimised_keops(monkeypatch):
    """Its compiler otherwise spends most of its time on the bindings to Python."""
    from pykeops.config import pykeops_base as config

    monkeypatch.setattr(config, "cpp_flags", f"{config.get_cpp_flags()} -O0 -fno-lto")
