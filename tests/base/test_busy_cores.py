import os
import sys
import threading
import time

import pytest
import torch

import rieszflow as rf
from rieszflow.base import busy_cores
from tests.naive import cloud

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="GNU OpenMP and /proc")


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setattr(busy_cores, "_SECONDS", 0.005)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


def load_of(cores, monkeypatch):
    monkeypatch.setattr(busy_cores, "_others_seconds", lambda _: cores * time.monotonic())


def waited_for(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.005)
    return condition()


def test_spare_threads_come_and_go_with_the_load(two_threads, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3})
    before = set(threading.enumerate())
    load_of(3, monkeypatch)
    with busy_cores.sharing_cores():
        assert waited_for(lambda: len(set(threading.enumerate()) - before) == 1 + 3)
        load_of(1, monkeypatch)
        assert waited_for(lambda: len(set(threading.enumerate()) - before) == 1)
    assert set(threading.enumerate()) <= before


def test_a_busy_machine_gives_the_same_bits(two_threads, monkeypatch):
    results = []
    for load in (0, 999):
        load_of(load, monkeypatch)
        results.append(rf.flow(cloud(900, 2), "particle", 900, t_end=2).particles)
    assert torch.equal(*results) and torch.get_num_threads() == 2


def test_a_quota_counts_unless_the_user_has_set_the_threads(two_threads, monkeypatch, caplog):
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    rf.flow(None, "particle", 5, t_end=0.05)
    assert "set OMP_NUM_THREADS=1" in caplog.text and torch.get_num_threads() == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert busy_cores.allowed_threads() == 2
