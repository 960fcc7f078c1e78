"""The neural schemes with an internal energy, against closed forms and a grid solver."""

import math

import lightning
import numpy as np
import pytest
import torch
from torch.distributions import Normal

import rieszflow as rf
from tests import diffusion_cases as cases
from tests.naive import cloud

FAIR, COARSE = rf.Adaptive(tolerance=0.03), rf.Adaptive(tolerance=0.1)
LINE = rf.measures.Gaussian(mean=[0.0])


def heat(scheme="backward", **options):
    usual = {"init": LINE, "functional": rf.Entropy(), "t_end": 0.5, "schedule": COARSE}
    return rf.flow(None, scheme, **usual | options)


@pytest.fixture(scope="module")
def warmed():
    return heat(schedule=FAIR, save_at=[0.25])


def test_the_density_the_energy_and_the_velocity_are_those_of_heat(warmed):
    x = torch.linspace(-3, 3, 7).double()
    for time, variance in ((0, 1), (0.25, 1.5), (0.5, 2)):
        exact = Normal(0, variance**0.5).log_prob(x)
        assert warmed.log_density(x, time) == pytest.approx(exact, abs=0.01)
    assert warmed.velocity(x)[:, 0] == pytest.approx(x / 2, abs=0.01)
    assert warmed.summary["energy"] == pytest.approx(-math.log(4 * math.pi * math.e) / 2, abs=0.01)
    assert warmed.push(warmed.trajectory[0]) == pytest.approx(warmed.particles, abs=1e-9)


def test_noisy_particles_give_its_path_error_and_it_shows_its_density(warmed):
    assert warmed.summary["path_error"] < 0.01 and warmed.summary["kl_error"] < 1e-4
    assert "path_error is about" in warmed.report() and "The density" in warmed.report()
    ours, exact = warmed.plot_density().axes[-1].lines
    assert ours.get_ydata() == pytest.approx(exact.get_ydata(), abs=0.002)


@pytest.mark.parametrize(("scheme", "bound"), [("backward", 7e-4), ("forward", 3e-3)])
def test_ornstein_uhlenbeck(scheme, bound):
    mean, covariance = torch.tensor([1.0, -2]).double(), torch.tensor([[2, 0.6], [0.6, 0.4]])
    result, law = cases.to_gaussian(mean, covariance.double(), 0.5, scheme, schedule=FAIR)
    assert abs(cases.symmetric_kl(result, law, 5000)) < bound


def test_gaussians_merge_and_the_density_has_mass_one():
    result, law = cases.merging(torch.tensor([[-1.5], [1.5]]).double(), 0.3, schedule=FAIR)
    assert cases.symmetric_kl(result, law, 5000) < 0.003
    grid = torch.linspace(-6, 6, 1201).double()
    assert float(result.log_density(grid).exp().sum()) / 100 == pytest.approx(1, abs=1e-3)
    assert (result.push(grid[300:-300]).diff(dim=0) > 0).all()


@pytest.mark.parametrize(("energy", "m"), [(rf.Entropy(), 1), (rf.PorousMedium(2), 2)])
def test_an_atom_spreads_as_barenblatt_found(energy, m):
    result = heat(init=rf.measures.Dirac([3.0]), functional=2 * energy)
    exact = rf.exact.Barenblatt(1, m)
    assert (
        result.summary["radial_error_limit"] == exact.radial_error(result.particles - 3, 1) < 0.02
    )
    assert float(result.log_density([3.5])) == pytest.approx(exact.log_density([0.5], 1), abs=0.03)
    assert result.metrics["energy"][0] == math.inf
    with pytest.raises(rf.InputError, match="start has no density"):
        result.log_density([3.0], time=0)


def test_a_flow_in_a_well_comes_to_rest():
    result = heat(functional=rf.KL(lambda x: -2 * x.square().sum(1)), t_end=None)
    assert result.summary["stop_reason"] == "converged"
    assert float(result.particles.std()) == pytest.approx(0.5, abs=0.005)


def test_two_wells_agree_with_a_grid_solver():
    assert cases.in_wells("two", 0.1, schedule=FAIR)[1] < 0.02


def test_keller_segel_loses_its_second_moment():
    assert cases.moment_slope(cases.keller_segel(6, 0.2, schedule=COARSE)) == pytest.approx(
        -2, abs=0.1
    )


def test_the_entropy_needs_only_a_sample():
    result = heat(init=(x := cloud(2000, 2).double()))
    assert result.particles.var(0) - x.var(0) == pytest.approx([1, 1], abs=0.1)
    assert result.summary["energy"] == pytest.approx(-math.log(4 * math.pi * math.e), abs=0.1)


def test_a_small_sample_cannot_raise_log_det_without_moving():
    result = heat(init=(x := cloud(100, 1).double()), t_end=0.1, schedule=None)
    gain = result.metrics["energy"][0] - result.metrics["energy"][-1]
    assert gain == pytest.approx(math.log(1 + 0.2 / x.var()) / 2, abs=0.04)


@pytest.mark.parametrize("scheme", ["backward", "forward"])
@pytest.mark.parametrize("height", [-2, torch.inf])
def test_maps_that_leave_the_flow_stop_and_keep_what_they_had(scheme, height):
    step = rf.Potential(lambda x: x[:, 0] ** 2 / 2 + torch.where(x[:, 0] > 1, height, 0))
    start = rf.measures.Uniform([0.0], [0.99])
    with pytest.raises(rf.DivergenceError, match=r"left the flow.*scheme=particle") as caught:
        heat(scheme, functional=step + rf.Entropy(), init=start, schedule=FAIR, t_end=2)
    assert (
        caught.value.result.summary["time"] < 1 and caught.value.result.summary["path_error"] < 0.06
    )


def test_with_given_steps_the_path_error_tells_how_far_off_they_are():
    result = heat(init=rf.measures.Gaussian([0.0], 0.1), schedule=None, tau=0.5)
    true = 1 - float(result.particles.std()) / 1.01**0.5
    assert true / 2 < result.summary["path_error"] < 2 * true


def test_maps_in_two_far_wells_are_trapped():
    wells = rf.Potential(lambda x: (x[:, 0].abs() - 9) ** 2 / 2)
    start = rf.measures.Gaussian([9.0])
    summary = heat(init=start, functional=wells + rf.Entropy(), t_end=None).summary
    assert summary["stop_reason"] == "stalled" and "trapped" in summary["warnings"][0]


def test_heat_has_a_density_beyond_the_support_that_maps_give_it():
    result = heat(init=rf.measures.Uniform([0.0], [1.0]))
    assert result.log_density([*result.particles[:, 0], 7.0]).isfinite().all()


def test_a_tiny_diffusion_keeps_its_networks():
    start = rf.measures.Gaussian([0.0, 0.0], 1e-7)
    result = heat("forward", init=start, functional=1e-12 * rf.Entropy(), t_end=0.01)
    assert result.summary["sample_by"] == "maps"
    assert result.sample(5000).var(0) == pytest.approx([3e-14] * 2, rel=0.1, abs=0)


def test_a_subclass_may_have_its_own_training_step_and_hyperparameters():
    class Own(rf.BackwardStep):
        def __init__(self, *arguments, rate=1.0, **options):
            super().__init__(*arguments, **options)
            self.save_hyperparameters()

        def training_step(self, batch, batch_idx=0):
            return self.loss(batch.x, self(batch.x, batch.z))

    result = heat(rf.Backward(step=Own))
    assert float(result.particles.var()) == pytest.approx(2, rel=0.05)
    well = rf.Potential(lambda x: x.square().sum(1) / 2)
    plain = heat(rf.Backward(step=Own), functional=well, init=[1.0, 2.0], schedule=None)
    assert plain.particles[:, 0] == pytest.approx(np.array([1, 2]) * math.exp(-0.5), rel=0.01)


def test_a_subclass_may_reorder_its_batch():
    class Reversed(rf.BackwardStep):
        def training_step(self, batch, batch_idx=0):
            return self.loss(x := batch.x.flip(0), self(x, batch.z.flip(0)))

    well = rf.Potential(lambda x: x.square().sum(1) / 2)
    result = heat(rf.Backward(step=Reversed), functional=well, init=[1.0, 2.0], schedule=None)
    assert result.particles[:, 0] == pytest.approx(np.array([1, 2]) * math.exp(-0.5), rel=0.01)


def test_a_temperature_of_zero_is_the_flow_without_entropy():
    flows = (rf.Discrepancy() * 1, rf.Discrepancy() + 0 * rf.Entropy())
    x, y = (rf.flow(cloud(50, 2), n_particles=30, functional=f, t_end=1).particles for f in flows)
    assert torch.equal(x, y)


@pytest.mark.parametrize("kind", [rf.BackwardStep, rf.ForwardStep])
def test_a_step_by_hand_and_with_another_loss(kind):
    class Held(kind):
        def loss(self, x, plan):
            move = plan - x if kind is rf.BackwardStep else plan * self.tau**0.5
            return super().loss(x, plan) + move.square().mean() / (2 * self.tau)

    x = Normal(0, 1).icdf((torch.randperm(1000, generator=torch.manual_seed(0)) + 0.5) / 1000)
    for step_class, growth in ((kind, 0.01), (Held, 0.005)):
        step = step_class(rf.Energy(rf.Entropy()), x, tau=0.01)
        lightning.Trainer(barebones=True).fit(step)
        assert float(step.resample().std() / x.std()) - 1 == pytest.approx(growth, rel=0.1)


@pytest.mark.parametrize("scheme", ["backward", "particle"])
def test_it_resumes_to_the_same_bits(scheme, tmp_path, no_rendering, brief_verdict):
    options = {"init": rf.measures.Diracs([0, 2]), "save_at": [0.001]}
    whole = heat(scheme, t_end=0.002, **options)
    heat(scheme, t_end=0.001, output_dir=tmp_path, **options)
    assert torch.equal(rf.resume(tmp_path, t_end=0.002).particles, whole.particles)
    assert torch.equal(rf.load(tmp_path).log_density([1.0]), whole.log_density([1.0]))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (
            {"scheme": "particle", "functional": rf.PorousMedium()},
            "only rf.Entropy.*scheme=backward",
        ),
        ({"scheme": "forward", "init": rf.measures.Dirac()}, "atom.*scheme=backward"),
        ({"functional": rf.PorousMedium(), "init": cloud(200, 2)}, "density.*init=gaussian"),
        ({"functional": -rf.Entropy()}, "negative weight"),
        ({"domain": rf.Box(0, 1)}, "boundary.*scheme=particle"),
        ({"scheme": "particle", "domain": rf.Sphere(), "init": None}, "a box or a torus"),
        ({"init": rf.measures.Gaussian([0] * 40)}, "40 dimensions.*scheme=particle"),
        ({"init": rf.measures.Gaussian(std=[1, 0])}, "flat"),
        ({"network": "mlp"}, "invertible network"),
    ],
)
def test_what_cannot_work_is_refused_with_what_can(options, remedy):
    with pytest.raises(rf.InputError, match=remedy):
        heat(**options)


def test_an_energy_never_drops_its_internal_term_silently():
    energy = rf.Energy(rf.Interaction() + rf.Entropy())
    for ask in (energy, energy.velocity):
        with pytest.raises(rf.InputError, match="internal energy"):
            ask(cloud(5, 2))
    with pytest.raises(rf.InputError, match="no density"):
        rf.flow(None, "particle", 5, t_end=0.1).log_density([[0.0, 0.0]])
