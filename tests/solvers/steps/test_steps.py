"""The steps on their own, in a user's Trainer."""

import functools

import pytest
import torch
from lightning.pytorch import Trainer
from scipy import stats

import rieszflow as rf
from rieszflow.base.latents import Latents
from tests import naive
from tests.naive import cloud, relative_error
from tests.own_code import Fitted

TARGET = cloud(30, 2, 1) + 1
ENERGY, WELL = rf.Energy(target=TARGET), rf.Energy(rf.Potential(lambda x: x.square().sum(1) / 2))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def trained(step, **options):
    Trainer(barebones=True, accelerator="cpu", **options).fit(step)
    return step


def test_the_backward_loss_is_the_jko_objective():
    x, moved = cloud(50, 2), cloud(50, 2, 2).requires_grad_()
    loss = rf.BackwardStep(ENERGY, x, 0.1).loss(x, moved)
    truth = (moved - x).square().sum(1).mean() / (2 * 0.1) + naive.mmd2(moved, TARGET)
    assert loss.item() == pytest.approx(truth.item(), rel=1e-6)
    assert relative_error(*(torch.autograd.grad(own, moved)[0] for own in (loss, truth))) < 1e-5


def test_the_forward_loss_has_the_one_sided_difference():
    x, v = cloud(60, 2), cloud(60, 2, 3)
    x[:40], x[40:44] = x[0], TARGET[0]
    difference = float(naive.mmd2(x + 1e-8 * v, TARGET) - naive.mmd2(x, TARGET)) / 1e-8
    square = float(v.square().sum(1).mean())
    quadratic, quotient = (
        rf.ForwardStep(ENERGY, x, 0.1, objective=own).loss(x, v).item()
        for own in ("quadratic", "quotient")
    )
    assert quadratic - square / 2 == pytest.approx(difference, rel=1e-4)
    assert quotient * square**0.5 == pytest.approx(difference, rel=1e-4)


@pytest.mark.parametrize("kind", [rf.BackwardStep, rf.ForwardStep])
def test_a_plain_trainer_explodes_an_atom(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    step, trainer = kind(rf.Energy(), torch.zeros(2000, 2), tau=0.05), Trainer(max_steps=300)
    trainer.fit(step)
    x, again = step.resample(), step.resample()
    assert trainer.global_step < 100 and x.dtype == torch.float32 and not torch.equal(x, again)
    assert max(rf.exact.Explosion().radial_error(own, 0.05) for own in (x, again)) < 0.005


@pytest.mark.parametrize("network", [None, "mlp", Fitted])
@pytest.mark.parametrize(("kind", "factor"), [(rf.BackwardStep, 1 / 1.5), (rf.ForwardStep, 0.5)])
def test_a_step_in_a_well_is_the_exact_map_also_at_new_points(kind, factor, network):
    x, new = cloud(100, 2), cloud(20, 2, 1) / 2
    step = trained(kind(WELL, x, 0.5, network=network))
    bound = 1e-3 if network is None else 0.04
    assert relative_error(step.resample(), factor * x) < bound
    assert relative_error(step(new, cloud(20, 2, 2).float()).detach(), factor * new) < 2 * bound


def test_the_particles_are_the_networks_output():
    x = cloud(80, 3)
    step = trained(rf.BackwardStep(rf.Energy(target=cloud(50, 3, 1)), x, 5))
    through = step(x, torch.randn(80, 3)).detach()
    assert relative_error(through - x, step.resample() - x) < 1e-5


def test_only_the_optimiser_changes_the_weights():
    class Frozen(rf.BackwardStep):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0)

    for network in (None, "mlp"):
        step = Frozen(ENERGY, cloud(20, 2), 3, network=network)
        before = torch.nn.utils.parameters_to_vector(step.parameters())
        trained(step, max_steps=5).resample()
        assert torch.equal(torch.nn.utils.parameters_to_vector(step.parameters()), before)


@pytest.mark.parametrize(
    "optimizer",
    [
        functools.partial(torch.optim.Adam, lr=0.02),
        functools.partial(torch.optim.LBFGS, line_search_fn="strong_wolfe", max_iter=2),
    ],
)
def test_another_optimiser_trains_for_the_trainers_steps(optimizer):
    class Mine(rf.BackwardStep):
        def configure_optimizers(self):
            return optimizer(self.parameters())

    x = cloud(20, 2)
    step = trained(Mine(ENERGY, x, 3), max_steps=200)
    solved = trained(rf.BackwardStep(ENERGY, x, 3, training={"iterations": 50})).resample()
    assert len(step.losses) == 200 and relative_error(step.resample(), solved) < 0.02


def test_a_subclass_may_have_weights_of_its_own():
    class Shifted(rf.BackwardStep):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.level = torch.nn.Parameter(torch.zeros(3))

        def loss(self, x, moved):
            return super().loss(x, moved) + (self.level - 1).square().mean()

    assert torch.allclose(trained(Shifted(WELL, cloud(9, 2), 1)).level, torch.ones(3), atol=0.02)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_step_is_the_same_at_any_scale(scale):
    x = cloud(40, 2)
    usual = trained(rf.BackwardStep(ENERGY, x, 1)).resample()
    scaled = trained(rf.BackwardStep(rf.Energy(target=scale * TARGET), scale * x, scale))
    assert relative_error(scaled.resample() / scale, usual) < 1e-3


@pytest.mark.parametrize("network", [None, {"width": 256}])
def test_the_network_has_second_derivatives(network):
    step = trained(rf.BackwardStep(ENERGY, cloud(300, 2), 1, network=network), max_steps=2)
    x, z = torch.cat([step.x[:1], cloud(299, 2, 4)]).requires_grad_(), torch.zeros(300, 2)
    (slopes,) = torch.autograd.grad(step(x, z)[:, 0].sum(), x, create_graph=True)
    weights = next(step.parameters())
    of_x, of_weights = torch.autograd.grad(slopes.square().sum(), (x, weights))
    assert all(own.isfinite().all() and own.any() for own in (of_x, of_weights))


def test_mini_batches_are_unbiased():
    x = cloud(12, 2)
    step = rf.BackwardStep(ENERGY, x, 0.1, training={"batch_size": 3})
    batches = (step.transfer_batch_to_device(update, step.device, 0) for update in range(3000))
    values = [step.energy(batch.x) for batch in batches]
    assert torch.stack(values).mean() == pytest.approx(naive.mmd2(x, TARGET).item(), abs=0.015)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_each_stratified_latent_is_standard_normal(dim):
    latents = Latents(16, dim, torch.Generator().manual_seed(0))
    draws = torch.stack([latents.draw()[5] for _ in range(2000)])
    assert min(stats.kstest(column, "norm").pvalue for column in draws.T) > 0.01
    assert stats.kstest(draws.square().sum(1), stats.chi2(dim).cdf).pvalue > 0.01
    assert (torch.corrcoef(draws.T) - torch.eye(dim)).abs().max() < 0.07


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.BackwardStep(rf.Interaction(), TARGET, 1), r"give rf.Energy"),
        (lambda: rf.BackwardStep(ENERGY, TARGET, 0), "tau=0"),
        (lambda: rf.BackwardStep(ENERGY, cloud(5, 3), 1), "3 columns"),
        (lambda: rf.BackwardStep(ENERGY, TARGET / 0, 1), "x"),
        (lambda: rf.BackwardStep(ENERGY, TARGET, 1, network="unet"), "network"),
        (lambda: rf.BackwardStep(ENERGY, TARGET, 1, training={"epochs": 3}), "epochs"),
        (lambda: rf.ForwardStep(ENERGY, TARGET, 1, objective="cubic"), "objective"),
        (lambda: rf.ForwardStep(rf.Energy(kernel=rf.Riesz(0.5)), 0 * TARGET, 1), "backward"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(rf.InputError, match=message):
        call()
