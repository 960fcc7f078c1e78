"""Loggers and callbacks see a run as one fit, with an epoch for each step."""

import csv
import json
import sys
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch import callbacks as known
from lightning.pytorch.loggers import Logger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import rieszflow as rf
from tests.naive import cloud
from tests.own_code import Fitted
from tests.processes import SMALL, metrics, wandb_records

pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")
SCHEME = rf.Backward(training={"iterations": 4, "first_iterations": 4})


def five_steps(**options):
    return rf.flow(None, SCHEME, 9, tau=0.05, t_end=0.25, **options)


class Memory(Logger):
    name, version = "memory", 0

    def __init__(self):
        self.rows, self.endings = [], []

    def log_metrics(self, metrics, step=None):
        self.rows.append((step, metrics))

    def log_hyperparams(self, params):
        self.config = params

    def finalize(self, status):
        self.endings.append(status)

    def curve(self, name):
        return [(step, row[name]) for step, row in self.rows if name in row]


class Talkative(LightningModule):
    def __init__(self, dim):
        super().__init__()
        self.layer = nn.Linear(2 * dim, dim)

    def forward(self, x, z):
        self.log_dict({"rows": float(len(x))})
        return self.layer(torch.cat([x, z], 1))


class Clock(Callback):
    def on_train_batch_start(self, trainer, module, *rest):
        self.log("clock", float(trainer.global_step))


def test_any_logger_gets_everything_on_axes_that_run_on():
    class Live(Clock):
        def on_train_batch_end(self, trainer, *rest):
            assert (
                trainer.logger is logger
                and logger.curve("inner/loss")[-1][0] == trainer.global_step
            )

    logger = Memory()
    result = five_steps(logger=logger, callbacks=[Live()], network=Talkative)
    assert logger.curve("energy") == [*enumerate(result.metrics["energy"])]
    assert logger.curve("clock") == [(k, k) for k in range(20)]
    assert logger.curve("rows") == [(k, 9) for k in range(20)]
    assert (logger.endings, logger.config["tau"]) == (["success"], 0.05)


def test_without_callbacks_every_tenth_loss_is_logged():
    five_steps(logger=[usual := Memory()])
    five_steps(logger=[asked := Memory()], trainer={"log_every_n_steps": 7})
    assert [step for step, _ in asked.curve("inner/loss")] == [7, 14]
    assert [step for step, _ in usual.curve("inner/loss")] == [10, 20]


def test_tensorboards_reader_finds_the_curves_of_a_resumed_run(train):
    arguments = [*SMALL[:-1], "logger=tensorboard", "training.first_iterations=10"]
    assert train(*arguments, "t_end=0.1", "hydra.run.dir=run").status == 0
    assert train("resume=run", "t_end=0.2").status == 0
    events = EventAccumulator("run/tensorboard").Reload()
    energies = [float(row["energy"]) for row in metrics("run")]
    assert [event.value for event in events.Scalars("energy")] == pytest.approx(energies)
    assert [event.step for event in events.Scalars("inner/loss")] == [10, 20, 30, 40]


def test_csv_from_a_sweep_and_from_python_resumes_without_trust(train):
    assert train("-m", *SMALL[:-1], "logger=csv", "t_end=0.1", "hydra.sweep.dir=s").status == 0
    five_steps(logger="csv", output_dir="run")
    rf.resume("run", 0.3)
    for path, steps in (("s/0/csv/version_0", "012"), ("run/csv/version_1", "6")):
        rows = csv.DictReader(Path(path, "metrics.csv").read_text().splitlines())
        assert "".join(row["step"] for row in rows if row["energy"]) == steps


@pytest.mark.parametrize("logger", ["neptune", Memory, {"_target_": "builtins.dict"}])
def test_what_is_no_logger(logger):
    with pytest.raises(rf.InputError, match="logger"):
        five_steps(logger=logger)


def test_tensorboard_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(rf.InputError, match=r"\[tensorboard\]"):
        five_steps(logger="tensorboard")


def test_wandb_gets_what_is_logged_and_an_artifact_that_samples(tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_DATA_DIR", str(tmp_path / "staged"))
    options = {"callbacks": [Clock()], "network": Talkative, "output_dir": tmp_path / "run"}
    result = five_steps(logger={"artifact": True}, **options)
    records = wandb_records(tmp_path / "run")
    rows = [
        {"".join(i.nested_key): json.loads(i.value_json) for i in r.history.item} for r in records
    ]
    assert [(r["iteration"], r["clock"], r["rows"]) for r in rows if "clock" in r] == [
        (k, k, 9) for k in range(20)
    ]
    (artifact,) = (record.artifact for record in records if record.artifact.type == "model")
    for entry in artifact.manifest.contents:
        (path := tmp_path / "download" / entry.path).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(Path(entry.local_path).read_bytes())
    assert rf.load(tmp_path / "download", network=Talkative).sample(5).equal(result.sample(5))
    with pytest.raises(rf.InputError, match="output_dir"):
        five_steps(logger={"artifact": True})


def test_a_checkpoint_for_each_step_also_after_resuming(tmp_path):
    def saver():
        return [known.ModelCheckpoint(save_top_k=-1, save_last=True, enable_version_counter=False)]

    five_steps(callbacks=saver(), output_dir=tmp_path)
    rf.resume(tmp_path, 0.3, callbacks=saver())
    folder = tmp_path / "lightning/checkpoints"
    names = [f"epoch={k}-step={4 * k + 4}.ckpt" for k in range(6)]
    assert sorted(path.name for path in folder.iterdir()) == [*names, "last.ckpt"]
    assert torch.load(folder / "last.ckpt", weights_only=True)["global_step"] == 24


@pytest.mark.parametrize("monitor", ["loss", "energy"])
def test_early_stopping_ends_the_flow(monitor):
    summary = five_steps(callbacks=[known.EarlyStopping(monitor, patience=2, min_delta=10)]).summary
    assert (summary["steps"], summary["stop_reason"]) == (3, "callback")


def test_early_stopping_leaves_a_samplers_stages_alone():
    stopper, scheme = (
        known.EarlyStopping("loss", patience=1, min_delta=99),
        rf.Generative(training={"iterations": 2}),
    )
    result = rf.flow(cloud(60, 2), scheme, 9, given=cloud(60, 1, 1), callbacks=[stopper])
    assert (result.summary["steps"], result.summary["stop_reason"]) == (2, "callback")


def test_a_timer_counts_the_whole_flow(monkeypatch):
    class Ticking(Callback):
        now = 1.0

        def on_train_batch_start(self, *arguments):
            Ticking.now += 1

    clock = SimpleNamespace(monotonic=lambda: Ticking.now)
    monkeypatch.setattr("lightning.pytorch.callbacks.timer.time", clock)
    summary = five_steps(callbacks=[Ticking(), known.Timer(timedelta(seconds=10))]).summary
    assert (summary["steps"], summary["iterations"]) == (3, 12)


@pytest.mark.parametrize(
    "callback",
    [
        known.WeightAveraging,
        known.TQDMProgressBar,
        known.RichProgressBar,
        known.ModelSummary,
        known.LearningRateMonitor,
        known.DeviceStatsMonitor,
        lambda: known.GradientAccumulationScheduler({2: 2}),
    ],
)
def test_other_common_callbacks(callback):
    assert five_steps(callbacks=[callback()]).summary["radial_error"] < 0.5


def test_a_callback_that_needs_one_model_is_refused():
    with pytest.raises(rf.InputError, match="use WeightAveraging"):
        five_steps(callbacks=[known.StochasticWeightAveraging(0.01)])


def test_a_compiled_network_trains_as_the_plain_one():
    plain = five_steps(network=(network := Fitted()))
    compiled = five_steps(network=torch.compile(network, backend="eager"))
    torch.testing.assert_close(compiled.particles, plain.particles)


@pytest.mark.parametrize("scheme", [SCHEME, rf.Generative(training={"iterations": 2})])
def test_a_network_that_was_edited_since_is_noticed(scheme, tmp_path, monkeypatch):
    rf.flow(cloud(40, 2), scheme, 9, t_end=0.2, network=Fitted, output_dir=tmp_path)
    assert rf.load(tmp_path, trust=True).sample(3).isfinite().all()
    forward = Fitted.forward
    monkeypatch.setattr(Fitted, "forward", lambda self, x, z: forward(self, 2 * x, z))
    for use in (
        lambda: rf.load(tmp_path, trust=True).sample(3),
        lambda: rf.resume(tmp_path, 9, trust=True),
    ):
        with pytest.raises(rf.InputError, match="other outputs"):
            use()
