"""Error control, and the estimate of the path's error, against flows that are known."""

import numpy as np
import pytest
import torch
from lightning.pytorch import Callback
from scipy.optimize import linear_sum_assignment

import rieszflow as rf
from tests.axisymmetric import latitude_errors
from tests.line_cases import CASES, line_flow, true_error
from tests.naive import cloud

pytestmark = pytest.mark.usefixtures("no_rendering")
SCHEMES = {"backward": rf.Backward(), "forward": rf.Forward(), "particle": "particle"}
WELL = rf.Potential(lambda x: x.square().sum(1) / 2)


def assert_estimated(error, result):
    assert error / 2 < result.summary["path_error"] < 2 * error


@pytest.mark.parametrize(
    ("scheme", "name"),
    [
        *(("particle", name) for name in CASES),
        *((scheme, name) for scheme in ("backward", "forward") for name in ("two modes", "a die")),
    ],
)
def test_the_line_is_followed_by_default(scheme, name):
    result = line_flow(name, SCHEMES[scheme], 300, None, t_end=6)
    error = true_error(name, result)
    assert error < 0.02
    assert_estimated(error, result)
    assert result.metrics["time"][-1] == 6


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_error_goes_with_the_tolerance_and_the_steps_with_its_root(scheme):
    schedules = rf.Growing(), rf.Adaptive(tolerance=0.03), rf.Adaptive(tolerance=0.003)
    results = [line_flow("far normal", SCHEMES[scheme], 100, own, t_end=4) for own in schedules]
    _, coarse, fine = errors = [true_error("far normal", own) for own in results]
    assert fine < coarse / 4
    assert results[2].summary["steps"] < 4 * results[1].summary["steps"]
    for error, result in zip(errors, results, strict=True):
        assert_estimated(error, result)


@pytest.mark.parametrize("r", [0.5, 1.5])
def test_the_explosion_ends_on_the_limit_curve(r):
    result = rf.flow(None, "backward", 300, r=r, schedule=rf.Adaptive(0.02), keep_networks=False)
    assert (
        result.summary[result.summary["headline"]] == result.summary["radial_error_limit"] < 0.025
    )


def test_both_errors_of_an_explosion_go_by_their_names(train):
    out = train(
        "experiment=interaction", "r=1.5", "n_particles=300", "logger=none", "hydra.run.dir=run"
    ).out
    summary = rf.load("run").summary
    assert summary["radial_error"] < 0.03 and summary["radial_error_limit"] == pytest.approx(
        0.354, abs=0.01
    )
    assert f"against the exact JKO iterate is {summary['radial_error']:.3g}" in out
    assert f"against the exact flow is {summary['radial_error_limit']:.3g}" in out
    assert summary["path_error"] == pytest.approx(1 - 0.09 / 0.121886, rel=0.1)
    assert "from the time steps" in out and "drop tau" in out


def test_a_network_that_cannot_follow_gets_the_blame():
    def run(network, **training):
        scheme = rf.Forward(network=network, training=training)
        return line_flow("lognormal", scheme, 100, rf.Constant(), tau=0.1, t_end=3)

    poor, good = run({"width": 1, "frequencies": 0}, iterations=1), run("local")
    assert true_error("lognormal", poor) > 10 * true_error("lognormal", good)
    assert_estimated(true_error("lognormal", poor), poor)
    assert poor.summary["path_error_network"] > 0.8 * poor.summary["path_error"]
    assert good.summary["path_error_steps"] > 0.8 * good.summary["path_error"]
    assert poor.summary["residual"] > 0.05 > 20 * good.summary["residual"]


def test_a_step_that_fails_is_taken_back():
    ramp = rf.Potential(lambda x: (x + 81 / 2 * (-x).relu().square()).sum(1))
    result = rf.flow(None, "particle", init=[1, 2], functional=ramp, t_end=5)
    assert result.summary["rejected_steps"] > 0
    assert result.particles.tolist() == [[pytest.approx(-1 / 81, rel=0.02)]] * 2
    assert sum(result.metrics["tau"]) == pytest.approx(5)


def test_a_flow_that_blows_up_is_stopped():
    cliff = rf.Potential(lambda x: -x.pow(4).sum(1))
    with pytest.raises(rf.DivergenceError) as error:
        rf.flow(None, "particle", init=[1, 2], functional=cliff, schedule=rf.Adaptive(), t_end=1)
    assert error.value.result.summary["time"] == pytest.approx(1 / 32, rel=0.03)


def test_on_the_sphere():
    result = rf.flow(None, "particle", 400, domain=rf.Sphere(), schedule=rf.Adaptive(), t_end=4)
    assert latitude_errors(result).max() < 0.02


class Stop(Callback):
    def on_train_start(self, trainer, module):
        if module.task.number == 5:
            raise KeyboardInterrupt


@pytest.mark.parametrize(("domain", "end"), [(None, 3), (rf.Box(low=-0.5, high=0.8), 1.2)])
@pytest.mark.parametrize("scheme", ["backward", "forward", "deep"])
def test_it_resumes_and_samples_to_the_same_bits(scheme, domain, end, tmp_path):
    scheme = SCHEMES.get(scheme) or rf.Backward(network={"width": 16}, training={"iterations": 9})

    def run(**more):
        options = {"domain": domain, "schedule": rf.Adaptive(tolerance=0.05), "t_end": end}
        return rf.flow(cloud(40, 2), scheme, 20, **options, **more)

    with pytest.raises(KeyboardInterrupt):
        run(output_dir=tmp_path, callbacks=[Stop()])
    whole, resumed = run(), rf.resume(tmp_path)
    assert whole.summary["steps"] > 5 and whole.metrics == resumed.metrics
    assert torch.equal(whole.trajectory, resumed.trajectory)
    assert torch.equal(whole.sample(9), resumed.sample(9))


def test_new_samples_follow_the_second_order_steps():
    schedule = rf.Adaptive(tolerance=0.03)
    result = line_flow("lognormal", "backward", 300, schedule, t_end=3, keep_networks=True)
    exact = rf.exact.LineFlow(result.sample(3000, time=0), CASES["lognormal"][1]).at(3)
    assert (result.sample(3000).msort()[:, 0] - exact).abs().median() < 0.1  # They move by 1.7.


@pytest.mark.usefixtures("brief_verdict")
def test_a_long_run_keeps_a_bounded_number_of_snapshots():
    result = line_flow("three atoms", "particle", 20, rf.Adaptive(1e-4))
    assert result.summary["steps"] > 200 and 20 < len(result.times) <= 42
    assert (result.times[0], result.times[-1]) == (0, 10)


@pytest.mark.parametrize(
    ("scheme", "domain", "message"),
    [
        *((name, None, "backward, forward or particle") for name in ("minimize", "generative")),
        (rf.Particle(momentum=0.5), None, "momentum"),
        ("particle", rf.Curve(), "curve"),
    ],
)
def test_what_follows_no_flow_is_refused(scheme, domain, message):
    with pytest.raises(rf.InputError, match=message):
        rf.flow(cloud(40, 2), scheme, 20, domain=domain, schedule=rf.Adaptive())


@pytest.mark.parametrize("schedule", [None, rf.Adaptive()])
@pytest.mark.usefixtures("brief_verdict")
def test_a_flow_that_comes_to_rest_runs_until_it_has(schedule):
    start = rf.measures.Dirac(center=[0.0])
    result = rf.flow(
        None, "particle", 200, init=start, functional=WELL + rf.Interaction(), schedule=schedule
    )
    assert result.summary["stop_reason"] == "converged"
    assert np.allclose(result.particles.msort()[:, 0], np.linspace(-0.995, 0.995, 200), atol=2e-3)


def test_a_flow_that_never_rests_ends_where_the_papers_does():
    slope, trough = rf.Potential(lambda x: x[:, 0]), rf.Potential(lambda x: x[:, 0].square())
    for functional in (rf.Interaction(), slope, trough + rf.Interaction()):
        assert rf.flow(None, "particle", 20, functional=functional).summary["time"] == 0.6


def test_the_estimate_holds_where_a_cloud_is_torn_between_two_atoms():
    y, x = [[-1.0, -1.0], [1.0, 1.0]], 0.1 * cloud(600, 2) + torch.tensor([-1, 1])
    coarse, fine = (
        rf.flow(y, "particle", init=x, tau=tau, t_end=8, schedule=rf.Constant())
        for tau in (0.25, 0.01)
    )
    costs = torch.cdist(coarse.particles, fine.particles).square().numpy()
    at_the_end = (costs[linear_sum_assignment(costs)].mean() / 2) ** 0.5
    assert at_the_end / 2 < coarse.summary["path_error"] < 3 * at_the_end
    assert fine.summary["path_error"] < coarse.summary["path_error"] / 4
