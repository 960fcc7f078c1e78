import re
from xml.etree import ElementTree

import numpy as np
import pytest
import torch

import rieszflow as rf
from rieszflow.applications.curves.curve import CurveRegion
from rieszflow.applications.curves.tours import short_tour
from rieszflow.base.clouds import Cloud
from tests.naive import cloud


def links(x):
    return (x.roll(-1, -2) - x).norm(dim=-1)


def test_the_springs_gradient_is_that_of_their_energy():
    region, x, way = CurveRegion(3.0, 2.0), cloud(15, 2), cloud(15, 2, 1)
    ahead, behind = (region.penalty(Cloud.uniform(x + h * way)).value for h in (1e-6, -1e-6))
    slope = (region.penalty(Cloud.uniform(x)).gradient * way).sum() / len(x)
    assert (ahead - behind) / 2e-6 == pytest.approx(float(slope), rel=1e-6)


def test_a_tour_visits_each_point_once_and_is_short():
    points = np.random.default_rng(0).random((2000, 2))
    order = short_tour(points)
    assert sorted(order) == [*range(2000)]
    # The shortest is about 0.73 √n.
    assert links(torch.from_numpy(points[order])).sum() < 1.15 * 0.73 * 2000**0.5


@pytest.mark.parametrize("scheme", ["minimize", "particle"])
def test_a_drawing_is_one_path_within_its_length(tmp_path, scheme):
    options = {"domain": rf.Curve(length=14), "t_end": 30, "output_dir": tmp_path}
    result = rf.flow(rf.measures.Smiley(n_points=1000), scheme, 500, **options)
    assert links(result.trajectory).sum(1).max() <= 14
    assert links(result.particles).std() < 0.25 * links(result.particles).mean()
    target = np.load(tmp_path / "target.npy")
    assert result.summary["mmd2"] == pytest.approx(
        float(rf.mmd2(result.particles, target)), rel=0.01
    )
    assert result.summary["mmd2"] < result.metrics["mmd2"][0] / 2

    (path,) = ElementTree.parse(tmp_path / "particles.svg").getroot()
    assert re.findall("[A-Za-z]", path.get("d")) == ["M", *"L" * 499, "Z"]


def test_a_start_that_is_too_long_is_smoothed(caplog):
    result = rf.flow(cloud(200, 2), "minimize", init=cloud(80, 2, 1), domain=rf.Curve(length=9))
    assert links(result.trajectory[0]).sum() == pytest.approx(9, rel=1e-3)
    assert links(result.trajectory).sum(1).max() <= 9
    assert "outside the domain" in caplog.text
