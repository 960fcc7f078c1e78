"""The schemes under other kernels than Riesz's."""

import csv
from pathlib import Path

import numpy as np
import pytest
import torch

import rieszflow as rf
from rieszflow import kernels
from rieszflow.measures import Diracs, Gaussian
from tests import naive
from tests.kernel_cases import BOUNDED, EVERY, naive_mmd2
from tests.naive import cloud, relative_error
from tests.processes import SMALL, assert_same_run

pytestmark = pytest.mark.usefixtures("no_rendering", "brief_verdict")
WELL = rf.Potential(lambda x: x.square().sum(1) / 2)
QUICK = {"training": {"iterations": 3, "first_iterations": 60}, "network": {"width": 16}}
SCHEMES = {"backward": rf.Backward(**QUICK), "forward": rf.Forward(**QUICK), "particle": "particle"}


@pytest.mark.parametrize(
    ("scheme", "count"), [("minimize", 100), ("minimize", 7), ("particle", 10)]
)
def test_points_on_the_line_rest_at_hermites_zeros(scheme, count):
    start, energy = rf.measures.Dirac(center=[0.0]), WELL + rf.Interaction()
    result = rf.flow(None, scheme, count, init=start, functional=energy, kernel=kernels.Log())
    zeros = np.polynomial.hermite.hermroots([0] * count + [1]) / count**0.5
    assert np.abs(result.particles.msort()[:, 0].numpy() - zeros).max() < 1e-3


@pytest.mark.parametrize(
    ("count", "best", "error"), [(12, 49.165253, 1e-6), (100, 4448.3506, 1e-4)]
)
def test_thomsons_problem(train, count, best, error):
    keys = "domain=sphere", "kernel=inverse_power", "scheme=minimize", f"n_particles={count}"
    assert train(*keys, "logger=none", "hydra.run.dir=run").status == 0
    result = rf.load("run")
    assert (1 / torch.pdist(result.particles)).sum().item() == pytest.approx(best, rel=error)
    assert result.summary["energy"] * count**2 == pytest.approx(best, rel=error)


@pytest.mark.parametrize(
    "scheme", [rf.Backward(training={"iterations": 3, "first_iterations": 300}), "particle"]
)
def test_the_logarithm_turns_an_atom_into_a_disc(scheme):
    schedule = rf.Growing(factor=1.3, largest=0.01)
    result = rf.flow(
        None, scheme, 400, kernel=kernels.Log(), schedule=schedule, tau=1e-3, t_end=0.5
    )
    radii, disc = (
        result.particles.norm(dim=1).sort().values,
        ((torch.arange(400) + 0.5) / 400).sqrt(),
    )
    assert relative_error(radii, disc.double()) < 0.03
    assert result.summary["radial_error_limit"] == pytest.approx(
        relative_error(radii, disc.double()), abs=1e-6
    )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_laplaces_cusp_splits_an_atom_at_its_own_slope(scheme):
    result = rf.flow(None, SCHEMES[scheme], 300, kernel=kernels.Laplace(0.5), tau=1e-3, t_end=2e-3)
    assert rf.exact.Explosion().radial_error(result.particles, 2e-3 / 0.5) < 0.12


@pytest.mark.parametrize("scheme", [*SCHEMES, "minimize"])
@pytest.mark.parametrize("name", BOUNDED)
def test_each_scheme_descends_each_kernels_own_discrepancy(name, scheme):
    (kernel, formula), y = BOUNDED[name], cloud(60, 2)
    start = Gaussian(mean=0.3, std=0.5)
    result = rf.flow(
        y, SCHEMES.get(scheme, scheme), 30, init=start, kernel=kernel, t_end=12, keep_networks=False
    )
    assert result.summary["mmd2"] == pytest.approx(
        naive_mmd2(result.particles, y, formula).item(), abs=1e-6
    )
    assert result.summary["mmd2"] < result.metrics["mmd2"][0] / 3


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_defaults_follow_the_data(scale):
    plain, scaled = (
        rf.flow(own * cloud(60, 2), "particle", 20, kernel=kernels.Matern()) for own in (1, scale)
    )
    assert scaled.summary["mmd2"] == pytest.approx(plain.summary["mmd2"], rel=0.2)
    assert scaled.summary["tau"] == pytest.approx(plain.summary["tau"] * scale**2, rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_smooth_kernel_keeps_atoms_and_the_run_says_so(scheme):
    result = rf.flow(cloud(60, 2), SCHEMES[scheme], 20, init=Diracs(), kernel=kernels.Gaussian())
    assert len(result.particles.unique(dim=0)) == 2
    assert result.summary["stop_reason"] == "stalled"
    assert "cannot split" in result.summary["warnings"][0]


def test_stranded_particles_are_counted():
    start = torch.cat([cloud(36, 2, 1), cloud(4, 2, 2) + 30])
    result = rf.flow(cloud(200, 2), "particle", init=start, kernel=kernels.Gaussian())
    assert "10.0% of the particles are stranded" in result.summary["warnings"][0]
    assert result.summary["stop_reason"] == "stalled"
    assert (
        rf.flow(cloud(200, 2), "particle", 40, kernel=kernels.Gaussian()).summary["warnings"] == []
    )


def test_slow_particles_are_not_given_up_while_the_flow_goes_on():
    def warnings(t_end, start=4.0):
        options = {"init": [[start, 0.0]], "kernel": kernels.Gaussian(width=1), "t_end": t_end}
        options["schedule"] = rf.Growing()
        return rf.flow(0.1 * cloud(20, 2), "particle", tau=1, **options).summary["warnings"]

    assert warnings(1) == warnings(500) == []
    assert "Raise t_end" in warnings(None, 5.0)[0]


@pytest.mark.parametrize("scheme", ["backward", "particle"])
def test_a_plateau_is_not_taken_for_rest(scheme):
    result = rf.flow([[0.0, 0.0]], scheme, init=[[4.0, 0.0]], kernel=kernels.Gaussian(width=1))
    assert result.summary["stop_reason"] == "converged" and result.particles.norm() < 0.02


@pytest.mark.parametrize("domain", [None, rf.Box(low=-0.5, high=0.8), rf.Sphere()])
@pytest.mark.parametrize("name", EVERY)
def test_it_resumes_to_the_same_bits(name, domain, tmp_path):
    def run(t_end, **more):
        options = {"init": cloud(12, 2, 1), "domain": domain, "kernel": kernel, "tau": 0.01}
        target = None if kernel.is_singular else cloud(30, 2)
        return rf.flow(target, "particle", **options, schedule=rf.Constant(), t_end=t_end, **more)

    kernel = EVERY[name][0]
    run(0.02, output_dir=tmp_path)
    whole, resumed = run(0.04), rf.resume(tmp_path, 0.04, trust=True)
    assert torch.equal(whole.particles, resumed.particles) and whole.metrics == resumed.metrics


def test_a_lambda_is_asked_for_again(tmp_path):
    kernel = kernels.Radial(lambda s: (-s).exp())
    rf.flow(cloud(30, 2), "particle", 9, kernel=kernel, t_end=1, output_dir=tmp_path)
    with pytest.raises(rf.InputError, match="kernel=…"):
        rf.resume(tmp_path, 2)
    with pytest.raises(rf.InputError, match="had the energy"):
        rf.resume(tmp_path, 2, kernel=kernels.Radial(lambda s: (-2 * s).exp()))
    assert rf.resume(tmp_path, 2, kernel=kernel).summary["time"] == 2


def test_an_own_kernel_from_yaml(train):
    Path("mine/kernel").mkdir(parents=True)
    own = "_target_: rieszflow.kernels.Radial\nfunction: tests.kernel_cases.cauchy\n"
    Path("mine/kernel/cauchy.yaml").write_text(own)
    flow = ["--config-dir", "mine", "kernel=cauchy", *SMALL, "init=gaussian"]
    assert "ignores r" in train(*flow, "r=0.5", "t_end=0.05", "hydra.run.dir=run").err
    train("resume=run", "t_end=0.1", "trust=true")
    train(*flow, "t_end=0.1", "hydra.run.dir=whole")
    assert_same_run("run", "whole")


@pytest.mark.parametrize(
    ("scheme", "options", "message"),
    [
        ("select", {}, "scheme=select needs a Riesz kernel"),
        ("generative", {}, "scheme=generative needs a Riesz kernel"),
        ("minimize", {"domain": rf.Curve()}, "domain=curve needs a Riesz kernel"),
        ("particle", {"functional": rf.Branching()}, "branching"),
    ],
)
def test_what_needs_riesz_says_so(scheme, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(cloud(40, 2), scheme, 20, kernel=kernels.Laplace(), **options)


@pytest.mark.parametrize("varied", ["kernel=riesz,gaussian", "r=0.5,1.5"])
def test_a_sweep_over_kernels_names_the_best_by_one_measure(train, no_rendering, varied):
    keys = "scheme=particle", "n_particles=30", "target.n_points=200", "t_end=5", "logger=none"
    out = train("-m", varied, *keys, "hydra.sweep.dir=sweep").out
    rows = [*csv.DictReader(Path("sweep/comparison.csv").read_text().splitlines())]
    y = torch.from_numpy(np.load("sweep/0/target.npy"))
    true = [naive.mmd2(rf.load(f"sweep/{k}").particles, y).item() for k in range(2)]
    assert [float(row["mmd2_common"]) for row in rows] == pytest.approx(true)
    assert (
        f"is {min(true):.3g}, with " in out
        and f"is {min(true):.3g}, with " in Path("sweep/report.html").read_text()
    )
