"""A kernel for each term."""

import pytest
import torch

import rieszflow as rf
from rieszflow.kernels import Gaussian, Laplace, Log, Radial
from tests.flows import moved
from tests.naive import cloud, relative_error
from tests.processes import summary

pytestmark = pytest.mark.usefixtures("brief_verdict")

AGGREGATION = rf.Interaction(kernel=Log()) + rf.Interaction(kernel=Radial(lambda s: s**2 / 2))


def disc_radius(x):
    """Of an even disc with that second moment. N points rest at √(1 − 1/N)."""
    return (2 * (x - x.mean(0)).square().sum(1).mean()).sqrt().item()


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle", "minimize"])
def test_aggregation_rests_in_the_unit_disc(scheme):
    times = {} if scheme == "minimize" else {"tau": 0.1, "t_end": 4}
    x = moved(AGGREGATION, 0.3 * cloud(200, 2), scheme, **times)
    radii = (x - x.mean(0)).norm(dim=1)
    assert disc_radius(x) == pytest.approx(1, abs=0.01)
    assert radii.max() < 1.01 and (radii < 0.5**0.5).double().mean() == pytest.approx(0.5, abs=0.06)


def test_one_kernel_that_repels_and_attracts_has_a_minimiser():
    result = rf.flow(None, "minimize", 50, kernel=Radial(lambda s: s**2 / 2 - s.log()))
    assert disc_radius(result.particles) == pytest.approx((1 - 1 / 50) ** 0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "dim", "bound"), [("exact", 2, 1e-9), ("fast", 2, 1e-3), ("sliced", 1, 1e-6)]
)
def test_each_terms_force_is_that_of_a_naive_sum(method, dim, bound):
    x, y = cloud(60, dim), cloud(40, dim, 1)
    functional = AGGREGATION + rf.Attraction(kernel=Gaussian(0.7)) + rf.Interaction()
    apart = x[:, None] - x
    squares = apart.square().sum(2, keepdim=True) + torch.eye(60)[..., None]
    towards = y - x[:, None]
    pull = towards / 0.49 * (-towards.square().sum(2, keepdim=True) / 0.98).exp()
    truth = (apart * (1 / squares - 1 + squares.rsqrt())).mean(1) + pull.mean(1)
    assert relative_error(rf.Energy(functional, y, method=method).velocity(x), truth) < bound


def test_two_nameless_kernels_do_not_share_the_targets_constant():
    x, y = cloud(9, 2), cloud(9, 2, 1)
    kernels = [Radial(lambda s, k=k: (-k * s).exp()) for k in (1, 3)]
    both = rf.Energy(rf.Discrepancy(kernels[0]) + rf.Discrepancy(kernels[1]), y)
    assert both(x).item() == pytest.approx(sum(rf.mmd2(x, y, kernel=k).item() for k in kernels))


def test_the_forward_scheme_splits_an_atom_at_a_terms_cusp():
    """Under the flow's smooth kernel it would stay. Laplace's starts as Riesz's over its width."""
    functional = rf.Interaction(kernel=Laplace(2.0)) + rf.Interaction()
    options = {"functional": functional, "kernel": Gaussian(1.0), "tau": 0.01, "t_end": 0.01}
    x = rf.flow(None, "forward", 400, **options).particles
    assert rf.exact.Explosion().radial_error(x, scale=0.005) < 0.02


def test_a_single_terms_kernel_is_the_flows():
    y, options = cloud(30, 2), {"scheme": "particle", "n_particles": 9, "t_end": 1}
    term = rf.flow(y, functional=rf.Discrepancy(Laplace()), **options)
    assert term.metrics == rf.flow(y, kernel=Laplace(), **options).metrics
    with pytest.raises(rf.InputError, match="drop one kernel"):
        rf.flow(y, functional=rf.Discrepancy(Laplace()), r=0.5, **options)
    with pytest.raises(rf.InputError, match="infinite at 0"):
        rf.flow(y, functional=rf.Interaction() + rf.Attraction(Log()), **options)


def test_a_kernel_that_no_term_uses_is_named(caplog):
    rf.flow(None, "particle", init=cloud(5, 2), functional=AGGREGATION, r=0.5, t_end=0.01)
    assert "Riesz(r=0.5) is ignored" in caplog.text


def test_from_yaml_it_comes_to_rest_and_resumes(train, no_figures):
    keys = "target=none", "functional=aggregation", "n_particles=40", "logger=none"
    assert train(*keys, "t_end=0.2", "hydra.run.dir=run").status == 0
    assert summary("run")["energy"] < 0
    x = rf.resume("run", t_end=1.5).particles
    assert 0.1 < x.std(0).norm() < 0.5
