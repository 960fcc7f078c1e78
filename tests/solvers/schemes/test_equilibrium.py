"""`minimize` for a free energy, against densities whose masses and integrals are known."""

import math

import pandas as pd
import pytest
import torch
from scipy import stats

import rieszflow as rf
from rieszflow.measures import Gaussian


def equilibrium(log_density, init, **options):
    return rf.flow(None, "minimize", 4000, init=init, functional=rf.KL(log_density), **options)


def normal(x):
    return -x.square().sum(1) / 2


def wells(x):
    """A tenth of the mass is at −6, the rest at 6, and Z is √(2π)/2."""
    return torch.logaddexp(math.log(0.1) + normal(2 * (x + 6)), math.log(0.9) + normal(2 * (x - 6)))


def test_mass_reaches_a_well_behind_a_barrier_and_a_resumed_run_has_the_same_bits(
    tmp_path, no_rendering, brief_verdict
):
    result = equilibrium(wells, Gaussian([-6], 0.5))
    assert result.summary["stop_reason"] == "converged"
    assert not result.summary["warnings"]
    assert result.summary["log_z"] == pytest.approx(math.log(math.pi / 2) / 2, abs=0.03)
    new = result.sample(4000)
    assert torch.isin(new, result.particles).double().mean() < 0.01
    for x in (result.particles, new):
        assert (x < 0).double().mean() == pytest.approx(0.1, abs=0.02)
    assert result.log_density([[6.0]]).exp() == pytest.approx(1.8 / math.sqrt(2 * math.pi), rel=0.1)
    assert [axes.get_title() for axes in result.plot_density().axes] == ["t = ∞"]

    early = equilibrium(wells, Gaussian([-6], 0.5), t_end=3, output_dir=tmp_path)
    assert "have not" in early.summary["warnings"][0]
    assert torch.equal(rf.resume(tmp_path, t_end=100, trust=True).particles, result.particles)


def test_it_finds_a_far_and_badly_scaled_gaussian_from_one_point():
    widths = torch.tensor([1e-3, 1.0, 100.0], dtype=torch.float64)
    result = equilibrium(lambda x: normal((x - 20) / widths), rf.measures.Dirac([0, 0, 0]))
    for column in ((result.particles - 20) / widths).T:
        assert stats.kstest(column, "norm").statistic < 0.03
    exact = math.log(0.1 * (2 * math.pi) ** 1.5)
    assert abs(result.summary["log_z"] - exact) < 4 * result.summary["log_z_error"] < 0.05


@pytest.mark.parametrize(
    ("log_density", "domain", "law", "z"),
    [
        (lambda x: 2 * x[:, 0].log() - x[:, 0], None, stats.gamma(3), 2),
        (lambda x: -x[:, 0], rf.Box(0, 2), stats.truncexpon(2), 1 - math.exp(-2)),
        (lambda x: x[:, 0].cos(), rf.Torus(-math.pi, math.pi), stats.vonmises(1), 7.955),
    ],
    ids=["support", "box", "torus"],
)
def test_it_keeps_to_supports_and_domains(log_density, domain, law, z):
    result = equilibrium(log_density, Gaussian([1.0], 0.1), domain=domain)
    assert stats.kstest(result.particles[:, 0], law.cdf).statistic < 0.03
    assert result.summary["log_z"] == pytest.approx(math.log(z), abs=0.03)


def test_log_z_is_in_the_units_of_a_standardised_table():
    table = pd.DataFrame({"a": [-50.0, 0, 70], "b": [1.0, -1, 0.5]})
    summary = rf.flow(table, "minimize", functional=rf.KL(normal)).summary
    assert summary["log_z"] == pytest.approx(math.log(2 * math.pi), abs=0.03)


def test_a_density_without_a_finite_mass_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("rieszflow.solvers.schemes.equilibrium._LONGEST_WAY", 5)
    summary = equilibrium(lambda x: x[:, 0], Gaussian([0.0])).summary
    assert summary["stop_reason"] == "stalled"
    assert "finite" in summary["warnings"][0]


@pytest.mark.parametrize("functional", [rf.Interaction() + rf.Entropy(), rf.PorousMedium()])
def test_other_terms_are_refused_with_the_way_that_works(functional):
    with pytest.raises(rf.InputError, match=r"only potentials.*come to rest"):
        rf.flow(None, "minimize", init=Gaussian([0.0]), functional=functional)
