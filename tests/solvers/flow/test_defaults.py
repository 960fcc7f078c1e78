"""With no setting but the problem, a flow is right."""

import logging
import math

import pytest
import torch

import rieszflow as rf
from rieszflow.measures import Dirac, Gaussian, ImageSet
from tests.flows import moved
from tests.naive import cloud, relative_error
from tests.processes import summary

SCHEMES = ["backward", "forward", "particle"]
WELL = rf.Potential(lambda x: x.square().sum(1) / 2)
X = cloud(40, 2) + 3


def last_state(functional, x, scheme, target=None, **options):
    return rf.StepController(rf.Energy(functional, target), x, scheme, **options).run()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_well_takes_the_same_steps_in_any_units(scheme):
    steps = set()
    for length, rate in [(100, 1), (1e-6, 100), (1e5, 1e-3)]:
        last = last_state(rate * WELL, length * X, scheme, t_end=2 / rate)
        assert relative_error(last.particles, length * X * math.exp(-2)) < 0.003
        steps.add(last.step)
    assert len(steps) == 1 and steps.pop() < 60


@pytest.mark.parametrize("length", [1e-5, 1e5])
def test_so_does_one_point(length):
    last = last_state(WELL, [[3 * length]], "particle", t_end=2)
    assert last.particles.item() == pytest.approx(3 * length * math.exp(-2), rel=0.003)
    assert last.step < 150


@pytest.mark.parametrize("rate", [1e-5, 1e5])
def test_it_rests_only_once_its_slow_part_has(rate):
    trough = rf.Potential(lambda x: rate * (500 * x[:, 0] ** 2 + x[:, 1] ** 2 / 2))
    last = last_state(trough, X, "particle")
    assert last.converged and last.particles.abs().max() < 0.01


@pytest.mark.parametrize(
    ("scheme", "r"),
    [*((scheme, r) for scheme in ("backward", "particle") for r in (0.5, 1, 1.5)), ("forward", 1)],
)
def test_an_atom_explodes_along_the_exact_flow(scheme, r):
    energy = rf.Energy(kernel=rf.Riesz(r))
    last = rf.StepController(energy, torch.zeros(1000, 2), scheme).run()
    assert (
        rf.exact.Explosion(2, r).radial_error(last.particles, rf.exact.limit_scale(0.6, r)) < 0.01
    )


@pytest.mark.parametrize("end", [1e-5, 1e5])
def test_at_any_time(end):
    last = rf.StepController(
        rf.Energy(kernel=rf.Riesz(1.5)), torch.zeros(400, 2), "particle", t_end=end
    ).run()
    assert (
        rf.exact.Explosion(2, 1.5).radial_error(last.particles, rf.exact.limit_scale(end, 1.5))
        < 0.01
    )


def test_a_square_is_there_for_those_who_ask():
    x = moved(None, torch.zeros(400, 2), rf.Particle(start_shape="square"), tau=0.05)
    assert (x.abs().amin(1) > 0.3).double().mean() > 0.05  # A disc has 0.02 in these corners.


def test_the_users_step_size_is_kept_up_to_the_users_end():
    def sizes(**options):
        return [s.tau for s in rf.StepController(rf.Energy(target=X), X - 3, "particle", **options)]

    assert sizes(tau=0.1, t_end=1) == pytest.approx([0.1] * 10)
    assert sizes(tau=0.1)[:3] == pytest.approx([0.1, 0.125, 0.15625])


@pytest.mark.usefixtures("no_rendering", "brief_verdict")
def test_a_sweep_over_tau_has_an_order(train):
    small = ["n_particles=60", "target.n_points=300", "logger=none", "scheme=particle"]
    out = train("-m", "target=smiley", "tau=0.1,0.05,0.025", "t_end=2", *small).out
    assert float(out.split("Order in tau: ")[1][:4]) == pytest.approx(1, abs=0.3)


@pytest.mark.usefixtures("no_figures", "brief_verdict")
@pytest.mark.parametrize(
    ("keys", "schedule"),
    [
        ([], "Adaptive"),
        (["tau=0.01", "schedule.tolerance=0.1"], "Adaptive"),
        (["tau=0.01"], "Constant"),
        (["tau=0.01", "schedule.factor=2"], "Growing"),
    ],
)
def test_a_run_stores_the_schedule_that_was_chosen(train, keys, schedule):
    small = ["n_particles=9", "target.n_points=99", "logger=none", "scheme=particle", "t_end=0.1"]
    assert train(*small, *keys, "hydra.run.dir=run").status == 0
    assert rf.load("run")._view.setup.config["schedule"]["_target_"] == f"rieszflow.{schedule}"


@pytest.mark.usefixtures("no_figures", "brief_verdict")
def test_a_smooth_kernel_gets_a_start_that_it_can_move(train):
    small = ["n_particles=100", "target.n_points=300", "logger=none", "scheme=particle"]
    train("kernel=gaussian", *small, "hydra.run.dir=run")
    assert summary("run")["mmd2"] < summary("run")["mmd2_independent"] / 10
    train("kernel=gaussian", "init=diracs", *small, "hydra.run.dir=asked")
    assert "still in atoms" in summary("asked")["warnings"][0]


@pytest.mark.parametrize(("dim", "kinks"), [(5, 1), (30, 1), (8, 2)])
def test_particles_slide_along_oblique_kinks(dim, kinks):
    normals, goal = torch.linalg.qr(cloud(dim, kinks, 1))[0], 3 * cloud(1, dim, 2) / dim**0.5
    valley = rf.Potential(
        lambda x: 9 * (x.double() @ normals).abs().sum(1) + WELL.function(x - goal)
    )
    x = cloud(20, dim)
    true = goal + (x - goal) * math.exp(-1)
    assert (
        relative_error(moved(valley, x, "backward", t_end=1), true - true @ normals @ normals.T)
        < 0.02
    )


def test_a_flows_sums_are_never_sliced_unasked():
    x = torch.zeros(100_000, 5)
    assert rf.Energy(target=x).suited_to(x).scene.sums.is_exact


@pytest.mark.parametrize("scheme", SCHEMES)
def test_particles_land_on_atoms_in_few_steps_and_stay(scheme):
    y = cloud(20, 30, 1)
    last = last_state(None, 0.1 * cloud(20, 30), scheme, y)
    assert last.converged and last.step < 120 and last.iterations < 500
    assert torch.cdist(last.particles, y, p=1).amin(0).max() == 0


def test_an_atom_lets_go_of_those_that_it_cannot_hold():
    """Half of the particles start on an atom that has room for them, but are pushed off."""
    start, y = torch.tensor([[0.0]] * 50 + [[-1.0]] * 50), [0.0, 0.0, 0.0, 2.0]
    for scheme in SCHEMES:
        x = moved(None, start, scheme, y, t_end=4).msort()[:, 0]
        assert (x - rf.exact.LineFlow(start, y).at(4)).square().mean().sqrt() < 0.03


def test_the_main_flow_is_on_its_path_and_reaches_each_digit():
    result = rf.flow(ImageSet(count=30), "backward", 30, init=Dirac(), keep_networks=False)
    found = result.summary
    assert (found["images_reached"], found["stop_reason"], found["warnings"]) == (
        30,
        "converged",
        [],
    )
    assert found["path_error"] < 0.03 and found["network"] == "mlp"


@pytest.mark.usefixtures("brief_verdict")
def test_a_swarm_comes_to_rest():
    spring = rf.Interaction(kernel=rf.kernels.Radial(lambda s: s**2 / 2))
    swarm = rf.Interaction(kernel=rf.kernels.Log()) + spring
    result = rf.flow(None, "particle", 200, functional=swarm, init=Gaussian())
    assert result.summary["stop_reason"] == "converged"


def test_so_does_a_deep_forward_flow():
    scheme = rf.Forward(network="mlp", training={"first_iterations": 50})
    assert last_state(None, 0.1 * cloud(6, 40), scheme, cloud(6, 40, 1)).converged


@pytest.mark.usefixtures("no_figures")
def test_the_verdict_is_the_same_everywhere(train, tmp_path):
    lines = train(
        "experiment=interaction", "r=1.5", "n_particles=50", "logger=none", "hydra.run.dir=run"
    ).out.splitlines()[:-1]
    assert repr(rf.load("run")).splitlines() == lines
    assert " ".join(lines) in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "level"),
    [({}, "WARNING"), ({"r": 1.5, "tau": 0.1, "t_end": 0.2}, "WARNING"), ({"t_end": 1}, "INFO")],
)
def test_python_is_warned_of_a_default_end_and_of_a_path_that_strays(options, level, caplog):
    with caplog.at_level(logging.INFO, "rieszflow"):
        result = rf.flow(None, "backward", 50, **options)
    assert [(r.levelname, r.message) for r in caplog.records] == [(level, repr(result))]


def test_a_swarm_that_is_dragged_whole_is_not_taken_for_astray():
    """Few tracers alone would rearrange themselves, by the gap between them."""
    swarm = rf.Interaction(kernel=rf.kernels.Log()) + rf.Potential(lambda x: x.square().sum(1) / 2)
    x = rf.flow(None, "minimize", init=cloud(500, 2), functional=swarm).particles
    wind = rf.Interaction(kernel=rf.kernels.Log()) + rf.Potential(
        lambda x, t: (x - t).square().sum(1) / 2
    )
    result = rf.flow(None, "particle", init=x, functional=wind, t_end=4)
    assert (result.particles - x - (3 + math.exp(-4))).norm(dim=1).max() < 0.01
    assert result.summary["path_error"] < 0.005
