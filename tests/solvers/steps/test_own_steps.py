"""A subclass of a step, and a user's own Trainer, within a flow."""

import functools
import gc
import weakref

import pytest
import torch
from lightning.pytorch import Callback, Trainer

import rieszflow as rf
from tests.naive import cloud, relative_error
from tests.own_code import Slower, Smooth, roughness
from tests.processes import assert_same_run

pytestmark = pytest.mark.usefixtures("no_figures")
X, Y = cloud(60, 2), cloud(100, 2, 1) + 1


def flow(scheme, tau=0.2, steps=5, init=X, **options):
    times = {"tau": tau, "t_end": steps * tau, "schedule": rf.Constant()}
    return rf.flow(Y, scheme, init=init, **times, **options)


class SlowerForward(rf.ForwardStep):
    def loss(self, x, velocity):
        return super().loss(x, velocity) + velocity.square().sum(1).mean() / 2


@pytest.mark.parametrize(
    ("scheme", "step", "network", "bound"),
    [
        (rf.Backward, Slower, None, 0.003),
        (rf.Forward, SlowerForward, None, 0.003),
        (rf.Backward, Slower, "mlp", 0.01),
        (rf.Forward, SlowerForward, "mlp", 0.01),
    ],
)
def test_paying_twice_for_a_move_halves_the_step(scheme, step, network, bound):
    halved = flow(scheme(), tau=0.1).particles
    assert (
        relative_error(flow(scheme(step=step), network=network).particles - X, halved - X) < bound
    )


def test_it_halves_an_explosion_too():
    result = rf.flow(None, rf.Backward(step=Slower), 500, tau=0.1, t_end=0.3)
    assert rf.exact.Explosion().radial_error(result.particles, 0.15) < 0.02


class SmoothInTrainingStep(rf.BackwardStep):
    def training_step(self, batch, batch_idx):
        penalty = roughness(batch.x, self(batch.x, batch.z)) / self.tau
        self.log("penalty", penalty)
        return super().training_step(batch, batch_idx) + penalty


@pytest.mark.parametrize("network", [None, "mlp"])
@pytest.mark.parametrize("step", [Smooth, SmoothInTrainingStep])
def test_a_penalty_on_roughness_gives_a_smoother_map(step, network):
    plain, smooth = (
        roughness(X, flow(rf.Backward(step=own), 20, 1, network=network).particles)
        for own in (None, step)
    )
    assert smooth < plain / 2


def test_a_subclass_moves_particles_that_the_energy_leaves_at_rest():
    class Pulled(rf.BackwardStep):
        def loss(self, x, moved):
            return super().loss(x, moved) - moved.sum(1).mean()

    flat = rf.Potential(lambda x: 0 * x.sum(1))
    assert relative_error(flow(rf.Backward(step=Pulled), functional=flat).particles, X + 1) < 1e-4


def test_a_subclass_from_the_command_line_resumes_to_the_same_bits(train):
    common = ["experiment=interaction", "n_particles=64", "logger=none"]
    common += ["scheme.step=tests.own_code.Slower"]
    out = train(*common, "t_end=0.1", "hydra.run.dir=run").out
    assert "leave the energy's own flow on purpose" in out and "training.iterations" not in out
    with pytest.raises(rf.InputError, match="trust=true"):
        rf.resume("run", 0.2)
    refused = train("resume=run", "t_end=0.2")
    assert (refused.status, "trust=true" in refused.err) == (2, True)
    train("resume=run", "t_end=0.2", "trust=true")
    train(*common, "t_end=0.2", "hydra.run.dir=whole")
    assert_same_run("run", "whole")
    assert rf.exact.Explosion().radial_error(rf.load("run").sample(500), 0.1) < 0.1


def test_a_step_without_a_path_is_asked_for_again(tmp_path):
    scheme = rf.Backward(step=functools.partial(Slower))
    flow(scheme, steps=2, output_dir=tmp_path)
    with pytest.raises(rf.InputError, match="scheme=…"):
        rf.resume(tmp_path, 1)
    assert torch.equal(rf.resume(tmp_path, 1, scheme=scheme).particles, flow(scheme).particles)


@pytest.mark.parametrize("step", [rf.ForwardStep, dict, "nowhere.Mine", 3])
def test_what_is_no_such_step(step):
    with pytest.raises(rf.InputError, match="step"):
        flow(rf.Backward(step=step))


class Look(Callback):
    def __init__(self):
        self.seen = []

    def on_train_start(self, trainer, module):
        self.seen.append((trainer.gradient_clip_val, trainer.current_epoch))


def test_a_partial_trainer_adds_to_the_usual_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own, flows = Look(), Look()
    trainer = functools.partial(Trainer, gradient_clip_val=1, callbacks=[own], max_steps=2)
    result = flow("backward", 5, 3, trainer=trainer, callbacks=[flows])
    assert own.seen == flows.seen == [(1, 0), (1, 1), (1, 2)]
    assert result.summary["iterations"] == 6 and not [*tmp_path.iterdir()]


def test_any_function_may_make_the_trainer_and_is_given_again(tmp_path, caplog):
    def trainer():
        return Trainer(barebones=True, max_steps=1, accelerator="cpu")

    flow("backward", 5, 2, trainer=trainer, output_dir=tmp_path)
    assert rf.resume(tmp_path, 15, trainer=trainer).summary["iterations"] == 3
    assert rf.resume(tmp_path, 20).summary["iterations"] > 4 and "not stored" in caplog.text


def test_a_trainer_serves_one_fit():
    trainer = Trainer(barebones=True, accelerator="cpu")
    with pytest.raises(rf.InputError, match=r"serves one fit.*functools.partial"):
        flow("backward", trainer=trainer)
    with pytest.raises(rf.InputError, match="a new Trainer in each call"):
        flow("backward", trainer=lambda: trainer)
    with pytest.raises(rf.InputError, match="give them there"):
        flow("backward", trainer=lambda: trainer, callbacks=[Look()])


@pytest.mark.parametrize("network", [None, {"width": 4}])
def test_finished_steps_are_freed_at_once(network):
    scheme, kept = rf.Backward(network=network, training={"iterations": 2}), []

    class Keep(Callback):
        def on_train_end(self, trainer, module):
            kept.extend(map(weakref.ref, (module, next(module.parameters()))))

    flow(scheme, steps=1)  # Imports leave garbage of their own.
    gc.disable()
    try:
        flow(scheme, callbacks=[Keep()])
        # A callback keeps the last step, through its `log`.
        assert [own() is None for own in kept[:-2]] == [True] * 8
    finally:
        gc.enable()


def test_a_scheduler_can_monitor_what_a_subclass_logs():
    rates = []

    class Watchful(rf.BackwardStep):
        def training_step(self, batch, batch_idx=0):
            self.log("mine", 1.0)
            rates.append(self.optimizers().param_groups[0]["lr"])
            return super().training_step(batch, batch_idx)

        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters(), 0.1)
            plateau = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, patience=0)
            watch = {"scheduler": plateau, "monitor": "mine", "interval": "step"}
            return {"optimizer": optimizer, "lr_scheduler": watch}

    scheme = rf.Backward(step=Watchful, training={"iterations": 4})
    rf.flow(None, scheme, init=[-1.0, 1.0], tau=0.1, t_end=0.1)
    assert rates == pytest.approx([0.1, 0.1, 0.01, 0.001])


def test_an_empty_subclass_changes_nothing():
    class Same(rf.BackwardStep):
        """It defines no method."""

    x, y = torch.linspace(-1, 1, 9), [2.0, 3.0]
    plain, same = (rf.flow(y, rf.Backward(step=step), init=x, t_end=5) for step in (None, Same))
    assert torch.equal(plain.particles, same.particles)
