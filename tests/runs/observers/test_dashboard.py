"""W&B's online path, against a server on 127.0.0.1 and with a scratch home."""

import contextlib
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import urlparse

import numpy as np
import pandas as pd
import psutil
import pytest
import wandb
import yaml
from lightning.pytorch import Callback
from lightning.pytorch.loggers import WandbLogger

import rieszflow as rf
from rieszflow.runs.observers.dashboard import Dashboard, Wandb
from rieszflow.runs.observers.metric_feed import MetricFeed
from tests.processes import ROOT, metrics, summary
from tests.wandb_server import KEY, WandbServer

FLOW = ["experiment=interaction", "scheme=particle", "n_particles=20", "t_end=0.2"]
POLLING_OFTEN = """
from wandb.wandb_agent import Agent
Agent.POLL_INTERVAL = 0.2
import wandb.__main__
"""
pytestmark = pytest.mark.usefixtures("brief_verdict")


@pytest.fixture
def home(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("WANDB_", "NETRC"))]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for probe in ("STATS", "META", "MACHINE_INFO"):  # They may ask a cloud about the machine.
        monkeypatch.setenv(f"WANDB_X_DISABLE_{probe}", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path


@pytest.fixture
def server(home, monkeypatch):
    """A server that the user has logged in to, as `wandb login --host` records it."""
    with WandbServer() as server:
        (home / ".netrc").write_text(
            f"machine {urlparse(server.url).netloc} login user password {KEY}"
        )
        (home / ".config/wandb").mkdir(parents=True)
        (home / ".config/wandb/settings").write_text(f"[default]\nbase_url = {server.url}\n")
        monkeypatch.setenv("WANDB_INIT_TIMEOUT", "3")
        yield server
        server.shutdown()


def command(*arguments, program=("-m", "wandb")):
    subprocess.run([sys.executable, *program, *map(str, arguments)], check=True, timeout=100)


def offline_parts(run_dir):
    return sorted(Path(run_dir).glob("wandb/offline-run-*"))


def assert_whole_history(server, run_dir):
    (run_id,) = server.runs
    history = server.history(run_id)
    assert [row["_step"] for row in history] == list(range(len(history)))
    logged = [row["energy"] for row in history if "energy" in row]
    assert logged == [float(row["energy"]) for row in metrics(run_dir)]


@pytest.mark.parametrize(
    ("host", "mode"),
    [
        (urlparse(wandb.Settings().base_url).netloc, "online"),
        ("api.wandb.ai", "online"),
        ("example.org", "offline"),
    ],
)
def test_the_mode_for_the_default_host(home, host, mode, monkeypatch):
    (home / ".netrc").write_text(f"machine {host} login user password {KEY}")
    monkeypatch.setenv("WANDB_SILENT", "true")  # Or the login asks that host for the user's name.
    monkeypatch.setattr(wandb, "init", lambda settings, **options: Mock(mode=settings.mode))
    with Dashboard(Wandb()) as dashboard:  # No run is started, so nothing is sent.
        dashboard.open(None, "id", {})
        assert dashboard.run.mode == mode


def test_after_login_a_sweep_arrives_grouped_with_history_and_media(server, train, monkeypatch):
    Path(".netrc").unlink()
    command("login", "--host", server.url, KEY)
    monkeypatch.setenv("WANDB_PROJECT", "mine")
    result = train("-m", *FLOW, "r=1,1.5", "hydra.sweep.dir=grid")
    assert (result.status, "Note" in result.err) == (0, False)
    for job, (run_id, run) in enumerate(server.runs.items()):
        assert (run["project"], run["groupName"], run["exit"]) == ("mine", "grid", 0)
        assert json.loads(run["config"])["r"]["value"] == summary(f"grid/{job}")["r"]
        assert json.loads(run["summary"])["status"] == "finished"
        times = [row["time"] for row in server.history(run_id) if "time" in row]
        assert times == [float(row["time"]) for row in metrics(f"grid/{job}")]
        assert Path(f"grid/{job}/flow.gif").read_bytes() in run["files"].values()
    assert len(server.runs) == 2


@pytest.mark.parametrize("allowed", [False, True])
def test_pictures_of_a_file_are_sent_only_if_that_is_allowed(server, train, allowed):
    Path("t.csv").write_text("a,b\n0,0\n1,2\n2,1\n")
    flow = ["target=file", "target.path=t.csv", "scheme=particle", "n_particles=3", "t_end=0.1"]
    assert train(*flow, *["logger.data=true"] * allowed, "hydra.run.dir=run").status == 0
    (run,) = server.runs.values()
    names = "flow.png", "flow.gif", "metrics.png"
    sent = [Path("run", name).read_bytes() in run["files"].values() for name in names]
    assert sent == [allowed, allowed, True]


@pytest.mark.usefixtures("no_figures")
class TestWithoutFigures:
    def test_an_agents_run_resumes_online_under_its_id(self, server, train, monkeypatch):
        with monkeypatch.context() as agent:
            for name, value in {"SWEEP_ID": "s", "RUN_ID": "chosen", "PROJECT": "swept"}.items():
                agent.setenv(f"WANDB_{name}", value)
            train(*FLOW, "hydra.run.dir=run")
        train("resume=run", "t_end=0.4")
        assert server.runs["chosen"]["project"] == "swept"
        assert_whole_history(server, "run")

    def test_offline_sends_nothing_until_its_parts_are_synced(self, server, train):
        command("offline")
        train(*FLOW, "hydra.run.dir=run")
        train("resume=run", "t_end=0.4")
        assert server.requests == 0
        command("online")
        command("sync", *offline_parts("run"))
        assert_whole_history(server, "run")

    def test_the_mode_overrides_wandbs_own(self, server, train, monkeypatch):
        monkeypatch.setenv("WANDB_MODE", "offline")
        train(*FLOW, "logger.mode=online", "hydra.run.dir=run")
        assert_whole_history(server, "run")

    def test_disabled_sends_and_writes_nothing(self, server, train):
        command("disabled")
        assert train(*FLOW, "hydra.run.dir=run").status == 0
        assert (server.requests, offline_parts("run")) == (0, [])

    @pytest.mark.parametrize(("key", "status"), [("b" * 40, 200), (KEY, 503), ("short", 200)])
    def test_a_refusal_goes_offline_with_a_notice(self, server, train, monkeypatch, key, status):
        monkeypatch.setenv("WANDB_API_KEY", key)
        server.status = status
        if status == 503:  # W&B tries again until its time is up.
            monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
        result = train(*FLOW, "hydra.run.dir=run")
        assert (result.status, "so it logs offline" in result.err) == (0, True)
        assert len(offline_parts("run")) == 1

    def test_a_lost_server_costs_a_bounded_wait(self, server, train, monkeypatch):
        def lose(*arguments):
            deadline = time.monotonic() + 60
            while not server.runs and time.monotonic() < deadline:
                time.sleep(0.05)
            server.shutdown()
            server.server_close()

        monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
        monkeypatch.setattr(MetricFeed, "flow_ended", lose)
        result = train(*FLOW, "hydra.run.dir=run")
        assert (result.status, summary("run")["status"]) == (0, "finished")
        assert "wandb sync" in result.err

    def test_a_crash_of_the_logger_loses_no_result(self, server, train, monkeypatch):
        def crash(*arguments):
            for child in psutil.Process().children():
                with contextlib.suppress(psutil.NoSuchProcess):
                    if "wandb-core" in "".join(child.cmdline()):
                        child.kill()

        monkeypatch.setattr(MetricFeed, "step_ended", crash)
        result = train(*FLOW, "hydra.run.dir=run")
        assert (result.status, summary("run")["status"]) == (0, "finished")
        assert "W&B stopped" in result.err

    @pytest.mark.parametrize("argument", ["logger.project=a/b", f"logger.tags=[{'t' * 65}]"])
    def test_names_that_wandb_refuses(self, home, train, argument):
        result = train(*FLOW, argument)
        assert (result.status, len(result.err.splitlines())) == (2, 1)
        assert result.err.startswith(f"Error: {argument.split('=')[0]}=")
        assert not list(Path().glob("outputs/*"))

    def test_the_url_is_printed_and_each_step_of_a_short_run_is_logged(self, server, train):
        result = train(
            "target=smiley", "scheme=minimize", "n_particles=50", "t_end=3000", "hydra.run.dir=run"
        )
        assert f"{server.url}/team/rieszflow/runs/{next(iter(server.runs))}" in result.err
        assert_whole_history(server, "run")

    def test_callbacks_find_lightnings_logger_and_the_callers_run_is_left_alone(self, server):
        class Look(Callback):
            def on_train_end(self, trainer, module):
                assert isinstance(trainer.logger, WandbLogger)
                trainer.logger.experiment.log({"seen": 1})

        try:
            with wandb.init(id="mine", settings=wandb.Settings(console="off")) as run:
                rf.flow(None, "backward", 9, tau=0.1, t_end=0.2, logger="wandb", callbacks=Look())
                assert wandb.run is run and server.runs["mine"]["exit"] is None
                run.log({"mine": 1})
        finally:
            wandb.teardown()
        (ours,) = server.runs.keys() - {"mine"}
        assert sum("seen" in row for row in server.history(ours)) == 2
        assert [row["mine"] for row in server.history("mine")] == [1]

    def test_a_flow_in_an_agents_trial_logs_into_the_callers_run(self, server, monkeypatch):
        for name, value in {"SWEEP_ID": "s", "RUN_ID": "trial", "PROJECT": "swept"}.items():
            monkeypatch.setenv(f"WANDB_{name}", value)
        try:
            with wandb.init(settings=wandb.Settings(console="off", disable_git=True)) as run:
                run.log({"mine": 1})
                rf.flow(None, "particle", 9, t_end=0.1, logger="wandb", output_dir="run")
                assert server.runs["trial"]["exit"] is None
                run.log({"mine": 2})
        finally:
            wandb.teardown()
        assert [row["mine"] for row in server.history("trial") if "mine" in row] == [1, 2]
        assert_whole_history(server, "run")

    @pytest.mark.parametrize("allowed", [False, True])
    def test_own_values_are_sent_only_if_that_is_allowed(self, server, allowed):
        rows = pd.DataFrame({"low": range(60), "secret_column": np.arange(60) + 70123.0})
        start = [[70123.5, 1.0], [2.0, 3.0]]
        rf.flow(rows, "generative", 9, logger={"data": allowed})
        rf.flow(None, "particle", init=start, t_end=0.1, logger={"data": allowed})
        sent = json.dumps([(run["config"], run["summary"]) for run in server.runs.values()])
        assert ("secret_column" in sent) == allowed and (allowed or "70123" not in sent)
        assert all("train_seconds" in run["summary"] for run in server.runs.values())

    def test_an_artifact_of_own_data_needs_that_too(self, home):
        with pytest.raises(rf.InputError, match=r"logger\.data=true"):
            rf.flow([0.0, 1.0], "particle", 2, logger={"artifact": True}, output_dir="run")

    def test_the_agents_usual_arguments_are_understood(self, train):
        train(*FLOW, "logger=none", "--tau=0.1", "--scheme.momentum=0.5", "hydra.run.dir=run")
        assert summary("run")["steps"] == 2


def test_the_sweep_file_runs_under_wandbs_agent(server, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), os.pathsep)  # As if activated.
    sweep = yaml.safe_load((ROOT / "conf/wandb_sweep.yaml").read_text())
    sweep["command"] += FLOW[1:]
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep))
    command("sweep", "--project=swept", "sweep.yaml")
    command("agent", "--count=1", "team/swept/grid", program=("-c", POLLING_OFTEN))
    run = server.runs["trial"]
    found = json.loads(run["summary"])
    assert (run["exit"], found["r"], found["tau"]) == (0, 0.5, 0.05)
    assert sweep["metric"]["name"] in found
