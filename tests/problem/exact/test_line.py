import numpy as np
import pytest
import torch

import rieszflow as rf
from rieszflow.exact import LineFlow, line_quantiles


def jko_quantiles(start, atoms, masses, time, steps):
    """Each step solves Q′ + 2τR(Q′) = Q + 2τs by bisection."""
    q, tau = np.sort(start), time / steps
    levels = (np.arange(len(q)) + 0.5) / len(q)
    for _ in range(steps):
        low, high = q - 2 * tau, q + 2 * tau
        for _ in range(30):
            middle = (low + high) / 2
            is_past = (
                middle + 2 * tau * ((atoms <= middle[:, None]) @ masses) > q + 2 * tau * levels
            )
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        q = high
    return q


@pytest.mark.parametrize("seed", range(3))
def test_small_jko_steps_confirm_it(seed):
    g = np.random.default_rng(seed)
    atoms, masses = g.integers(-4, 5, 12) / 2, g.dirichlet(np.ones(12))
    start = np.r_[g.normal(size=20) * 3, [atoms[0]] * 5]
    truth = jko_quantiles(start, atoms, masses, 4.0, 800)
    assert np.abs(LineFlow(start, atoms, masses).at(4.0).numpy() - truth).max() < 0.02


def test_it_holds_the_papers_example_at_any_time_in_any_order():
    flow, levels = LineFlow([-1.0] * 50, [0.0]), (np.arange(50) + 0.5) / 50
    for time in (0.3, 2.0, 0.7, 0.0):
        assert torch.allclose(flow.at(time), line_quantiles(levels, time), atol=1e-12)


def test_it_ends_at_the_targets_quantiles():
    target = torch.randn(15, generator=torch.Generator().manual_seed(0)).double()
    assert torch.equal(LineFlow(torch.zeros(5), target).at(1e6), target.sort().values[1::3])


def test_bad_input_is_named():
    with pytest.raises(rf.InputError, match="one column"):
        LineFlow([[0.0, 1.0]], [0.0])
    with pytest.raises(rf.InputError, match="time=-1"):
        LineFlow([0.0], [0.0]).at(-1)


def test_any_run_on_the_line_is_measured_and_drawn_beside_it(tmp_path):
    y, x = rf.measures.Samples(points=[10.0, 20.0, 60.0], standardize=True), np.linspace(0, 9, 30)
    result = rf.flow(y, "particle", init=x, t_end=1, output_dir=tmp_path)
    deviation, exact = np.std([10, 20, 60]), np.load(tmp_path / "trajectory.npz")["exact"]
    assert np.allclose(exact[-1, :, 0], LineFlow(x, [10, 20, 60]).at(deviation))
    gap = (result.particles.msort().numpy() - exact[-1]) / deviation
    assert result.summary["w2_error"] == pytest.approx(np.sqrt(np.mean(gap**2)))
    assert result.summary["headline"] == "mmd2"
