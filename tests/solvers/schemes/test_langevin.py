"""The entropy's default scheme, against closed forms and a grid solver."""

import math
import pickle

import pytest
import torch
from scipy.stats import kstest
from torch.distributions import Exponential, Gamma, Normal

import rieszflow as rf
from rieszflow.measures import Dirac, Gaussian, Uniform
from rieszflow.solvers.noise.fitted_density import FittedDensity
from rieszflow.solvers.noise.landscape import Landscape
from tests import diffusion_cases as cases

P, H = rf.Potential, rf.Entropy()
WELL = P(lambda x: x.square().sum(1) / 2)
NEAR = Uniform([0.5], [1.5])


def go(functional, start, t_end=None, **options):
    return rf.flow(None, init=start, functional=functional, t_end=t_end, **options)


def share(is_so):
    return float(is_so.double().mean())


def two_wells(place):
    left, right = Normal(-place, 1), Normal(place, 1)
    return rf.KL(lambda x: torch.logaddexp(left.log_prob(x) + math.log(9), right.log_prob(x))[:, 0])


def test_noise_is_the_default_unless_something_asks_for_a_network():
    def scheme(functional=H, **options):
        return go(functional, Gaussian([0.0]), 1e-3, tau=1e-3, **options).summary["scheme"]

    assert scheme() == scheme(rf.Interaction() + H) == "particle"
    assert scheme(keep_networks=True) == scheme(H + rf.PorousMedium()) == "backward"
    assert next(iter(rf.StepController(rf.Energy(H), [0.0, 1.0], t_end=1))).module is None


def test_wells_form_in_thirty_dimensions():
    x = go(P(lambda x: ((x * x - 1) ** 2).sum(1)) + H * 0.25, Gaussian([0.0] * 30, 0.5), 1)
    assert share(x.particles.abs() < 0.3) == pytest.approx(0.028, abs=0.003)


def test_a_density_that_no_mixture_fits_is_refused():
    x = torch.randn(2000, 12, generator=torch.manual_seed(0)).double()
    landscape = Landscape.of(rf.Energy(P(lambda x: ((x * x - 1) ** 2).sum(1)) + H))
    with pytest.raises(rf.InputError, match="No mixture of Gaussians fits"):
        FittedDensity(x.sign() + x / 10, landscape)


@pytest.mark.parametrize("count", [2, 20])
def test_few_particles_have_their_figure(count):
    assert go(H, Gaussian([0.0]), 0.1, n_particles=count).plot_density().axes


def test_a_subclass_of_potential_has_its_jump_too():
    class Mine(P):
        pass

    result = go(Mine(lambda x: x[:, 0] ** 2 / 2 - 2 * (x[:, 0] > 0)) + H, Gaussian([0.0]), 10)
    assert share(result.particles > 0) == pytest.approx(0.881, abs=0.025)


def test_heat_from_a_square():
    x = go(H, Uniform([0.0, 0.0], [1.0, 1.0]), 2).particles
    assert x.var(0).tolist() == pytest.approx([4 + 1 / 12] * 2, rel=0.1)


def test_a_logistic_regression_comes_to_rest_at_its_posterior():
    rng = torch.manual_seed(0)
    rows = torch.randn(40, 2, generator=rng).double()
    rows *= torch.where(torch.rand(40, generator=rng) < rows.sum(1).sigmoid(), 1, -1)[:, None]

    def log_density(w):
        return torch.nn.functional.logsigmoid(w @ rows.T.to(w)).sum(1) - w.square().sum(1) / 2

    grid = torch.cartesian_prod(*[torch.linspace(-3, 4, 100).double()] * 2)
    result = go(rf.KL(log_density), Gaussian([0.0, 0.0]))
    assert result.summary["stop_reason"] == "converged"
    assert (result.particles.mean(0) - log_density(grid).softmax(0) @ grid).abs().max() < 0.04


def test_the_fitted_density_has_no_seams():
    start = rf.measures.Diracs([[-2.0, 0.0], [2.0, 0.0]], std=0.4)
    line = torch.linspace(-3, 3, 601)[:, None] * torch.tensor([1.0, 0.0])
    density = go(WELL + H, start, 0.2).log_density(line).exp()
    assert density.diff(n=2).abs().max() < 0.002 * density.max()


def test_mass_crosses_a_barrier_in_its_time():
    result = go(two_wells(4.0), Gaussian([0.0], 1), 1000, schedule=rf.Adaptive(0.02))
    assert share(result.particles > 0) == pytest.approx(0.205, abs=0.03)


@pytest.mark.parametrize(("start", "right"), [(0.0, 0.43), (-6.0, 0.0)])
def test_a_trapped_flow_has_not_converged(start, right):
    result = go(two_wells(6.0), Gaussian([start], 1))
    assert result.summary["stop_reason"] == "stalled" and "trapped" in repr(result)
    assert share(result.particles > 0) == pytest.approx(right, abs=0.035)


@pytest.mark.parametrize(("mean", "width"), [(30, 10), (2, 1), (1000, 1)])
def test_it_stops_at_rest(mean, width):
    result = go(rf.KL(lambda x: -(((x[:, 0] - mean) / width) ** 2) / 2), Gaussian([0.0], 1))
    assert result.summary["stop_reason"] == "converged" and not result.summary["warnings"]
    assert kstest(result.particles[:, 0], "norm", (mean, width)).statistic < 0.04
    assert result.summary["energy"] == pytest.approx(-math.log(2 * math.pi * width**2) / 2, abs=0.1)


def test_a_banana_comes_to_rest_and_a_funnels_neck_fills():
    banana = rf.KL(lambda x: -(x[:, 0] ** 2) / 8 - (x[:, 1] - x[:, 0] ** 2 / 2) ** 2 / 2)
    result = go(banana, Gaussian())
    assert result.summary["stop_reason"] == "converged"
    assert result.particles.std(0) == pytest.approx([2, 3], rel=0.12)
    funnel = rf.KL(lambda x: -(x[:, 0] ** 2) / 18 - x[:, 1] ** 2 / 2 / x[:, 0].exp() - x[:, 0] / 2)
    neck = go(funnel, Gaussian(), 10).particles[:, 0]
    assert share(neck < -4) > 0.06  # At rest it is 0.09.


@pytest.mark.parametrize("options", [{}, {"tau": 0.002}])
def test_walls_reflect_exactly(options):
    result = go(
        P(lambda x: 50 * x[:, 0]) + H, Uniform([0.0], [1.0]), 0.1, domain=rf.Box(0, 1), **options
    )
    assert kstest(result.particles[:, 0], "expon", (0, 0.02)).statistic < 0.04


def test_a_cloud_that_runs_into_a_corner_has_the_mass_one(monkeypatch):
    monkeypatch.setattr("rieszflow.solvers.noise.fitted_density._SIZES", (1, 4, 9))  # For speed.
    slope, start = P(lambda x: 20 * x.sum(1)), Gaussian([0.5, 0.5], 0.08)
    result = go(slope + H, start, 0.027, domain=rf.Box(0, 1))
    nodes = (torch.arange(300) + 0.5) / 300
    mass = result.log_density(torch.cartesian_prod(nodes, nodes)).exp().mean()
    assert float(mass) == pytest.approx(1, abs=0.01)


def test_a_curved_potential_between_walls_and_heat_in_a_box():
    result = go(4 * WELL + H, Dirac([0.9]), domain=rf.Box(0, 1), n_particles=10_000)
    assert kstest(result.particles[:, 0], "truncnorm", (0, 2, 0, 0.5)).statistic < 0.02
    assert result.log_density([-0.01, 1.01]).isneginf().all()
    assert kstest(go(H, Dirac([0.1]), 1, domain=rf.Box(0, 1)).particles[:, 0], "uniform")[0] < 0.04


@pytest.mark.parametrize(
    ("log_density", "law"),
    [
        (lambda x: torch.where(x > 0, -x, -torch.inf), ("expon", ())),
        (lambda x: torch.where(x > 0, -x * x / 2, -1e10), ("halfnorm", ())),
        (lambda x: torch.where((x - 1).abs() < 1, 0.0, -torch.inf), ("uniform", (0, 2))),
        (Gamma(2.0, 1.0, validate_args=True).log_prob, ("gamma", (2,))),
        (Exponential(1.0, validate_args=True).log_prob, ("expon", ())),
    ],
)
def test_bounded_supports(log_density, law):
    x = go(rf.KL(lambda x: log_density(x[:, 0])), NEAR).particles[:, 0]
    assert x.min() > 0 and kstest(x, *law).statistic < 0.04


def test_a_jump_and_its_density():
    result = go(rf.KL(lambda x: -(x[:, 0] ** 2) / 2 + 2 * (x[:, 0] > 0)), Gaussian([0.0]), 10)
    assert share(result.particles > 0) == pytest.approx(0.88, abs=0.02)
    grid = torch.linspace(-6, 6, 2400).double()
    values = result.log_density(grid)
    exact = Normal(0, 1).log_prob(grid) + 2 * (grid > 0) - math.log((1 + math.e**2) / 2)
    assert float(((values - exact).abs() * exact.exp()).sum()) / 200 < 0.04
    assert float(values.exp().sum()) / 200 == pytest.approx(1, abs=0.005)


def test_a_small_jump_counts_also_beside_a_barrier():
    tilted = two_wells(2.0) + P(lambda x: -0.5 * (x[:, 0] < -2.0))
    x = go(tilted, Gaussian([0.0]), 30, n_particles=10_000).particles
    assert share(x < -2) == pytest.approx(
        0.45 * math.e**0.5 / (0.45 * math.e**0.5 + 0.55), abs=0.02
    )


def test_a_thin_wall_holds():
    rooms = P(lambda x: 50.0 * (x[:, 0].abs() < 0.1) + x[:, 0] ** 2 / 2)
    assert share(go(rooms + H, Uniform([-1.0], [-0.5]), 1).particles > 0) < 0.01


@pytest.mark.parametrize("t_end", [20, None])
def test_a_cold_well_has_its_width(t_end):
    x = go(WELL + 1e-8 * H, Gaussian([3.0], 0.5), t_end).particles
    assert float(x.std()) == pytest.approx(1e-4, rel=0.05)


def test_a_cold_cloud_rolls_down_a_concave_slope():
    x = go(P(lambda x: (x[:, 0] ** 2 - 1) ** 2) + 1e-12 * H, Dirac([0.1]), 0.5).particles
    assert float(x.mean()) == pytest.approx((1 + 99 * math.exp(-4)) ** -0.5, rel=0.02)


@pytest.mark.parametrize("name", cases.WELLS)
def test_wells_agree_with_a_grid_solver_on_the_way(name):
    assert cases.in_wells(name, 0.5, None, n_particles=20_000)[1] < 0.04


def test_a_potential_in_time():
    moving = P(lambda x, t: (x[:, 0] - 3 * (2 * t).sin()) ** 2 / 2 + 100 * t)
    exact = 0.6 * (math.sin(6) - 2 * math.cos(6) + 2 * math.exp(-3))
    assert float(go(moving + H, Gaussian([0.0]), 3).particles.mean()) == pytest.approx(
        exact, abs=0.07
    )


def test_the_path_error_of_given_steps_is_the_true_one_within_a_factor_of_three():
    result = go(WELL + H, Gaussian([3.0]), 1, tau=0.125, n_particles=20_000)
    true = 3 * math.exp(-1) - float(result.particles.mean())
    assert true / 3 < result.summary["path_error"] < 3 * true


def test_it_answers_what_maps_answer():
    result = go(WELL + H, Gaussian([3.0, 0.0], 0.5), 0.5, save_at=[0.2])
    for time in (0, 0.2, 0.5):
        mean = torch.tensor([3 * math.exp(-time), 0]).double()
        law = Normal(mean, (1 - 0.75 * math.exp(-2 * time)) ** 0.5)
        x = result.sample(1000, time)
        assert x.mean(0) == pytest.approx(mean, abs=0.1)
        assert (result.log_density(x, time) - law.log_prob(x).sum(1)).abs().mean() < 0.04
    exact = (x - mean) / law.variance - x
    assert (result.velocity(x) - exact).norm() < 0.05 * exact.norm()
    assert result.push(torch.zeros(500, 2)).var(0) == pytest.approx([1 - 1 / math.e] * 2, rel=0.2)
    assert len(result.plot_density().axes) == 4
    assert torch.equal(pickle.loads(pickle.dumps(result)).particles, result.particles)


def test_heat_has_a_density_far_out():
    result = go(H, Uniform([0.0], [1.0]), 2)
    assert float(result.log_density([[7.0]])) == pytest.approx(-6.8, abs=0.3)


def test_the_free_energy_of_a_gaussian_in_thirty_dimensions():
    widths = torch.logspace(-2, 2, 30).double()
    first = go(H, Gaussian([0.0] * 30, widths.tolist()), 1e-9, tau=1e-9).metrics["energy"][0]
    assert first == pytest.approx(-float(Normal(0, widths).entropy().sum()), abs=0.3)


def test_keller_segel_has_its_slope_and_blows_up():
    for chi, time in ((2, 1), (6, 0.3)):
        slope = cases.moment_slope(cases.keller_segel(chi, time, None))
        assert slope == pytest.approx(4 - chi, abs=0.1)
    with pytest.raises(rf.DivergenceError, match="blows up") as caught:
        cases.keller_segel(12, 1, None, n_particles=500, schedule=rf.Adaptive(0.05))
    assert 0.1 < caught.value.result.summary["time"] < 0.3


def test_a_cold_smiley_is_the_flow_without_entropy():
    options = {"init": rf.measures.Diracs(), "t_end": 3, "n_particles": 500}
    smiley, energy = rf.measures.Smiley(n_points=500), rf.Discrepancy() + 1e-4 * H
    cold, warm = (
        rf.flow(smiley, "particle", **options),
        rf.flow(smiley, functional=energy, **options),
    )
    assert rf.mmd2(warm.particles, cold.particles) < 2e-4


def test_only_noise_feels_a_potential_of_jumps():
    with pytest.raises(rf.InputError, match="only jumps"):
        go(P(lambda x: x[:, 0].round().long().double()), Gaussian([0.0]), 1)


@pytest.mark.parametrize("more", [H, 0 * H])
def test_a_start_without_a_finite_energy_is_refused(more):
    with pytest.raises(rf.InputError, match=r"infinite or NaN at .* of the start.*another init"):
        go(P(lambda x: x[:, 0].log()) + more, Gaussian([0.0]), 1)
