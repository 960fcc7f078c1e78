import math

import numpy as np
import pytest
import torch
from scipy.integrate import quad

from rieszflow import Branching, InputError, exact, flow
from rieszflow.measures import Uniform
from tests import naive
from tests.flows import moved

RADII = {
    (1, 1): 1,
    (2, 0.5): 0.557730,
    (2, 1): math.pi / 4,
    (2, 1.5): 1.561402,
    (3, 1): 2 / 3,
    (3, 1.5): 1.469388,
    (10, 1): 0.697388,
    (1000, 1): 0.707018,
}
pytestmark = pytest.mark.usefixtures("brief_verdict")


@pytest.mark.parametrize(("case", "radius"), RADII.items())
def test_radius(case, radius):
    assert exact.Explosion(*case).radius == pytest.approx(radius, abs=1e-6)


@pytest.mark.parametrize(("dim", "r"), [(1, 0.3), (2, 0.5), (2, 1.5), (3, 0.5), (3, 1), (7, 1.7)])
def test_samples_satisfy_the_virial_identity(dim, r):
    x = exact.Explosion(dim, r).sample(1500)
    assert x.square().sum(1).mean() == pytest.approx(
        r / 2 * float(naive.mean_cost(x, x, r)), rel=0.03
    )


@pytest.mark.parametrize(("dim", "r"), [(1, 1.5), (2, 1), (3, 0.5)])
def test_the_density_integrates_to_the_quantiles(dim, r):
    eta, area = exact.Explosion(dim, r), 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)

    def shell(radius):
        return area * radius ** (dim - 1) * float(eta.density([[radius] + [0.0] * (dim - 1)]))

    assert quad(shell, 0, float(eta.radial_quantiles(0.7)))[0] == pytest.approx(0.7)


def test_a_sphere_has_no_density():
    with pytest.raises(InputError, match="sphere"):
        exact.Explosion(3, 1).density([[0, 0, 0]])


@pytest.mark.parametrize(
    ("r", "jko", "limit"), [(0.5, 0.892287, 0.932170), (1, 0.6, 0.6), (1.5, 0.121886, 0.09)]
)
def test_scales_after_twelve_steps(r, jko, limit):
    assert exact.jko_scales([0.05] * 12, r)[-1] == pytest.approx(jko, abs=1e-6)
    assert exact.limit_scale(0.6, r) == pytest.approx(limit, abs=1e-6)
    *_, before, t = exact.jko_times(0.05, 12, r).tolist()
    assert before ** (1 / (2 - r)) * t ** ((1 - r) / (2 - r)) - t + 0.05 == pytest.approx(
        0, abs=1e-12
    )


@pytest.mark.parametrize("r", [0.5, 1.5])
def test_jko_iterates_converge_to_the_limit_curve(r):
    gaps = np.array(
        [exact.jko_scales([1 / n] * n, r)[-1] - exact.limit_scale(1, r) for n in (10, 100, 1000)]
    )
    assert (np.sign(gaps) == np.sign(r - 1)).all()
    assert (gaps[1:] / gaps[:-1] < 0.2).all()
    assert abs(gaps[-1]) < np.log(1000) / 1000  # The gap is of order τ log(1/τ).


def test_radial_error_of_a_stretched_sphere():
    assert exact.Explosion(3, 1).radial_error(
        2.2 * exact.Explosion(3, 1).sample(50), 2
    ) == pytest.approx(0.1)


def test_particles_confirm_the_line():
    x = flow([0.0], "particle", init=torch.full((400,), -1.0), tau=0.002, t_end=0.8).particles
    quantiles = exact.line_quantiles((torch.arange(400) + 0.5) / 400, 0.8)
    assert (x[:, 0].sort().values - quantiles).square().mean().sqrt() < 0.004  # Twice the step.


def test_particles_confirm_the_branches():
    box = Uniform(low=[-2, -0.5], high=[-1, 0.5])
    result = flow(None, "particle", 1000, init=box, functional=Branching(), tau=0.01, t_end=2)
    finer = moved(Branching(), result.trajectory[0], "particle", tau=0.000625, t_end=2)
    coarse, fine = (
        (x[:, 1].abs() - exact.branching_height(x[:, 0])).abs().mean()
        for x in (result.particles, finer)
    )
    # Explicit steps thicken the line, which costs an error of order √τ.
    assert coarse == result.summary["branch_error"] < 0.04 and fine < 0.01
    assert result.summary["upper_share"] == pytest.approx(0.5, abs=0.1)
