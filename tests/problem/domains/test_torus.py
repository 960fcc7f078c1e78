import math

import pytest
import torch

import rieszflow as rf
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.measures import Gaussian
from rieszflow.pairsums.choice import choose_sums
from tests.naive import cloud
from tests.processes import summary

pytestmark = pytest.mark.usefixtures("brief_verdict", "no_figures")
TURN = 2 * math.pi


@pytest.mark.parametrize("method", ["fused", "blocked"])
@pytest.mark.parametrize("kernel", [rf.Riesz(), rf.kernels.Laplace(0.4)], ids=repr)
def test_sums_take_the_nearest_of_all_copies(method, kernel):
    x, y, periods = cloud(37, 3).requires_grad_(), cloud(21, 3, 1), (1.0, 0.0, 2.5)
    turns = torch.arange(-8, 9).double()
    shifts = torch.cartesian_prod(turns, turns[8:9], 2.5 * turns)

    def mean_cost(a, b):
        distances = (a[:, None, None] - b[:, None] - shifts).norm(dim=3).amin(2)
        return ((kernel.peak - kernel.value(distances)) * (distances > 0)).mean()

    value = mean_cost(x, y) - (mean_cost(x, x) + mean_cost(y, y)) / 2
    sums = choose_sums(method, kernel, n=37, m=21, dim=3, periods=periods)
    found = sums.discrepancy(Cloud.uniform(x), Measure.uniform(y))
    assert float(found.value) == pytest.approx(value.item(), rel=1e-5)
    assert torch.allclose(found.gradient, 37 * torch.autograd.grad(value, x)[0], atol=1e-5)


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle", "minimize"])
def test_a_flow_takes_the_short_way_across_the_seam(scheme):
    y, x = (
        cloud(200, 2) / 10 + torch.tensor([0.4, 3]),
        cloud(60, 2, 1) / 10 + torch.tensor([5.8, 3]),
    )
    times = {} if scheme == "minimize" else {"t_end": 3}
    result = rf.flow(y, scheme, init=x, domain=rf.Torus(low=0, high=[TURN, None]), **times)
    plane = rf.flow(y + torch.tensor([TURN, 0]), scheme, init=x, **times)
    assert (result.trajectory[..., 0] >= 0).all() and (result.trajectory[..., 0] <= TURN).all()
    lifted = result.particles + (result.particles[:, :1] < 3) * torch.tensor([TURN, 0])
    assert rf.mmd2(lifted, plane.particles) < 1e-3
    assert result.summary.get("path_error", 0) < 0.03 and not result.summary["warnings"]
    if times:
        assert not ((result.trajectory[..., 0] - math.pi).abs() < 2).any()
        assert float(result.sample(200)[:, 0].median()) == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_target_that_spans_the_torus_is_reached(dim, tmp_path):
    """Under Riesz's kernel, stripes or opposite clumps would do as well as the target."""
    y = cloud(2000, dim) / 2 + math.pi * (torch.arange(2000) % 2)[:, None]
    start = rf.measures.Uniform(0, TURN)
    result = rf.flow(y, "minimize", 200, init=start, domain=rf.Torus(), output_dir=tmp_path)
    x, y = (torch.cat([own.cos(), own.sin()], 1) for own in (result.particles, y))
    assert rf.mmd2(x, y) < rf.mmd2(y[:200], y[200:]) / 3
    assert rf.resume(tmp_path).summary["kernel"] == result.summary["kernel"] != repr(rf.Riesz())


def test_points_that_repel_are_spread_evenly():
    x = rf.flow(None, "minimize", 12, domain=rf.Torus(low=[0], high=[12])).particles
    assert torch.allclose(x.flatten().sort().values.diff(), torch.ones(11).double(), atol=0.02)


def test_heat_from_an_atom_is_the_wrapped_normal_and_rests_evenly(monkeypatch):
    monkeypatch.undo()  # The density needs its whole fit.
    options = {"init": [0.5], "functional": rf.Entropy(), "domain": rf.Torus()}
    result = rf.flow(None, None, 10_000, t_end=0.5, **options)
    assert result.summary["order_parameter"] == pytest.approx(math.exp(-0.5), abs=0.02)
    points = torch.tensor([0.1, 2, 6, 6 + TURN]).double()
    exact = torch.distributions.Normal(0.5, 1).log_prob(
        points[:, None] + TURN * torch.arange(-3, 3)
    )
    assert torch.allclose(result.log_density(points), exact.logsumexp(1), atol=0.15)
    rest = rf.flow(None, None, 2000, **options).summary
    assert (rest["stop_reason"], rest["order_parameter"] < 0.1) == ("converged", True)


@pytest.mark.parametrize(("coupling", "order"), [(1, 0), (3, 0.724), (5, 0.877)])
def test_kuramotos_transition(coupling, order):
    energy = rf.CloudEnergy(lambda x: -coupling / 2 * (x.cos().mean() ** 2 + x.sin().mean() ** 2))
    options = {"functional": energy + rf.Entropy(), "domain": rf.Torus(), "t_end": 10}
    result = rf.flow(None, None, 10_000, init=Gaussian(mean=[0]), **options)
    assert result.summary["order_parameter"] == pytest.approx(order, abs=0.02 if order else 0.04)


def test_the_experiment_runs_and_resumes(train):
    keys = "experiment=kuramoto", "n_particles=500", "functional.coupling=5", "logger=none"
    assert "order parameter" in train(*keys, "t_end=1", "hydra.run.dir=run").out
    assert train("resume=run", "t_end=2").status == 0
    assert summary("run")["order_parameter"] == pytest.approx(0.877, abs=0.05)


def test_a_potential_sees_only_points_within_the_range():
    well = rf.Potential(lambda x: (x[:, 0] - 1).abs().where(x[:, 0] >= 0, math.nan) ** 2 / 20)
    drift, ring = rf.Drift(lambda x: torch.full_like(x, -1)), rf.Torus(low=0, high=2)
    x = rf.flow(
        None, "particle", init=[0.5], functional=well + drift, domain=ring, t_end=1
    ).particles
    assert 1.4 < x.item() < 1.6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "not periodic"),
        ({"r": 0.5, "domain": rf.Torus(low=0, high=1)}, "not positive definite.*Askey"),
        ({"functional": rf.Sinkhorn()}, "functional=mmd"),
        ({"scheme": "generative"}, "scheme=backward"),
        ({"functional": rf.Entropy(), "scheme": "backward"}, "scheme=particle"),
        ({"domain": rf.Torus(low=1, high=1)}, "low < domain.high"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(cloud(30, 2) / 3, **{"domain": rf.Torus()} | options)
