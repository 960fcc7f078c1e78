"""What holds for every domain."""

import numpy as np
import pytest
import torch

import rieszflow as rf
from tests.naive import cloud
from tests.own_code import Disc

ROOF = {"vertices": [[0, 0, 0], [1, 0, 1], [1, 2, 1], [2, 0, 0]], "faces": [[0, 1, 2], [1, 2, 3]]}
# Each domain, with how far points lie outside it.
DOMAINS = {
    "box": (rf.Box(low=[0, None], high=0.1), lambda x: (x - 0.1).amax(1).maximum(-x[:, 0])),
    "sphere": (rf.Sphere(dim=4, radius=3), lambda x: (x.norm(dim=1) - 3).abs()),
    "mesh": (rf.Mesh(**ROOF), lambda x: (1 - (x[:, 0] - 1).abs() - x[:, 2]).abs()),
    "own": (Disc(radius=0.05), lambda x: x.norm(dim=1) - 0.05),
}
QUICK = {"training": {"iterations": 5}}
SCHEMES = [rf.Backward(**QUICK), rf.Forward(**QUICK), rf.Particle(), rf.Minimize()]
pytestmark = pytest.mark.usefixtures("no_figures", "brief_verdict")


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: type(scheme).__name__)
@pytest.mark.parametrize("name", DOMAINS)
def test_every_step_and_sample_lies_within_and_resumes_to_the_same_bits(name, scheme, tmp_path):
    (domain, outside), end = DOMAINS[name], 0.4 if scheme.has_time else 4
    target = cloud(50, 2) if name == "box" else None
    options = {"domain": domain, "tau": 0.1 if scheme.has_time else None, "schedule": rf.Constant()}
    whole = rf.flow(target, scheme, 12, t_end=end, **options)
    assert outside(whole.trajectory.flatten(0, 1)).max() < 1e-12
    assert whole.metrics["energy"][-1] < whole.metrics["energy"][0]
    rf.flow(target, scheme, 12, t_end=end / 2, output_dir=tmp_path, **options)
    assert torch.equal(rf.resume(tmp_path, end, trust=True).particles, whole.particles)
    if hasattr(scheme, "network"):
        assert outside(rf.load(tmp_path, trust=True).sample(200)).max() < 1e-12


def test_an_own_domain_is_imported_only_for_samples_and_with_trust(tmp_path):
    rf.flow(None, SCHEMES[0], 8, domain=Disc(), tau=0.5, t_end=0.5, output_dir=tmp_path)
    stored = rf.load(tmp_path)
    with pytest.raises(rf.InputError, match=r"tests\.own_code\.Disc"):
        stored.sample(3)
    assert rf.load(tmp_path, domain=Disc()).sample(3).shape == (3, 2)
    assert rf.resume(tmp_path, 1.5, trust=True).particles.norm(dim=1).max() == pytest.approx(0.5)


def test_a_start_outside_is_projected_with_a_notice(caplog):
    result = rf.flow(None, "particle", init=[[0, 0, 2.0], [0, 1, 0]], domain=rf.Sphere(), t_end=0.1)
    assert result.trajectory[0].tolist() == [[0, 0, 1], [0, 1, 0]]
    assert "50% of the start lies outside the domain" in caplog.text


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle", "minimize"])
def test_the_repulsion_ends_with_half_of_the_mass_at_each_end(scheme):
    steps = (
        {"schedule": rf.Growing(largest=4), "t_end": 40, "tau": 0.5} if scheme != "minimize" else {}
    )
    x = rf.flow(None, scheme, 40, domain=rf.Box(low=[2], high=[5]), **steps).particles
    assert [(x < 2.03).double().mean(), (x > 4.97).double().mean()] == pytest.approx(
        [0.5] * 2, abs=0.04
    )


@pytest.mark.parametrize("kind", [rf.Backward, rf.Forward])
def test_mass_at_a_wall_is_not_trained_as_an_explosion(kind):
    scheme = kind(training={"iterations": 2, "first_iterations": 300})
    options = {"tau": 0.2, "t_end": 8, "keep_networks": False}
    run = rf.flow(None, scheme, 200, domain=rf.Box(low=[-1], high=[1]), **options)
    at_the_walls = float((run.particles.abs() > 0.99).double().mean())
    assert at_the_walls == pytest.approx(1 - 0.99 / 8, abs=0.03)  # The rest is uniform.
    assert run.summary["iterations"] <= 300 + 2 * run.summary["steps"]


def test_a_box_is_in_the_users_units_and_defaults_to_the_ranges():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(cloud(300, 2).numpy() * [1000, 1], columns=["mass", "age"])
    x = rf.flow(table, "minimize", 40, domain=rf.Box(low={"mass": 200})).particles
    assert x[:, 0].min() == pytest.approx(200, rel=1e-12)
    assert x[:, 1].min() < -1
    far = rf.flow(table, "particle", init=[[1e5, -50]], domain=rf.Box(), t_end=0.01).trajectory[
        0, 0
    ]
    assert np.allclose(far, [table.mass.max(), table.age.min()])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ("domain=box domain.low=[0,2] domain.high=1", "The box is empty: no value of 'x1'"),
        ("domain=box domain.low=[0,0,0]", "domain.low has 3 bounds for 2 columns"),
        ("domain=box target=none", "no target to take ranges from"),
        ("domain=box domain.low=0 target=none scheme=minimize", "repels for ever"),
        ("domain=sphere scheme=select target=smiley", "takes no domain"),
        ("domain=sphere domain.dim=3 target=smiley", "needs 3 dimensions"),
        ("domain=curve", "needs scheme=minimize or scheme=particle"),
        ("domain=curve target=none scheme=particle", "draws a target"),
        ("domain=curve scheme=minimize n_particles=100 domain.length=500", "raise n_particles"),
        ("domain=mesh", "path is required"),
        ("domain=mesh domain.path=nowhere.ply", "nowhere.ply is not a file"),
    ],
)
def test_refusals(train, choices, message):
    result = train(*choices.split(), "logger=none")
    assert (result.status, message in result.err) == (2, True), result.err
