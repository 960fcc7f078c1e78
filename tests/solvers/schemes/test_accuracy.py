"""The schemes against flows that are known exactly."""

import pytest
import torch

import rieszflow as rf
from rieszflow import exact
from rieszflow.measures import Dirac, Diracs, Smiley
from tests import naive
from tests.flows import moved
from tests.naive import cloud, relative_error

pytestmark = pytest.mark.usefixtures("brief_verdict")


@pytest.mark.parametrize(
    ("scheme", "dim", "r", "tau", "bound"),
    [
        ("backward", 2, 1.0, 0.05, 0.015),
        ("forward", 2, 1.0, 0.05, 0.015),
        ("backward", 2, 0.5, 2.0, 0.015),
        ("backward", 2, 1.5, 0.002, 0.03),
        ("backward", 64, 1.0, 0.05, 0.02),
        ("forward", 64, 1.0, 0.05, 0.02),
    ],
)
def test_explosion(scheme, dim, r, tau, bound):
    result = rf.flow(
        None, scheme, 1000, init=Dirac(center=[0.0] * dim), r=r, tau=tau, t_end=4 * tau
    )
    eta, scale = exact.Explosion(dim, r), float(exact.jko_scales([tau] * 4, r)[-1])
    assert not result.trajectory[0].any()
    assert eta.radial_error(result.particles, scale) == pytest.approx(
        result.summary["radial_error"]
    )
    assert result.summary["radial_error"] < bound
    truth = eta.sample(1000, seed=1)
    assert rf.mmd2(result.particles / scale, truth) < 3 * rf.mmd2(eta.sample(1000, seed=2), truth)
    assert eta.radial_error(result.sample(4000), scale) < bound + 0.01
    assert eta.radial_error(result.sample(4000, time=tau), tau ** (1 / (2 - r))) < bound + 0.01


@pytest.mark.parametrize("seed", range(4))
def test_an_atom_on_the_line_does_not_stall_as_two_atoms(seed):
    result = rf.flow(None, "backward", 500, init=Dirac(center=[0.0]), t_end=0.05, seed=seed)
    assert result.summary["radial_error"] < 0.05


def test_the_quotient_and_the_quadratic_objective_agree():
    def step(objective):
        scheme = rf.Forward(objective=objective)
        start = Diracs(points=[[0.0, 0.0]])
        return rf.flow([[3.0, 0.0]], scheme, 500, init=start, tau=0.01, t_end=0.01).particles / 0.01

    for velocities in map(step, ("quadratic", "quotient")):
        assert exact.Explosion().radial_error(velocities - torch.tensor([1, 0])) < 0.03


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle"])
def test_a_users_energy_contracts_as_the_closed_form_says(scheme):
    """V = ½‖x‖² and W = ½‖x − y‖² shrink the mean at rate 1 and the rest at rate 2."""
    own = rf.Potential(lambda x: x.square().sum(1) / 2) + rf.PairEnergy(
        lambda x, y: (x - y).square().sum(1) / 2
    )
    x = cloud(40, 2) + 1
    shrink = [(1 + 0.1 * k) ** -3 if scheme == "backward" else (1 - 0.1 * k) ** 3 for k in (1, 2)]
    truth = shrink[0] * x.mean(0) + shrink[1] * (x - x.mean(0))
    assert relative_error(moved(own, x, scheme, tau=0.1, t_end=0.3), truth) < 5e-3


@pytest.mark.parametrize("scheme", [rf.Backward, rf.Forward])
def test_a_users_pair_energy_splits_an_atom(scheme):
    own = rf.PairEnergy(lambda x, y: -(x - y).norm(dim=1))
    result = rf.flow(None, scheme(), 128, functional=own, t_end=0.05)
    assert exact.Explosion().radial_error(result.particles, 0.05) < 0.1


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle"])
@pytest.mark.parametrize("method", ["exact", "sliced"])
def test_smiley_beats_an_independent_sample(scheme, method):
    source = Smiley(n_points=600)
    options = {"t_end": 60, "method": method, "keep_networks": False}
    result = rf.flow(source, scheme, 200, init=Diracs(), **options)
    y = source.load(200).measure.points
    assert naive.mmd2(result.particles, y) < naive.mean_cost(y, y) / 2 / 200 / 5


def test_the_backward_scheme_forms_an_atom_on_the_line():
    result = rf.flow(
        [0.0], "backward", 400, init=Dirac(center=-1), tau=0.05, t_end=1, schedule=rf.Constant()
    )
    assert result.summary["w2_error"] < 0.02
    assert result.summary["atom_mass"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("scheme", "tau"), [("backward", 0.04), ("forward", 0.01)])
def test_branching(scheme, tau):
    start = torch.rand(300, 2, generator=torch.manual_seed(0)).double() - torch.tensor([2, 0.5])
    x, y = moved(rf.Branching(), start, scheme, tau=tau, t_end=2).T
    assert (y.abs() - x.clamp_min(0) ** 2 / 2).abs().mean() < 0.04
    assert (y > 0).double().mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("r", [0.5, 1.0, 1.5])
@pytest.mark.parametrize("shape", ["square", "disc", "ellipse", "cross"])
def test_particles_leave_a_tiny_cloud(r, shape):
    result = rf.flow(None, rf.Particle(start_shape=shape), 300, r=r, tau=0.01, t_end=0.6)
    assert 0 < result.trajectory[0].abs().max() <= 1e-9
    assert result.summary["radial_error_limit"] < 0.12


def test_the_one_norm_spreads_each_coordinate_uniformly():
    result = rf.flow(None, "particle", 200, kernel=rf.RieszL1(1.0))
    uniform = 0.6 * (2 * (torch.arange(200.0)[:, None] + 0.5) / 200 - 1)
    assert (result.particles.sort(0).values - uniform).abs().max() < 1e-6


def test_momentum_follows_its_recurrence():
    slope = rf.Potential(lambda x: x[:, 0])
    result = rf.flow(None, rf.Particle(momentum=0.5), init=[0.0], functional=slope, tau=1, t_end=3)
    assert result.trajectory.flatten().tolist() == [0, -1, -2.5, -4.25]


def test_the_forward_scheme_at_an_atom(caplog):
    with pytest.raises(rf.InputError, match="scheme=backward"):
        rf.flow(None, "forward", 20, r=0.5)
    assert not rf.flow(None, "forward", 20, r=1.5).particles.any()
    assert "stays put" in caplog.text


@pytest.mark.parametrize(("dim", "angle"), [(2, 0.0), (2, 0.7), (3, 0.7), (8, 0.0)])
def test_particles_slide_along_a_kink(dim, angle):
    """Under |a| + ‖b‖²/2 they reach a = 0, while b shrinks as if there were no kink."""
    turn, x = torch.eye(dim).double(), cloud(100, dim).tanh()
    turn[:2, :2] = torch.linalg.matrix_exp(angle * torch.tensor([[0.0, 1], [-1, 0]]).double())

    def valley(points):
        points = points @ turn.T.to(points)
        return points[:, 0].abs() + points[:, 1:].square().sum(1) / 2

    found = moved(rf.Potential(valley), x @ turn, "backward", tau=0.2, t_end=2) @ turn.T
    assert relative_error(found, x * (torch.arange(dim) > 0) / 1.2**10) < 0.03
