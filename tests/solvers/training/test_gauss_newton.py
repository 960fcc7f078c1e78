"""The deep network under its default optimiser."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from torch import nn

import rieszflow as rf
from rieszflow.measures import Dirac, Diracs, ImageSet, Smiley
from rieszflow.solvers.networks.layers import inverse_gram
from tests.naive import cloud, relative_error
from tests.own_code import Fitted, Plain

pytestmark = [
    pytest.mark.usefixtures("brief_verdict", "no_figures"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
QUARTIC = rf.Energy(rf.Potential(lambda x: x.pow(4).sum(1) / 4))
X = cloud(300, 2).tanh()


def trained(step):
    Trainer(barebones=True, accelerator="cpu").fit(step)
    return step


def error(step):
    """Each coordinate of the minimiser solves y + τy³ = x."""
    y = X.clone()
    for _ in range(50):
        y -= (y + step.tau * y**3 - X) / (1 + 3 * step.tau * y**2)
    return relative_error(step.resample() - X, y - X)


@pytest.mark.parametrize("shape", [(50, 6), (6, 50)])
def test_a_block_is_the_pseudoinverse_of_the_gram_matrix(shape):
    root = inverse_gram((rows := cloud(*shape)).float(), 1e-6)
    assert relative_error(root @ root.T, torch.linalg.pinv(rows.T @ rows / len(rows), 1e-9)) < 1e-3


@pytest.mark.parametrize(
    ("scheme", "dim", "r", "bound"),
    [
        ("backward", 2, 0.5, 0.004),
        ("backward", 2, 1.5, 0.004),
        ("backward", 3, 1, 0.005),
        ("forward", 2, 1, 0.004),
        ("forward", 10, 1, 0.005),
    ],
)
def test_an_atom_explodes_in_tens_of_updates(scheme, dim, r, bound):
    energy, scheme = rf.Energy(kernel=rf.Riesz(r)), getattr(rf, scheme.title())(network="mlp")
    state = rf.StepController(energy, torch.zeros(2000, dim), scheme, tau=0.05, t_end=0.6).run()
    exact, scale = rf.exact.Explosion(dim, r), float(rf.exact.jko_scales([0.05] * 12, r)[-1])
    assert exact.radial_error(state.particles, scale) < bound and state.iterations < 120
    innermost = state.particles.norm(dim=1).sort().values[9] / scale  # No hole.
    assert innermost < 1.25 * exact.radial_quantiles([0.005])


def test_the_hidden_layers_and_the_updates_each_earn_their_part():
    class Frozen(rf.BackwardStep):
        def configure_optimizers(self):
            self.network.module.hidden.requires_grad_(False)
            return super().configure_optimizers()

    steps = [kind(QUARTIC, X, 3, {"width": 8}) for kind in (rf.BackwardStep, Frozen)]
    untrained, before = error(steps[0]), steps[1].network.module.hidden[0].weight.clone()
    full, frozen = (error(trained(step)) for step in steps)
    assert full < frozen / 2 and frozen < untrained
    assert steps[1].network.module.hidden[0].weight.equal(before)


def test_the_smiley_ends_far_below_an_independent_sample():
    found = rf.flow(Smiley(n_points=2000), "backward", 300, init=Diracs(), network="mlp", t_end=100)
    assert found.summary["mmd2"] < 0.08 * found.summary["mmd2_independent"]
    assert found.summary["path_error"] < 0.03 and "the paper's deep network" in repr(found)


def test_it_forms_an_atom_on_the_line():
    flow = {"init": Dirac(center=-1), "tau": 0.05, "t_end": 1, "network": "mlp"}
    summary = rf.flow([0.0], "backward", 400, **flow).summary
    assert summary["w2_error"] < 0.02 and summary["atom_mass"] == pytest.approx(0.5, abs=0.05)


class Odd(nn.Module):
    """With no named output layer, no bias, a norm, an activation in place, and an unused layer."""

    def __init__(self):
        super().__init__()
        first = nn.Linear(2, 32), nn.LayerNorm(32), nn.SiLU(inplace=True)
        self.layers = nn.Sequential(*first, nn.Linear(32, 32), nn.SiLU(inplace=True))
        self.last, self.unused = nn.Linear(32, 2, bias=False), nn.Linear(3, 3)

    def forward(self, x, z):
        return self.last(self.layers(x))


class Squashed(Odd):
    def forward(self, x, z):
        return 9 * super().forward(x, z).tanh()


@pytest.mark.parametrize("network", [Fitted, Odd, Squashed])
def test_a_users_linear_layers_get_it_too(network):
    step = trained(rf.BackwardStep(QUARTIC, X, 3, network))
    assert len(step.losses) <= 50 and error(step) < 0.06


class Noisy(rf.BackwardStep):
    def loss(self, x, moved):
        return super().loss(x, moved + 0.01 * torch.tensor(np.random.default_rng().normal()))


@pytest.mark.parametrize(("kind", "network"), [(Noisy, "mlp"), (rf.BackwardStep, Plain)])
def test_a_random_loss_gets_adam(kind, network):
    step = trained(kind(QUARTIC, X, 3, network))
    assert type(step.trainer.optimizers[0]) is torch.optim.Adam and len(step.losses) == 100


def test_it_resumes_to_the_same_bits(tmp_path):
    flow = {"init": Diracs(), "tau": 0.1, "network": "mlp"}
    rf.flow(X, "backward", 150, t_end=0.3, output_dir=tmp_path, **flow)
    whole = rf.flow(X, "backward", 150, t_end=0.5, **flow)
    assert rf.resume(tmp_path, 0.5).particles.equal(whole.particles)


@pytest.mark.parametrize(
    ("target", "count", "name"),
    [
        (ImageSet(count=5), 128, "mlp"),
        (ImageSet(count=5), 129, "local"),
        (cloud(5, 784), 9, "local"),
    ],
)
def test_auto_is_deep_for_few_images(target, count, name):
    result = rf.flow(target, "backward", count, tau=0.1, t_end=0.1, keep_networks=False)
    assert result.summary["network"] == name and f"network={name}" in repr(result)


def test_local_features_refuse_adams_keys():
    with pytest.raises(rf.InputError, match="network=mlp"):
        rf.flow(None, rf.Backward(network="local", training={"learning_rate": 0.1}), 9)
