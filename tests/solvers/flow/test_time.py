"""Potentials that depend on the time."""

import math

import pytest
import torch
from scipy.integrate import solve_ivp
from torch import nn

import rieszflow as rf
from tests.flows import moved
from tests.naive import cloud

X = cloud(20, 1)
SCHEMES = ["backward", "forward", "particle"]


def moving_well(x, t):
    return (x - torch.sin(3 * t)).square().sum(1) / 2


def true_flow(end):
    path = solve_ivp(lambda t, x: math.sin(3 * t) - x, (0, end), X[:, 0], rtol=1e-10, atol=1e-10)
    return torch.tensor(path.y[:, -1:])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_adaptive_steps_follow_a_moving_well(scheme):
    options = {"functional": rf.Potential(moving_well), "schedule": rf.Adaptive(0.01)}
    result = rf.flow(None, scheme, init=X, t_end=1, keep_networks=False, **options)
    error = ((result.particles - true_flow(1)).abs().max() / result.particles.std()).item()
    assert error < 0.03 and result.summary["path_error"] < 0.03


@pytest.mark.parametrize(("scheme", "time"), [("backward", 0.5), ("forward", 0), ("particle", 0)])
def test_an_implicit_step_takes_the_force_at_its_end(scheme, time):
    slope = rf.Potential(lambda x, t: -(1 + t) * x[:, 0])
    x = moved(slope, X, scheme, tau=0.5, t_end=0.5)
    assert torch.allclose(x - X, torch.tensor(0.5 * (1 + time)).double(), atol=5e-3)


def test_a_rising_energy_is_no_divergence_but_an_unstable_step_is():
    lifted = rf.Potential(lambda x, t: x.square().sum(1) / 2 + 1000 * t)
    last = rf.StepController(rf.Energy(lifted), X, "particle", tau=0.1, t_end=2).run()
    assert last.energy == pytest.approx(2000, abs=0.1)
    with pytest.raises(rf.DivergenceError):
        moved(lifted, X, "particle", tau=3, t_end=60)


@pytest.mark.usefixtures("brief_verdict")
def test_a_pause_is_not_taken_for_convergence():
    late = rf.Discrepancy() + rf.Potential(lambda x, t: -(t > 30).to(x) * x[:, 0])
    assert moved(late, X, "particle", target=X).mean() > X.mean() + 1
    short = rf.flow(None, "particle", init=X, functional=rf.Potential(moving_well))
    assert short.summary["stop_reason"] == "t_end"


def test_only_a_second_argument_without_a_default_is_the_time():
    class Timed(nn.Module):
        def forward(self, x, t):
            return t * x[:, 0]

    assert rf.Energy(rf.Potential(Timed())).velocity([[0.0]], time=2).item() == -2
    scaled = rf.Potential(lambda x, scale=3.0: scale * x[:, 0])
    assert rf.Energy(scaled).velocity([[0.0]], time=2).item() == -3


@pytest.mark.usefixtures("brief_verdict")
def test_it_resumes_to_the_same_bits(tmp_path, no_figures):
    options = {"init": X, "functional": rf.Potential(moving_well), "tau": 0.1}
    rf.flow(None, "backward", t_end=0.2, output_dir=tmp_path, **options)
    resumed = rf.resume(tmp_path, 0.4, functional=options["functional"])
    assert resumed.metrics == rf.flow(None, "backward", t_end=0.4, **options).metrics


def test_minimize_has_no_time():
    with pytest.raises(rf.InputError, match="no time for the potential"):
        rf.flow(None, "minimize", init=X, functional=rf.Potential(moving_well))
