"""Functions of the cloud, drifts and diffusivities, against scipy's solvers and closed forms."""

import math

import numpy as np
import pytest
import scipy.special
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rieszflow as rf
from rieszflow.measures import Gaussian
from tests.naive import cloud

pytestmark = pytest.mark.usefixtures("brief_verdict")
SCHEMES = ["backward", "forward", "particle"]
INPUTS, ANGLES = cloud(40, 2, 5), torch.arange(16).double() * math.pi / 16
AXES = torch.stack([ANGLES.cos(), ANGLES.sin()])
SORTED = ((cloud(300, 2, 6) * torch.tensor([2, 0.5]) + 1) @ AXES).sort(0).values


def network_loss(x):
    outputs = (INPUTS @ x[:, :2].T).tanh() @ x[:, 2] / len(x)
    return (outputs - INPUTS[:, 0].sin()).square().mean() / 2


def sliced_w2(x):
    return ((x @ AXES).sort(0).values - SORTED).square().mean() / 2


def svgd(x):
    kernel = (-torch.cdist(x, x).square() / 2).exp()
    return (kernel @ (2 - x) + x * kernel.sum(1, keepdim=True) - kernel @ x) / len(x)


def velocity_of(energy):
    return lambda x: -len(x) * torch.func.grad(energy)(x)


def solved(velocity, x, time):
    def slope(_, flat):
        return velocity(torch.from_numpy(flat).view(x.shape)).flatten().numpy()

    end = solve_ivp(slope, (0, time), x.flatten().numpy(), rtol=1e-6, atol=1e-6).y[:, -1]
    return torch.from_numpy(end).view(x.shape)


def gap(x, y):
    return float((x - y).square().sum(1).mean().sqrt())


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("functional", "velocity", "dim"),
    [
        (network_loss, velocity_of(network_loss), 3),
        (rf.CloudEnergy(sliced_w2), velocity_of(sliced_w2), 2),
        (rf.Drift(svgd), svgd, 2),
    ],
    ids=["network", "sliced", "svgd"],
)
def test_functions_of_the_cloud_follow_scipy(scheme, functional, velocity, dim):
    x = cloud(300, dim)
    result = rf.flow(None, scheme, init=x, functional=functional, t_end=4)
    assert gap(result.particles, solved(velocity, x, 4)) < 0.01
    assert result.summary["path_error"] < 0.01


@pytest.mark.parametrize("scheme", [*SCHEMES, rf.Backward(network="mlp")])
def test_a_drift_in_time_adds_to_an_energy_and_carries_other_points(scheme):
    turn = torch.tensor([[0.0, 2], [-2, 0]]).double()
    drift = rf.Drift(lambda x, t: x @ turn.to(x) + t.cos())
    x, well = cloud(100, 2), rf.Potential(lambda x: x.square().sum(1) / 4)
    result = rf.flow(None, scheme, init=x, functional=well + drift, t_end=2)

    def exact(y):
        slope = lambda t, u: (u.reshape(-1, 2) @ turn.numpy()).ravel() - u / 2 + np.cos(t)  # noqa: E731
        return torch.tensor(solve_ivp(slope, (0, 2), y.flatten(), rtol=1e-8).y[:, -1]).view(-1, 2)

    assert gap(result.particles, exact(x)) < 0.02
    assert gap(result.push(y := cloud(5, 2, 1)), exact(y)) < 0.02
    assert torch.allclose(result.velocity(y), y @ turn - y / 2 + math.cos(2), atol=1e-4)


def moments(drift, diffusivity, mean, covariance, time):
    """Van Loan's exponential, for the velocity Bx."""
    b, d = np.array(drift, float), np.array(diffusivity, float)
    block = expm(time * np.block([[-b, 2 * d], [0 * b, b.T]]))
    decay = block[len(b) :, len(b) :].T
    return decay @ mean, decay @ covariance @ decay.T + decay @ block[: len(b), len(b) :]


@pytest.mark.parametrize(
    ("scheme", "drift", "diffusivity", "std"),
    [
        (None, [[-1, 5], [-5, -0.5]], 1.0, 0.5),
        ("backward", [[-1, 2], [-2, -0.5]], 0.5, 0.5),
        ("forward", [[-1, 2], [-2, -0.5]], 0.5, 0.5),
        (None, [[0, 1], [-1, -0.5]], [0, 0.5], 0),
        (None, [[-1, 0], [0, -2]], [[1, 0.8], [0.8, 1]], 1),
    ],
)
def test_linear_drifts_have_their_moments(scheme, drift, diffusivity, std):
    b = torch.tensor(drift).double()
    energy = rf.Drift(lambda x: x @ b.T.to(x)) + rf.Entropy(diffusivity=diffusivity)
    start = Gaussian(mean=[3, 0], std=std)
    steps = {"t_end": 0.4, "schedule": rf.Adaptive(0.05)} if scheme else {"t_end": 2}
    x = rf.flow(None, scheme, 10_000, init=start, functional=energy, **steps).particles.numpy()
    d = np.array(diffusivity) if np.ndim(diffusivity) == 2 else np.eye(2) * diffusivity
    mean, covariance = moments(drift, d, [3, 0], std**2 * np.eye(2), steps["t_end"])
    widths = np.diag(covariance) ** 0.5
    assert (abs(x.mean(0) - mean) < 0.03 * widths).all()
    assert (
        abs(np.cov(x.T) - covariance) < 0.03 * np.hypot(np.outer(widths, widths), covariance)
    ).all()


def test_a_drift_keeps_a_jump_and_a_wall():
    step = rf.Potential(lambda x: (x[:, 0] > 0.5).double())
    energy = step + rf.Drift(lambda x: torch.full_like(x, 2)) + rf.Entropy()
    x = rf.flow(None, None, 10_000, functional=energy, domain=rf.Box([0], [1]), t_end=1).particles
    assert float((x > 0.5).double().mean()) == pytest.approx(0.5, abs=0.02)  # e · e⁻¹ to 1.


def test_particles_that_attract_each_other_rest_in_the_logistic_law():
    energy = rf.Entropy() - rf.Interaction()
    x = rf.flow(None, None, 5000, init=Gaussian(mean=[0]), functional=energy, t_end=40).particles
    assert float(x.std()) == pytest.approx(math.pi / 3**0.5, rel=0.025)


def test_one_species_chases_the_other():
    def chase(x):
        is_hunter = x[:, 2:] > 0
        hunters, prey = (x[rows[:, 0], :2].mean(0) for rows in (is_hunter, ~is_hunter))
        towards = torch.where(is_hunter, prey - x[:, :2], (x[:, :2] - hunters).tanh())
        return torch.cat([towards, 0 * x[:, 2:]], 1)

    labels = (torch.arange(4000) % 2).double()[:, None]
    x = torch.cat([cloud(4000, 2) / 2 - 2 * labels, labels], 1)
    energy = rf.Drift(chase) + rf.Entropy(diffusivity=[0.2, 0.2, 0])
    found, dice = rf.flow(None, init=x, functional=energy, t_end=2).particles, torch.Generator()
    for _ in range(400):
        x = x + 0.005 * chase(x)
        x[:, :2] += (2 * 0.2 * 0.005) ** 0.5 * torch.randn(4000, 2, generator=dice)
    assert torch.equal(found[:, 2], x[:, 2])
    for k in (0, 1):
        assert rf.mmd2(found[k::2], x[k::2]) < 4 * rf.mmd2(x[k::4], x[k + 2 :: 4])


def test_an_internal_energy_of_ones_own_is_the_porous_medium():
    energy = rf.InternalEnergy(lambda rho: rho**2)
    options = {"init": [0.0], "n_particles": 200, "tau": 0.1, "t_end": 0.2}
    ours, built_in = (rf.flow(None, functional=f, **options) for f in (energy, rf.PorousMedium(2)))
    assert gap(ours.particles, built_in.particles) < 0.01
    assert isinstance(rf.PorousMedium(3), rf.InternalEnergy)


class WrongGradient(rf.extend.Functional):
    def field(self, cloud, scene):
        return rf.extend.Field(cloud.points.square().sum(1).double().mean(), cloud.points)


class Sliced(rf.extend.Functional):
    def field(self, cloud, scene):
        x = cloud.points.double()
        return rf.extend.Field(sliced_w2(x), -velocity_of(sliced_w2)(x).to(cloud.points))


def through_scipy(x):
    return x.square().sum(1) + torch.from_numpy(scipy.special.erf(x.detach().numpy())).sum(1)


DRIFT, DEGENERATE = rf.Drift(lambda x: -x), rf.Entropy(diffusivity=[0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"functional": rf.Potential(through_scipy)}, "without numpy"),
        ({"functional": rf.KL(lambda x: -through_scipy(x))}, "without numpy"),
        ({"functional": lambda x: through_scipy(x).mean()}, "gradient of CloudEnergy"),
        ({"functional": rf.InternalEnergy(lambda r: r**2 + r.detach() ** 3)}, "without numpy"),
        ({"functional": WrongGradient()}, "gradient of WrongGradient"),
        ({"functional": rf.PairEnergy(lambda x, y: x[:, 0] * y[:, 1])}, "not symmetric.*Drift"),
        ({"functional": lambda x: x.sum(1)}, "use rf.Potential"),
        ({"functional": rf.Drift(lambda x: x[:, 0])}, "shaped like x"),
        ({"functional": rf.InternalEnergy(lambda rho: -(rho**2))}, "not convex"),
        ({"functional": DRIFT, "scheme": "minimize"}, "scheme=particle"),
        ({"functional": DEGENERATE, "scheme": "backward"}, "this diffusivity.*scheme=particle"),
        ({"functional": rf.CloudEnergy(torch.std) + rf.Entropy(), "scheme": "forward"}, "Cloud"),
        ({"functional": rf.Entropy(diffusivity=[1, 1, 1])}, "2 coordinates"),
        ({"functional": rf.Entropy(diffusivity=[[1, 2], [2, 1]])}, "semidefinite"),
        ({"functional": DEGENERATE + rf.Potential(lambda x: x[:, 1].sign())}, "without jumps"),
        ({"functional": DRIFT, "scheme": rf.Backward(training={"batch_size": 9})}, "batch_size"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(None, init=Gaussian(mean=[0, 0]), n_particles=200, t_end=1, **options)


def test_a_functional_always_gets_all_points_and_so_gives_no_force_elsewhere():
    x = cloud(300, 2)
    result = rf.flow(None, "particle", init=x, functional=Sliced(), t_end=1)
    assert result.sample(7).shape == (7, 2) and result.summary["path_error"] < 0.01
    for functional in (sliced_w2, rf.Drift(svgd)):
        with pytest.raises(rf.InputError, match="whole cloud"):
            rf.flow(None, "particle", init=x, functional=functional, t_end=0.1).velocity(x[:3] + 1)


def test_both_are_differentiable_in_what_they_capture():
    rate, x = torch.ones((), dtype=torch.float64, requires_grad=True), cloud(5, 2)
    energy = rf.Energy(rf.Drift(lambda x: rate * x) + rf.CloudEnergy(lambda x: rate * x.sum()))
    (slope,) = torch.autograd.grad(energy.velocity(x).sum(), rate)
    assert float(slope) == pytest.approx(float(x.sum()) - 50)


def test_a_run_with_a_diffusivity_resumes_to_the_same_bits(tmp_path, no_rendering):
    options = {"functional": DRIFT + DEGENERATE, "init": cloud(200, 2), "tau": 0.1}
    rf.flow(None, t_end=0.2, output_dir=tmp_path, **options)
    resumed = rf.resume(tmp_path, 0.4, functional=options["functional"])
    assert torch.equal(resumed.particles, rf.flow(None, t_end=0.4, **options).particles)
