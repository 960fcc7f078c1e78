"""A damaged file is named, or makes no difference. Advice after a failed write is true."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import rieszflow as rf
from tests.processes import SMALL, assert_same_run

pytestmark = pytest.mark.usefixtures("no_rendering", "brief_verdict")
STEPS = {"tau": 0.1, "schedule": rf.Constant()}


@pytest.fixture
def run(tmp_path):
    scheme = rf.Backward(network={"width": 4}, training={"iterations": 2})
    rf.flow(
        [[0.0], [1.0]], scheme, 8, init=[[0.3]], t_end=0.2, output_dir=tmp_path / "run", **STEPS
    )
    return tmp_path / "run"


def damaged(content, dice):
    place, bytes_ = dice.integers(len(content)), bytearray(content)
    match dice.integers(3):
        case 0:
            bytes_[place] ^= 1 << dice.integers(8)
        case 1:
            bytes_[place : place + 64] = bytes(len(bytes_[place : place + 64]))
        case _:
            del bytes_[place:]
    return bytes_


def test_damage_at_200_places_is_named_or_harmless(run, tmp_path, caplog):
    def resumed():
        shutil.rmtree(copy := tmp_path / "copy", ignore_errors=True)
        result = rf.resume(shutil.copytree(run, copy), 0.3)
        return torch.cat([result.particles, result.sample(5)])

    actions = resumed, lambda: rf.load(run).sample(5)
    right, dice, named = [action() for action in actions], np.random.default_rng(0), 0
    files = sorted((run / "checkpoint").rglob("*.pt"))
    for trial in range(200):
        content = (path := dice.choice(files)).read_bytes()
        path.write_bytes(damaged(content, dice))
        try:
            assert torch.equal(actions[trial % 2](), right[trial % 2])
        except rf.InputError as error:
            assert f"{path.relative_to(run)} is damaged" in str(error)
            assert path.parent.name != "snapshots"
            named += 1
        path.write_bytes(content)
    assert named > 80 and "is damaged, so the snapshot at time" in caplog.text


def test_a_bad_network_is_noticed_before_any_training(run, monkeypatch):
    (run / "checkpoint/networks/0000001.pt").unlink()
    monkeypatch.setattr(rf.Backward, "step", None)
    with pytest.raises(rf.InputError, match=r"0000001\.pt is missing"):
        rf.resume(run, 0.3)


def test_checksums_are_written_whatever_torch_is_told(tmp_path, request):
    torch.serialization.set_crc32_options(False)
    request.addfinalizer(lambda: torch.serialization.set_crc32_options(True))
    first = rf.flow(None, "particle", 4, t_end=0.1, output_dir=tmp_path)
    assert torch.equal(rf.load(tmp_path).particles, first.particles)


def test_a_run_without_checksums_opens(run, request):
    right = rf.load(run).sample(5)
    torch.serialization.set_crc32_options(False)
    request.addfinalizer(lambda: torch.serialization.set_crc32_options(True))
    for path in (run / "checkpoint").rglob("*.pt"):
        torch.save(torch.load(path), path)
    assert torch.equal(rf.load(run).sample(5), right)
    assert rf.resume(run, 0.3).summary["steps"] == 3


def test_an_intact_file_with_other_content_is_not_called_damaged(run):
    torch.save({"format_version": 1}, run / "checkpoint/setup.pt")
    with pytest.raises(rf.InputError, match=r"setup\.pt is intact, but"):
        rf.load(run)


@pytest.mark.parametrize(
    ("name", "count", "saved"),
    [("measures.pt", 1, "Nothing is saved"), ("state.pt", 1, "No step"), ("state.pt", 2, "safe")],
)
def test_advice_after_a_failed_write_works(train, sample, whole, monkeypatch, name, count, saved):
    def fsync(descriptor):
        writes.extend(Path("run").rglob(f".{name}.*.partial"))
        if len(writes) >= count:
            raise OSError(errno.ENOSPC, "No space left on device")

    writes, short = [], [*SMALL, "t_end=0.1"]
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        result = train(*short, "hydra.run.dir=run")
    assert result.status == 1 and saved in result.err and f"checkpoint/{name}" in result.err
    if saved == "No step":
        assert "state.pt is missing" in sample("run=run").err
    again = ["resume=run"] if "resume=" in result.err else [*short, "hydra.run.dir=run"]
    assert train(*again).status == 0
    assert_same_run("run", whole(short))
