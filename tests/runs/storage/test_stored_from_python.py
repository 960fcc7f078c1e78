"""One way to run: what either door stored, the other opens."""

import functools
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback

import rieszflow as rf
from tests.forked import Forked
from tests.naive import cloud
from tests.own_code import Compass, Plain, bowl
from tests.processes import SMALL, assert_same_run, finish, wandb_records

pytestmark = pytest.mark.usefixtures("no_figures", "train")
QUICK = rf.Forward(network={"width": 8}, training={"iterations": 3})
STEPS = {"tau": 0.1, "schedule": rf.Constant(), "seed": 3}


def test_a_run_from_python_logs_loads_and_resumes_through_both_doors(train, caplog):
    flow = functools.partial(rf.flow, cloud(30, 2), QUICK, 8, kernel=rf.RieszL1(), **STEPS)
    first = flow(t_end=0.2, output_dir="run", logger={"name": "mine"}, callbacks=[Callback()])
    assert next(r.run.display_name for r in wandb_records("run") if r.HasField("run")) == "mine"
    loaded = rf.load("run")
    assert (loaded.summary, loaded.metrics) == (first.summary, first.metrics)
    assert torch.equal(loaded.trajectory, first.trajectory)
    assert torch.equal(loaded.sample(4), first.sample(4))
    rf.resume("run", t_end=0.3, logger=False)
    assert "Callback was not stored" in caplog.text
    assert train("resume=run", "t_end=0.4").status == 0
    whole = flow(t_end=0.4, output_dir="whole")
    assert_same_run("run", "whole")
    assert torch.equal(rf.resume("run").sample(4), whole.sample(4))


def test_a_run_from_the_command_line_resumes_in_python(train):
    train(*SMALL, "t_end=0.1", "hydra.run.dir=run")
    Path("run/summary.json").unlink()
    assert rf.load("run").summary["status"] == "unfinished"
    rf.resume("run", 0.2)
    train(*SMALL, "t_end=0.2", "hydra.run.dir=whole")
    assert_same_run("run", "whole")


def test_a_function_that_cannot_be_stored_is_asked_for_and_checked(train):
    energy = rf.Interaction() + rf.Potential(lambda x: x.square().sum(1))
    flow = functools.partial(
        rf.flow, None, "particle", init=cloud(8, 2), functional=energy, **STEPS
    )
    flow(t_end=0.2, output_dir="run")
    with pytest.raises(rf.InputError, match=r"lambda.*functional=…"):
        rf.resume("run", 0.4, trust=True)
    assert "functional=…" in train("resume=run").err
    with pytest.raises(rf.InputError, match="had the energy"):
        rf.resume("run", 0.4, functional=rf.Interaction() + rf.Potential(lambda x: x.sum(1)))
    with pytest.raises(rf.InputError, match="keeps its scheme"):
        rf.resume("run", 0.4, functional=energy, scheme="backward")
    rf.resume("run", 0.4, functional=energy)
    flow(t_end=0.4, output_dir="whole")
    assert_same_run("run", "whole")


def test_nothing_outside_is_imported_without_trust(tmp_path):
    network, energy = functools.partial(Plain, width=4), rf.Potential(bowl)
    rf.flow(Compass(), QUICK, 8, t_end=0.1, network=network, functional=energy, output_dir="run")
    code = f"""if True:
        import sys, pytest, rieszflow as rf
        run = {str(tmp_path / "run")!r}
        for attempt in (lambda: rf.load(run).sample(2), lambda: rf.resume(run)):
            with pytest.raises(rf.InputError, match="tests.own_code.*trust"):
                attempt()
        assert "tests.own_code" not in sys.modules
        print(len(rf.load(run, trust=True).sample(2)))
    """
    assert finish(Forked("-c", code)).startswith("2\n")
    assert rf.resume("run", 0.2, trust=True).summary["time"] == 0.2


def test_a_path_through_our_modules_needs_trust_too():
    rf.flow(None, "particle", 4, t_end=0.1, functional=rf.Potential(bowl), output_dir="run")
    setup = torch.load("run/checkpoint/setup.pt")
    setup["config"]["functional"]["function"] = "rieszflow.base.files.atomic.Path"
    torch.save(setup, "run/checkpoint/setup.pt")
    with pytest.raises(rf.InputError, match="trust"):
        rf.resume("run")


def test_a_new_kind_of_data_needs_no_edit_elsewhere():
    rf.flow(Compass(), "particle", 4, t_end=1, output_dir="run")
    Path("run/angles.txt").unlink()
    result = rf.resume("run", 2)
    assert result.metrics["widest"][-1] == result.particles.max()
    assert Path("run/angles.txt").read_text() == "4 in degrees"


def test_the_data_stays_out_of_the_config():
    rf.flow([[123.25], [7.0]], "particle", init=[[456.5]], t_end=0.1, output_dir="run")
    config = Path("run/config.yaml").read_text()
    assert ("123.25" in config, "456.5" in config) == (False, False)


def test_a_run_that_names_a_module_of_an_earlier_layout_opens(tmp_path):
    """Earlier releases stored the private paths of a target and a start from Python."""
    rf.flow([[0.0], [1.0]], "backward", init=[[0.5]], t_end=0.1, output_dir=tmp_path)
    setup = torch.load(path := tmp_path / "checkpoint/setup.pt")
    setup["config"]["target"]["_target_"] = "rieszflow.tables.sources.Samples"
    setup["config"]["init"]["_target_"] = "rieszflow.tables.sources.SampleStart"
    torch.save(setup, path)
    assert len(rf.load(tmp_path).sample(2)) == 2
    assert rf.resume(tmp_path, 0.2).summary["time"] == 0.2
