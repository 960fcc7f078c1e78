import pytest
import torch
from lightning.pytorch import LightningModule
from scipy import stats

from rieszflow.core.latents import Latents
from tests import naive
from tests.naive import cloud, relative_error
from tests.schemes.modules import TARGET, prepared


def test_the_backward_loss_is_the_jko_objective():
    x = cloud(50, 2)
    step = prepared("backward", x)
    batch = step.draw(0)
    loss = step.objective(batch, step.output(batch))
    y = x + step.reach * step.output(batch).double()
    truth = (y - x).square().sum(1).mean() / (2 * 0.1) + naive.mmd2(y, TARGET)
    assert isinstance(step, LightningModule)
    assert step.to_energy(loss.item()) == pytest.approx(truth.item(), rel=1e-5)
    ours, true = (
        torch.autograd.grad(value, step.network.weights[-1])[0] for value in (loss, truth)
    )
    assert relative_error(step.to_energy(1) * ours, true.double()) < 1e-3


def test_the_forward_derivative_is_the_one_sided_difference():
    x = cloud(60, 2)
    x[:40], x[40:44] = x[0], TARGET[0]
    step = prepared("forward", x)
    v = cloud(60, 2, 3)
    derivative = step.derivative((v / step.speed).float(), step.draw(0)) * step.speed**2
    difference = (naive.mmd2(x + 1e-8 * v, TARGET) - naive.mmd2(x, TARGET)) / 1e-8
    assert derivative.item() == pytest.approx(difference.item(), rel=1e-4)


def test_mini_batches_are_unbiased():
    x = cloud(12, 2)
    step = prepared("backward", x, batch_size=3)
    batches = (step.draw(iteration) for iteration in range(3000))
    values = [step.task.energy.share(step.cloud(x[batch.own], batch)).value for batch in batches]
    assert torch.stack(values).mean() == pytest.approx(naive.mmd2(x, TARGET).item(), abs=0.015)


def test_a_batch_of_an_explosion_gives_each_atom_its_share():
    counts = torch.tensor([1, 600, 1399])
    labels = torch.arange(3).repeat_interleave(counts)[cloud(2000, 1)[:, 0].argsort()]
    step = prepared("backward", cloud(3, 2)[labels], atoms=3)
    drawn = torch.stack([labels[step.draw(k).members].bincount() for k in range(300)])
    shares = counts * step.batch_size / 2000
    assert (drawn - shares).abs().max() < 1
    assert (drawn.double().mean(0) - shares).abs().max() < 0.1


def test_each_stratified_latent_is_standard_normal():
    latents = Latents(16, 2, torch.Generator().manual_seed(0))
    draws = torch.stack([latents.draw()[5] for _ in range(2000)])
    assert min(stats.kstest(column, "norm").pvalue for column in draws.T) > 0.01
    assert abs(torch.corrcoef(draws.T)[0, 1]) < 0.07
