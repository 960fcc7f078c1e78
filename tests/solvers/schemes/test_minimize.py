import signal
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.cbook import get_sample_data
from scipy.optimize import minimize

import rieszflow as rf
from rieszflow.base.cells import cell_order
from rieszflow.base.clouds import Cloud
from rieszflow.pairsums.fused import Fused
from tests import naive
from tests.naive import cloud
from tests.processes import assert_same_run


def test_on_a_line_the_points_are_the_weighted_quantiles():
    line = torch.linspace(0, 1, 4001).double()
    x = rf.flow(line, "minimize", 10, weights=line).particles.flatten().sort().values
    assert torch.allclose(x, ((torch.arange(10.0).double() + 0.5) / 10).sqrt(), atol=1e-3)


@pytest.mark.parametrize("r", [0.5, 1, 1.5, rf.RieszL1(1.0)])
def test_scipy_finds_no_notably_lower_point_nearby(r):
    y, weights = cloud(800, 3), cloud(800, 1, 1)[:, 0].abs()
    kernel = r if isinstance(r, rf.Riesz) else rf.Riesz(r)
    result = rf.flow(y, "minimize", 20, weights=weights, kernel=kernel)

    def value_and_gradient(flat):
        x = torch.tensor(flat, requires_grad=True)
        points = x.view(-1, 3)
        value = naive.mean_cost(points, y, kernel.r, None, weights, kernel.norm)
        value = value - naive.mean_cost(points, points, kernel.r, norm=kernel.norm) / 2
        return value.item(), torch.autograd.grad(value, x)[0].numpy()

    start = result.particles.flatten().numpy()
    best = minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": 30})
    assert result.summary["stop_reason"] == "converged"
    assert value_and_gradient(start)[0] - best.fun < 0.03 * result.summary["mmd2"]
    assert result.summary["mmd2"] < result.summary["mmd2_random_subset"] / 1.5


def test_any_functional_from_an_atom():
    """On a line, x²/2 with the repulsion is least for equal gaps on [−1, 1]."""
    energy = rf.Potential(lambda x: x.square().sum(1) / 2) + rf.Interaction()
    result = rf.flow(None, "minimize", 8, functional=energy, init=rf.measures.Dirac(center=[3.0]))
    expected = (2 * torch.arange(8.0).double() - 7) / 8
    assert torch.allclose(result.particles.flatten().sort().values, expected, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-20, 1e12])
def test_units_do_not_matter(scale):
    plain, scaled = (rf.flow(factor * cloud(500, 2), "minimize", 30) for factor in (1, scale))
    assert scaled.summary["mmd2"] / scale == pytest.approx(plain.summary["mmd2"], rel=0.1)


def test_more_particles_than_atoms_share_them_out():
    result = rf.flow([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], "minimize", 12, weights=[2, 1, 1])
    assert result.particles.round().sum(0).tolist() == [3, 3]
    assert result.summary["mmd2"] < 1e-4


def test_the_repulsion_alone_is_refused_and_tau_is_ignored(caplog):
    with pytest.raises(rf.InputError, match="nothing to find"):
        rf.flow(None, "minimize")
    assert rf.flow(cloud(50, 2), "minimize", 5, tau=0.1, t_end=3).summary["steps"] == 3
    assert "ignores tau" in caplog.text


@pytest.mark.parametrize("scheme", ["minimize", "select"])
def test_resumes_to_the_same_bits_without_its_file(train, no_figures, monkeypatch, scheme):
    def stop(self, state, outcome):
        if state.step == 5:
            signal.raise_signal(signal.SIGTERM)

    rows = "".join(f"{a},{b},{'xy'[a > 0]}\n" for a, b in cloud(300, 2).tolist())
    Path("t.csv").write_text("a,b,side\n" + rows)
    flow = ["target=file", "target.path=t.csv", f"scheme={scheme}", "n_particles=20", "logger=none"]
    assert "Converged" in train(*flow, "hydra.run.dir=whole").out
    with monkeypatch.context() as first:
        first.setattr("rieszflow.runs.observers.signals.StopSignals.step_ended", stop)
        assert train(*flow, "hydra.run.dir=run").status == 143
    Path("t.csv").unlink()
    train("resume=run")
    train("resume=run")
    assert_same_run("run", "whole")
    for path in Path("whole").glob("*_rows.csv"):
        assert path.read_bytes() == Path("run", path.name).read_bytes()


def test_cells_have_equal_mass_and_do_not_overlap():
    points, weights = cloud(1000, 1), cloud(1000, 1, 1)[:, 0].abs()
    order, bounds = cell_order(points, weights, 7)
    masses = [float(part.sum()) for part in weights[order].split(bounds.diff().tolist())]
    assert np.ptp(masses) <= 2 * weights.max()
    assert torch.equal(order, points[:, 0].argsort())


def test_a_stippling_is_closer_to_the_picture_than_an_even_sample():
    path = str(get_sample_data("grace_hopper.jpg", asfileobj=False))
    even, fine = (rf.measures.Picture(path=path, n_points=n).load(1) for n in (2000, 40_000))
    dots = rf.flow(rf.measures.Picture(path=path), "minimize", 2000, method="fast").particles
    exact = Fused(rf.Riesz())  # Unlike `mmd2`, it sums the fine sample's own pairs only once.
    ours, plain = (
        exact.discrepancy(Cloud.uniform(x), fine.measure).value for x in (dots, even.measure.points)
    )
    assert 1.25 * ours < plain
