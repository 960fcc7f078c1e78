"""Flows that fool simple step control, and what a run says of itself."""

import math

import numpy as np
import pytest
import torch
from scipy.optimize import linear_sum_assignment

import rieszflow as rf
from rieszflow.extend import Outcome, Scheme
from rieszflow.solvers.schemes.explicit import chebyshev_step
from tests.flows import moved
from tests.random_potentials import case, score

X, SCHEMES = np.linspace(-1, 1, 20), ["backward", "forward", "particle"]


def descend(potential, start, end, scheme="particle"):
    well = rf.Potential(lambda p: potential(p).sum(1))
    return rf.flow(None, scheme, init=start, functional=well, t_end=end, keep_networks=False)


def normal(*shape):
    return np.random.default_rng(0).normal(size=shape)


def barrier(p):
    return -p + 3 * (-2 * (p - 50) ** 2).exp()


@pytest.mark.usefixtures("brief_verdict")
def test_a_barrier_is_not_jumped():
    assert np.allclose(descend(barrier, X, 100).particles, 48.8555, atol=0.05)


def test_the_estimate_sees_a_barrier_that_given_steps_jump():
    well = rf.Potential(lambda p: barrier(p).sum(1))
    result = rf.flow(None, "particle", init=X, functional=well, tau=20, t_end=100)
    assert result.particles.min() > 90 and result.summary["path_error"] > 1


def test_a_cliff_between_two_equal_forces_is_found_by_the_energy():
    result = descend(lambda p: -p + 3 * torch.sigmoid((p - 5) / 0.003), [0.0], 9)
    assert result.particles.item() == pytest.approx(4.98, abs=0.02)


def test_a_pulse_in_time_is_not_jumped():
    pulse = rf.Potential(lambda p, t: -p[:, 0] * (-((t - 70) ** 2)).exp())
    x = moved(pulse, X, "particle", schedule=rf.Adaptive(), t_end=100)
    assert x.mean().item() == pytest.approx(math.sqrt(math.pi), abs=0.02)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_singularity_ends_the_run_at_its_time(scheme):
    with pytest.raises(rf.DivergenceError, match=r"Near t = 1\.3[1-6]") as error:
        descend(torch.sqrt, X + 2, 3, scheme)
    assert error.value.result.summary["steps"] < 500
    assert error.value.result.particles.max().item() == pytest.approx(
        (27**0.5 - 1) ** (2 / 3), abs=0.02
    )


def test_steps_that_cannot_reach_the_end_are_given_up(monkeypatch):
    monkeypatch.setattr("rieszflow.solvers.flow.step_control._STEPS_PER_CHECK", 200)
    well = rf.Potential(lambda p: 1e9 * p.abs().sum(1))
    flow = rf.StepController(rf.Energy(well), X, "particle", schedule=rf.Adaptive(), t_end=1)
    with pytest.raises(rf.DivergenceError, match="too stiff or too rough"):
        flow.run()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_trial_outside_the_energys_domain_is_taken_back(scheme):
    result = descend(lambda p: p - 0.01 * p.log(), X + 2, 2.5, scheme)
    assert result.particles.mean().item() == pytest.approx(0.0865, abs=0.003)


def test_the_unit_does_not_collapse_with_the_cloud():
    result = descend(lambda p: p**2 / 2, X, 20, "backward")
    assert result.summary["path_error"] < 0.01 and not result.summary["warnings"]


def test_the_estimate_covers_a_fast_start():
    start = np.random.default_rng(0).uniform(-4, 4, (40, 2))
    result, true = descend(lambda p: -10 * p**2, start, 0.05), start * math.e
    error = np.sqrt(((result.particles.numpy() - true) ** 2).sum(1).mean() / true.var(0).sum())
    assert error / 2 < result.summary["path_error"] < 2 * error


class Langevin(Scheme):
    def step(self, task):
        noise = torch.randn(task.particles.shape, generator=task.shared_stream("noise"))
        return Outcome(task.particles - task.tau * task.gradient + (18 * task.tau) ** 0.5 * noise)


@pytest.mark.usefixtures("brief_verdict")
def test_noise_is_neither_divergence_nor_rest_whatever_the_constant():
    wells = (rf.Potential(lambda p, c=c: p.square().sum(1) / 2 + c) for c in (0, -1000, 1000))
    first, *others = (
        rf.flow(None, Langevin(), init=normal(250, 1), functional=well, tau=0.2) for well in wells
    )
    assert first.summary["stop_reason"] == "default_end"
    assert first.particles.var().item() == pytest.approx(10, rel=0.2)
    assert all(torch.equal(first.particles, other.particles) for other in others)


@pytest.mark.parametrize("constant", [0, 1e6])
def test_a_constant_moves_neither_rest_nor_divergence(constant):
    well = rf.Potential(lambda p: p.square().sum(1) / 2 + constant)
    result = rf.flow(None, "particle", init=X, functional=well, tau=0.1)
    assert result.summary["stop_reason"] == "converged" and result.particles.abs().max() < 1e-3
    with pytest.raises(rf.DivergenceError, match=r"in step [1-4],"):
        rf.flow(None, "particle", init=X, functional=well, tau=3, t_end=60)


@pytest.mark.usefixtures("brief_verdict")
def test_a_saddle_is_no_rest():
    saddle = rf.Potential(lambda p: 5 * p[:, 0] ** 2 + (p[:, 1] ** 2 - 1) ** 2 / 4)
    result = rf.flow(None, "particle", init=[[-1, 1e-5], [1, 1e-5]], functional=saddle, tau=0.05)
    assert np.allclose(result.particles, [0, 1], atol=0.01)


@pytest.mark.usefixtures("brief_verdict")
def test_a_plateau_is_no_rest():
    summary = rf.flow(normal(60, 500), "particle", 20).summary
    assert summary["mmd2"] < 0.45


@pytest.mark.parametrize("r", [0.5, 1])
@pytest.mark.parametrize("start", [normal(20, 2) + 3, np.zeros((20, 2))])
@pytest.mark.parametrize("end", [None, 1000])
def test_a_flow_that_has_arrived_stops(r, start, end):
    energy = rf.Energy(target=[[0, 0]], kernel=rf.Riesz(r))
    last = rf.StepController(energy, start, "particle", schedule=rf.Adaptive(), t_end=end).run()
    assert last.step < 1000 and last.particles.std() <= 0.02 * start.std() + 1e-8
    assert last.time == end if end else last.converged


def test_no_step_is_above_the_largest(caplog):
    options = {"schedule": rf.Growing(largest=0.01), "t_end": 1}
    assert max(rf.flow(normal(30, 2), "particle", 9, **options).metrics["tau"]) == 0.01
    assert not caplog.text
    assert max(rf.flow(normal(30, 2), "particle", 9, tau=1, **options).metrics["tau"]) == 0.01
    assert "lowers tau=1" in caplog.text


def test_the_change_that_needs_too_many_steps_is_named():
    with pytest.raises(rf.InputError, match=r"changes=\[\(0\.2, 1e-12\)\]"):
        rf.flow(None, "particle", 9, schedule=rf.Piecewise([[0.2, 1e-12]]))


def test_a_flow_that_is_ended_on_its_way_gets_no_warning():
    options = {"init": normal(30, 2) + 4, "kernel": rf.kernels.Gaussian()}
    assert not rf.flow(normal(50, 2), "particle", t_end=0.5, **options).summary["warnings"]
    assert rf.flow(normal(50, 2), "particle", **options).summary["warnings"]


@pytest.mark.parametrize("count", [100, 250])
def test_sinkhorn_sends_one_point_across_a_wide_gap(count):
    u, v = normal(2, count, 2)
    u[count // 2 + 1 :, 0] += 1000
    v[count // 2 :, 0] += 1000
    costs = np.linalg.norm(u[:, None] - v, axis=2)
    exact = costs[linear_sum_assignment(costs)].mean()
    assert float(rf.sinkhorn(u, v, blur=0.05)) == pytest.approx(exact, abs=0.12)


def test_rounding_noise_does_not_set_a_width():
    y, kernel = np.r_[np.zeros(190), np.arange(1, 11.0)], rf.kernels.Gaussian()
    noisy = rf.mmd2(y + 0.01, y + 1e-12 * np.arange(200), kernel=kernel)
    assert noisy == pytest.approx(float(rf.mmd2(y + 0.01, y, kernel=kernel)), rel=0.01)


@pytest.mark.parametrize("seed", range(9))
def test_random_potentials_against_scipy(seed):
    found = score(case(seed, decades=5), SCHEMES[seed % 3])
    assert not found.is_fooled and not found.warns_falsely


@pytest.mark.parametrize("stages", [2, 3, 20])
def test_chebyshev_steps_are_of_second_order_and_stable(stages):
    def step(rate, size):
        def gradient(y, time):
            return rate * y - time

        y = torch.ones(1, dtype=torch.float64)
        return chebyshev_step(gradient, y, gradient(y, 0), 0, size, stages).item()

    errors = [abs(step(1, h) - (h - 1 + 2 * math.exp(-h))) for h in (0.1, 0.05)]
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.1)
    rates = np.linspace(1e5, 0.65e6 * (stages**2 - 1), 50)
    assert max(abs(step(rate, 1e-6)) for rate in rates) < 1


@pytest.mark.parametrize("r", [0.5, 1])
def test_the_estimate_follows_particles_out_of_an_atom(r):
    summary = rf.flow(None, rf.Particle(start_shape="square"), 500, r=r, tau=0.05).summary
    assert "path_error_until" not in summary and 0.01 < summary["path_error"] < 0.1


def test_the_estimate_reaches_the_end_of_a_long_flow():
    summary = rf.flow(normal(1000, 2), "backward", 400, keep_networks=False).summary
    assert "path_error_until" not in summary and summary["path_error"] < 0.06


class Resting(Scheme):
    def step(self, task):
        return Outcome(task.particles)

    def pace(self, scales):
        return rf.extend.Pace(tau=1, t_end=1)


@pytest.mark.parametrize(("rows", "can_select"), [(3, False), (30, True)])
def test_a_poor_result_gets_only_remedies_that_would_run(rows, can_select):
    doubt = rf.flow(normal(rows, 2), Resting(), init=normal(9, 2) + 9).summary["warnings"][-1]
    assert "Try scheme=minimize" in doubt
    assert ("scheme=select" in doubt) == can_select
