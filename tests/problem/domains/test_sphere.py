from pathlib import Path

import numpy as np
import pytest
import torch

import rieszflow as rf
from tests.axisymmetric import latitude_errors

pytestmark = pytest.mark.usefixtures("brief_verdict")


def scaled_discrepancy(x):
    return (2 / 3 - float(torch.pdist(x).sum()) / len(x) ** 2) * len(x) ** 1.5


@pytest.mark.parametrize(("count", "best"), [(4, 0.43435), (6, 0.42027), (12, 0.40908)])
def test_the_platonic_solids(count, best):
    x = rf.flow(None, "minimize", count, domain=rf.Sphere()).particles
    assert scaled_discrepancy(x) == pytest.approx(best, abs=1e-5)


def test_a_thousand_points_beat_the_spherical_designs():
    assert (
        scaled_discrepancy(rf.flow(None, "minimize", 1000, domain=rf.Sphere()).particles) < 0.4013
    )


@pytest.mark.parametrize("scheme", ["backward", "forward"])
def test_an_atom_at_the_pole_follows_the_rings(scheme):
    result = rf.flow(None, scheme, 400, domain=rf.Sphere(), tau=0.1, t_end=2)
    assert latitude_errors(result).max() < 0.03


@pytest.mark.parametrize("east", [179.0, 359.0])
def test_places_are_read_onto_the_globe_and_given_back_in_degrees(train, sample, no_figures, east):
    """Two places on either side of the map's edge have their middle on that edge."""
    west = east - 358
    Path("t.csv").write_text(f"Longitude,height,lat_deg\n{east},5,40\n{west},700,40\n")
    keys = ["target=file", "target.path=t.csv", "domain=sphere", "n_particles=1", "logger=none"]
    result = train(*keys, "scheme=minimize", "r=1.9", "hydra.run.dir=run")
    assert "not 'height'" in result.err
    header, row = Path("run/particles.csv").read_text().split()
    longitude, latitude = map(float, row.split(","))
    assert (header, latitude) == ("Longitude,lat_deg", pytest.approx(40, abs=0.01))
    assert min(abs(longitude - east - 1), abs(longitude - west + 1)) < 0.01
    assert np.allclose(np.load("run/target.npy"), [[east, 40], [west, 40]])

    train(
        *keys,
        "init=dirac",
        "init.center=[10,20]",
        "t_end=1e-4",
        "training.iterations=2",
        "hydra.run.dir=neural",
    )
    assert sample("run=neural", "n=3", "out=new.npy").status == 0
    assert np.allclose(np.load("new.npy"), [[10, 20]] * 3, atol=0.1)


def test_swapped_degrees_are_refused(train):
    Path("t.csv").write_text("lat,lon\n120,30\n10,20\n")
    result = train("target=file", "target.path=t.csv", "domain=sphere", "logger=none")
    assert "'lat' holds 120" in result.err


def test_steps_grow_until_the_flow_rests_unless_its_times_are_set(train, no_figures):
    small = ["domain=sphere", "scheme=particle", "n_particles=12", "logger=none"]
    train(*small, "hydra.run.dir=end")
    train(*small, "tau=0.01", "t_end=0.05", "hydra.run.dir=path")
    assert rf.load("path").metrics["tau"][1:] == pytest.approx([0.01] * 5)
    taus = rf.load("end").metrics["tau"]
    assert taus[5] > 2 * taus[1]
