"""What a Lightning user brings: a network, callbacks, a precision, an optimiser."""

import csv
import functools
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import ModelCheckpoint
from torch import nn

import rieszflow as rf
from tests.naive import cloud, relative_error
from tests.own_code import Fitted, Plain
from tests.processes import SMALL, assert_same_run, summary

pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")
QUICK = {"iterations": 4}


class Spy(Callback):
    def __init__(self, look):
        self.look, self.seen = look, []

    def on_before_optimizer_step(self, trainer, module, optimizer):
        self.look(module, optimizer)

    def on_train_batch_end(self, trainer, module, *rest):
        self.seen.append(module.task.number)


@pytest.mark.parametrize("scheme", [rf.Backward, rf.Forward])
@pytest.mark.parametrize("network", [Plain, Fitted])
def test_an_own_network_explodes_an_atom(scheme, network):
    scheme = scheme(network=network, training={"first_iterations": 200, "iterations": 30})
    result = rf.flow(None, scheme, 500, tau=0.1, t_end=0.3)
    assert result.summary["radial_error"] < 0.06
    assert rf.exact.Explosion().radial_error(result.sample(2000), 0.3) < 0.06


@pytest.mark.parametrize("scheme", ["backward", "forward"])
def test_an_own_network_from_yaml_resumes_and_samples(train, sample, scheme):
    Path("mine/network").mkdir(parents=True)
    Path("mine/network/plain.yaml").write_text(
        "_target_: tests.own_code.Plain\nwidth: 8\nactivation:\n  _target_: torch.nn.GELU\n"
    )
    flow = ["--config-dir", "mine", *SMALL, "network=plain", f"scheme={scheme}"]
    before = torch.get_rng_state()
    assert train(*flow, "t_end=0.1", "hydra.run.dir=run").status == 0
    assert torch.equal(torch.get_rng_state(), before)
    torch.rand(1)
    train("resume=run", "t_end=0.2", "trust=true")
    train(*flow, "t_end=0.2", "hydra.run.dir=whole")
    assert_same_run("run", "whole")
    refused = sample("run=run", "n=5")
    assert (refused.status, "trust=true" in refused.err) == (2, True)
    assert sample("run=run", "n=5", "trust=true").status == 0
    assert np.array_equal(np.load("run/samples.npy"), rf.load("whole", trust=True).sample(5))


def test_an_instance_is_copied_and_asked_for_again(tmp_path):
    network = Fitted()
    weights = network.hidden.weight.clone()
    result = rf.flow(
        None,
        rf.Backward(training=QUICK),
        9,
        tau=0.05,
        t_end=0.1,
        network=network,
        output_dir=tmp_path,
    )
    assert torch.equal(network.hidden.weight, weights)
    with pytest.raises(rf.InputError, match="network=…"):
        rf.load(tmp_path, trust=True).sample(3)
    with pytest.raises(rf.InputError, match="does not fit"):
        rf.load(tmp_path, network=Plain).sample(3)
    assert torch.equal(rf.load(tmp_path, network=Fitted).sample(3), result.sample(3))
    assert rf.resume(tmp_path, 0.15, network=network).summary["steps"] == 3


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (nn.Linear(2, 2), r"must map x and z of shape \(n, 2\)"),
        (nn.Bilinear(2, 2, 5), r"returned \(3, 5\)"),
        (Fitted(3), "output_layer must be"),
        (functools.partial(Plain, depth=3), "depth"),
        (lambda: "text", "gave a str"),
        ("unet", "network"),
    ],
)
def test_a_broken_contract_is_named(network, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(None, "backward", 9, network=network)


def test_callbacks_see_each_update_and_may_end_a_step(tmp_path):
    class Impatient(Callback):
        def on_train_batch_end(self, trainer, module, outputs, batch, index):
            trainer.should_stop = index == 2

    spy, scheme = Spy(lambda *_: None), rf.Backward(training=QUICK)
    plain = rf.flow(None, scheme, 9, tau=0.05, t_end=0.1)
    assert torch.equal(
        rf.flow(None, scheme, 9, tau=0.05, t_end=0.1, callbacks=[spy]).particles, plain.particles
    )
    assert spy.seen == [1] * 16 + [2] * 4
    callbacks = [Impatient(), ModelCheckpoint(monitor="loss")]
    result = rf.flow(None, scheme, 9, tau=0.05, t_end=0.1, callbacks=callbacks, output_dir=tmp_path)
    assert result.summary["iterations"] == 6
    assert list(tmp_path.glob("lightning/**/*.ckpt"))
    with pytest.raises(rf.InputError, match="instances of"):
        rf.flow(None, scheme, 9, callbacks=[Impatient])


def test_the_callbacks_group_and_the_profiler_write_into_the_run(train):
    train(
        *SMALL,
        "t_end=0.1",
        "callbacks=learning_rate",
        "trainer.profiler=simple",
        "hydra.run.dir=run",
    )
    rows = list(csv.DictReader(Path("run/lightning/step_2/metrics.csv").read_text().splitlines()))
    assert sum(bool(row["loss"]) for row in rows) == 10
    assert "training_step" in Path("run/lightning/fit-step_2.txt").read_text()
    assert "ignores callbacks" in train(*SMALL, "scheme=particle", "callbacks=learning_rate").err


@pytest.mark.parametrize("scheme", [rf.Backward, rf.Forward])
def test_mixed_precision_is_for_the_network_alone(scheme):
    seen = set()

    class Watched(Fitted):
        def forward(self, x, z):
            seen.add((output := super().forward(x, z)).dtype)
            return output

    options = {"network": Watched, "t_end": 2, "method": "blocked"}
    data, scheme = cloud(100, 8), scheme(training={"iterations": 10})
    plain = rf.flow(data, scheme, 30, **options).summary["mmd2"]
    trainer = {"precision": "bf16-mixed", "gradient_clip_val": 10}
    assert rf.flow(data, scheme, 30, **options, trainer=trainer).summary["mmd2"] == pytest.approx(
        plain, rel=0.05
    )
    assert seen == {torch.float32, torch.bfloat16}


def test_the_optimiser_and_clipping_bound_each_update():
    weights = []

    def look(module, optimizer):
        assert (type(optimizer), optimizer.defaults["weight_decay"]) == (torch.optim.SGD, 1e-9)
        weights.append(nn.utils.parameters_to_vector(module.parameters()).detach())

    training = {"optimizer": "sgd", "optimizer_options": {"weight_decay": 1e-9}, "learning_rate": 1}
    scheme, trainer = rf.Backward(training=QUICK | training), {"gradient_clip_val": 1e-3}
    rf.flow(None, scheme, 9, tau=0.05, t_end=0.05, callbacks=[Spy(look)], trainer=trainer)
    assert 1e-4 < torch.stack(weights).diff(dim=0).norm(dim=1).max() < 1.01e-3


def test_a_resumed_run_keeps_its_precision_on_another_trainer(train):
    train(
        *SMALL,
        "t_end=0.05",
        "network=auto",
        "trainer.precision=bf16",
        "training.optimizer=torch.optim.RAdam",
        "hydra.run.dir=run",
    )
    assert train("resume=run", "t_end=0.1", "trainer=cpu", "trust=true").status == 0
    assert "bf16" in Path("run/config.yaml").read_text()
    assert summary("run")["steps"] == 2


def test_a_step_trains_until_it_is_solved():
    def updates(offset, tau):
        flow = {"init": cloud(300, 2, 1), "tau": tau, "t_end": tau}
        summary = rf.flow(cloud(200, 2) + offset, "backward", **flow).summary
        assert summary["residual"] < 0.02
        return summary["iterations"]

    assert updates(100, 1) < updates(0, 50) / 3


@pytest.mark.parametrize(
    ("options", "optimizer"),
    [
        ({}, "QuasiNewton"),
        ({"training": {"iterations": 2}}, "QuasiNewton"),
        ({"network": "local"}, "QuasiNewton"),
        ({"network": "mlp"}, "GaussNewton"),
        ({"network": {"width": 5, "depth": None}}, "GaussNewton"),
        ({"training": {"optimizer": "adam"}}, "Adam"),
        ({"training": {"optimizer": "sgd"}}, "SGD"),
        ({"training": {"learning_rate": 0.01}}, "Adam"),
        ({"training": {"batch_size": 4}}, "Adam"),
        ({"training": {"decay": False}}, "Adam"),
        ({"precision": "bf16-mixed"}, "Adam"),
    ],
)
def test_a_key_of_the_deep_network_selects_it_and_trains_all_its_weights(options, optimizer):
    trainer = {key: value for key, value in options.items() if key == "precision"}
    scheme = rf.Backward(**{key: value for key, value in options.items() if key not in trainer})

    def look(module, found):
        assert type(found).__name__ == optimizer
        trained = [p for group in found.param_groups for p in group["params"] if p.grad is not None]
        assert len(trained) == len([*module.parameters()]) == (1 if optimizer[0] == "Q" else 6)

    spy = Spy(look)
    rf.flow(None, scheme, init=cloud(9, 2), tau=0.1, t_end=0.1, trainer=trainer, callbacks=[spy])
    assert spy.seen


def test_the_residual_is_the_distance_from_the_steps_minimiser():
    """With V = Σ xₖ⁴/4, each coordinate of the minimiser solves y + τy³ = x."""
    x, quartic = cloud(300, 2), rf.Potential(lambda x: x.pow(4).sum(1) / 4)
    y = x.clone()
    for _ in range(50):
        y -= (y + 0.3 * y**3 - x) / (1 + 0.9 * y**2)
    scheme = rf.Backward(network={"width": 3}, training={"iterations": 2})
    result = rf.flow(None, scheme, init=x, functional=quartic, tau=0.3, t_end=0.3)
    true = relative_error(result.particles - x, y - x)
    assert true > 0.1 and result.summary["residual"] == pytest.approx(true, rel=0.1)


def test_callbacks_see_the_forward_steps_that_need_no_training_and_change_nothing():
    spy, line = Spy(lambda *_: None), {"init": cloud(20, 1, 1), "tau": 0.1, "t_end": 0.3}
    plain, watched = (rf.flow(cloud(50, 1), "forward", **line, callbacks=c) for c in ([], [spy]))
    assert spy.seen == [1, 2, 3] and watched.summary["iterations"] == 0
    assert torch.equal(plain.particles, watched.particles)


def test_new_samples_that_overflow_do_not_fail_the_run():
    class Wild(Fitted):
        def forward(self, x, z):
            return super().forward(x, z) + torch.where(x.abs() > 1.5, torch.inf, 0)

    start = rf.measures.Gaussian()
    result = rf.flow(None, rf.Backward(network=Wild, training=QUICK), 2, init=start, t_end=0.05)
    assert result.summary["sample_by"] == "steps" and result.sample(50).isfinite().all()
