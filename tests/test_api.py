import logging
import os
import pickle
import signal
import subprocess
import sys
import warnings
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import Timer
from sklearn.datasets import load_wine

import rieszflow as rf
from rieszflow.measures import Samples
from tests import naive
from tests.naive import cloud

QUICK = rf.Backward(training={"iterations": 5})


def global_state():
    return (
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),
        torch.get_default_dtype(),
        torch.get_num_threads(),
        torch.is_grad_enabled(),
        dict(os.environ),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        logging.getLogger("lightning.pytorch").level,
        list(warnings.filters),
    )


def test_a_flow_leaves_no_trace_and_repeats(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    data = cloud(50, 3).numpy()
    first = rf.flow(data, QUICK, 10, t_end=1)
    with torch.no_grad():
        before = global_state()
        second = rf.flow(data, QUICK, 10, t_end=1)
        assert second.sample(7).shape == (7, 3)
        assert global_state() == before
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")
    assert torch.equal(first.particles, second.particles)
    assert not torch.equal(first.particles, rf.flow(data, QUICK, 10, t_end=1, seed=1).particles)


def test_the_default_dtype_changes_nothing():
    plain = rf.flow(None, QUICK, 10, t_end=0.1).particles
    torch.set_default_dtype(torch.float64)
    try:
        assert torch.allclose(rf.flow(None, QUICK, 10, t_end=0.1).particles, plain, atol=1e-6)
    finally:
        torch.set_default_dtype(torch.float32)


def test_ctrl_c_stays_a_keyboard_interrupt():
    calls = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.

    def impatient(x):
        calls.append(x)
        if len(calls) > 50:
            raise KeyboardInterrupt
        return x.square().sum(1)

    with pytest.raises(KeyboardInterrupt):
        rf.flow(
            None,
            rf.Backward(training={"iterations": 99}),
            init=cloud(5, 2),
            functional=rf.Potential(impatient),
        )
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("scheme", [rf.Backward(training={"iterations": 10}), "particle"])
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-6), (5e6, 3.0)])
@pytest.mark.usefixtures("brief_verdict")
def test_real_tables_in_any_units(scheme, shift, scale):
    table = torch.from_numpy(load_wine().data)
    result = rf.flow(shift + scale * table, scheme, 20, keep_networks=False)
    particles = (result.particles - shift) / scale
    subsets = [table[cloud(len(table), 1, seed)[:, 0].argsort()[:20]] for seed in range(31)]
    assert 3 * naive.mmd2(particles, table) < np.median([naive.mmd2(s, table) for s in subsets])


def test_forward_steps_do_not_shake_a_table_that_one_column_dominates():
    table = torch.from_numpy(load_wine().data)
    scheme = rf.Forward(training={"iterations": 3})
    result = rf.flow(table, scheme, 50, t_end=10_000, keep_networks=False)
    assert max(result.metrics["mmd2"][-5:]) < result.summary["mmd2_independent"] / 5


@pytest.mark.usefixtures("brief_verdict")
def test_particles_settle_in_tight_clumps_that_are_far_apart():
    towns = torch.cat([cloud(300, 2), cloud(700, 2, 1) + 1000])
    summary = rf.flow(towns, "particle", 20).summary
    assert summary["mmd2"] < summary["mmd2_independent"] / 3


def test_weights_share_out_the_particles():
    x = rf.flow([[0.0, 0.0], [1.0, 0.0]], "particle", 40, weights=[3, 1], t_end=6).particles
    assert (x[:, 0] < 0.5).sum() == pytest.approx(30, abs=1)


@pytest.mark.usefixtures("brief_verdict")
def test_standardising_is_undone_in_the_results():
    table = cloud(200, 3) * torch.tensor([1e4, 1e-3, 0]) + torch.tensor([0, 5, 0.1])
    result = rf.flow(Samples(points=table, standardize=True), QUICK, 50)
    for points in (result.particles, result.sample(500)):
        assert (points.std(0) / table.std(0))[:2].tolist() == pytest.approx([1, 1], abs=0.25)
        assert (points[:, 2] == table[0, 2]).all()


def test_a_diverging_flow_keeps_its_last_good_state():
    quartic = rf.Potential(lambda x: x.pow(4).sum(1))
    with pytest.raises(rf.DivergenceError, match="Drop tau") as caught:
        rf.flow(None, "particle", init=[3.0], functional=quartic, tau=1, t_end=50)
    assert caught.value.result.particles.tolist() == [[3.0]]


def test_a_large_chain_is_announced(caplog):
    def run(**options):
        first_step_only = [Timer(timedelta(seconds=0), interval="epoch")]
        return rf.flow(
            None, "backward", 2000, tau=0.05, t_end=600, callbacks=first_step_only, **options
        )

    assert "sample_by" not in run().summary and "keep_networks=true" in caplog.text
    assert run(keep_networks=True).summary["sample_by"] == "maps"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scheme": "sideways"}, "backward, forward, particle"),
        ({"tau": 0}, "tau=0"),
        ({"n_particles": 10**9}, "limit"),
        ({"init": np.zeros((5, 3))}, "dimension 3"),
        ({"weights": [1, 2]}, "4 points"),
        ({"target": np.broadcast_to(0.0, (10**9, 2))}, "limit"),
        ({"target": None, "functional": rf.Discrepancy()}, "needs a target"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(**{"target": np.eye(4, 2)} | arguments)


def test_files_on_request(tmp_path, sample, train, no_figures):
    result = rf.flow(None, QUICK, 10, t_end=0.1, output_dir=tmp_path / "run")
    assert np.array_equal(np.load("run/particles.npy"), result.particles)
    assert sample("run=run", "n=5").status == 0
    assert np.array_equal(np.load("run/samples.npy"), result.sample(5))
    assert train("resume=run", "t_end=0.15").status == 0
    with pytest.raises(rf.InputError, match="already holds"):
        rf.flow(None, QUICK, 10, output_dir="run")


def test_every_public_name_exists():
    for module in (rf, rf.exact, rf.extend, rf.measures):
        assert all(getattr(module, name) for name in module.__all__)


def test_a_constant_step_of_one_is_still_time(train):
    keys = ["scheme=particle", "n_particles=5", "tau=1", "t_end=3", "schedule=constant"]
    assert "Reached t = 3" in train(*keys, "logger=none").out


def test_a_users_scheme_may_add_to_a_built_in_memory():
    class Counting(rf.Particle):
        def pace(self, scales):
            return rf.extend.Pace(tau=0.5, t_end=1)

        def step(self, task):
            taus = [*task.memory.get("taus", []), task.tau]
            outcome = super().step(task)
            seen[:] = taus
            return replace(outcome, memory=outcome.memory | {"taus": taus})

    seen = []
    assert rf.flow(None, Counting(), 5).metrics["time"] == [0, 0.5, 1]
    assert seen == [0.5, 0.5]


def test_a_flow_of_an_array_and_its_samples_import_no_application(tmp_path):
    code = f"""
import sys, torch, rieszflow as rf
result = rf.flow(torch.randn(30, 2), n_particles=9, t_end=0.1, init=rf.measures.Uniform(),
                 output_dir={str(tmp_path)!r})
result.sample(5), result.push([[0.0, 0.0]]), rf.load({str(tmp_path)!r}).sample(5)
print([name for name in sys.modules if "rieszflow.applications" in name])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_networks_of_a_long_run_leave_memory_and_still_sample(monkeypatch):
    monkeypatch.setattr("rieszflow.runs.observers.network_keeper._MEMORY_BYTES", 50_000)
    well, start = rf.Potential(lambda x: x.square().sum(1) / 2), rf.measures.Gaussian()
    options = {"init": start, "functional": well, "tau": 0.01, "t_end": 0.2}
    result = rf.flow(None, "forward", 400, **options)
    first, last = result.sample(9, time=0), result.sample(9)
    assert torch.allclose(last, first * 0.99**20, atol=1e-4)
    assert pickle.loads(pickle.dumps(result)).sample(9).equal(last)


def test_arguments_can_be_given_in_the_order_of_the_reference():
    assert rf.Adaptive(0.02) == rf.Adaptive(tolerance=0.02)
    assert rf.Box(0, 1) == rf.Box(low=0, high=1)
    assert Samples([1.0, 3.0], [1, 3]).load(1).measure.weights.tolist() == [0.25, 0.75]
    for call in (lambda: rf.Box(0, 1, 2), lambda: rf.Box(0, low=1)):
        with pytest.raises(rf.InputError, match=r"once: \['low', 'high'\]"):
            call()


@pytest.mark.parametrize(("count", "is_named"), [(3, True), (10, False), (12, True), (500, False)])
def test_weights_that_the_particles_cannot_carry_are_named(count, is_named, caplog):
    start = rf.measures.Diracs(points=[[0], [1], [2]], weights=[0.8, 0.1, 0.1])
    rf.flow(None, "particle", count, init=start, t_end=0.01)
    assert ("cannot carry the start's weights" in caplog.text) == is_named


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.usefixtures("brief_verdict")
def test_a_range_that_is_asked_for_holds_from_any_start_and_under_any_functional(dim, caplog):
    y, downhill = cloud(50, dim), rf.Discrepancy() + rf.Potential(lambda x: 5 * x.sum(1))
    for options in ({"init": cloud(9, dim) + 9}, {"functional": downhill}):
        path = rf.flow(Samples(y, within_range=True), "particle", 9, t_end=3, **options).trajectory
        assert ((y.amin(0) <= path) & (path <= y.amax(0))).all()
    assert "100% of the start lies outside" in caplog.text
