"""One contract for every functional: its value, its gradient and its one-sided derivative."""

import pandas
import pytest
import torch

import rieszflow as rf
from rieszflow.base.clouds import Cloud
from rieszflow.measures import Atoms, Mixture
from rieszflow.pairsums.blocked import Blocked
from rieszflow.problem.functionals.base import Scene
from rieszflow.problem.functionals.energy import Energy
from tests import naive
from tests.naive import cloud

FIRST, SECOND = cloud(9, 2, 1), cloud(6, 2, 2)
PARTS = {name: Atoms(points=points.tolist()) for name, points in (("a", FIRST), ("b", SECOND))}
TARGET = Mixture(measures=PARTS, weights=[1, 3]).load(1)
Y, B = TARGET.measure.points, TARGET.measure.weights
pytestmark = pytest.mark.usefixtures("brief_verdict")


def branching(points):
    x, y = points.T
    repulsion = ((x >= 0)[:, None] * (x >= 0) * (y[:, None] - y).abs()).mean() / 2
    return ((x < 0) * y.abs() - x).mean() - repulsion


def cases(r=1.0, norm=2):
    def own(x):
        return -naive.mean_cost(x, x, r, norm=norm) / 2

    def pull(x):
        return naive.mean_cost(x, Y, r, b=B, norm=norm)

    def barycenter(x):
        return (naive.mmd2(x, FIRST, r, norm=norm) + 3 * naive.mmd2(x, SECOND, r, norm=norm)) / 4

    return {
        "interaction": (rf.Interaction(), own),
        "attraction": (rf.Attraction(), pull),
        "discrepancy": (rf.Discrepancy(), lambda x: naive.mmd2(x, Y, r, b=B, norm=norm)),
        "barycenter": (rf.Barycenter(), barycenter),
        "sum": (2 * rf.Interaction() + rf.Attraction() * 0.5, lambda x: 2 * own(x) + pull(x) / 2),
        "branching": (rf.Branching(), branching),
        "potential": (rf.Potential(lambda x: x.cos().sum(1)), lambda x: x.cos().sum(1).mean()),
        "pairs": (rf.PairEnergy(lambda x, y: -(x - y).square().sum(1).sqrt()), own),
    }


def energy_of(functional, r=1.0, norm=2):
    kernel = rf.Riesz(r) if norm == 2 else rf.RieszL1(r)
    return Energy(functional, Scene(Blocked(kernel), TARGET))


def with_atoms():
    """A large atom, small ones, particles on target points, and shared coordinates."""
    x = cloud(70, 2)
    x[:40], x[40:43], x[43:45], x[45] = x[0], x[40], Y[0], Y[11]
    x[50:55, 0], x[56, 1] = 0.25, Y[3, 1]
    return x


@pytest.mark.parametrize("name", cases())
def test_value_and_gradient(name):
    functional, truth = cases()[name]
    x = cloud(30, 2).requires_grad_()
    value, gradient = energy_of(functional).local_field(Cloud.uniform(x))
    assert value == pytest.approx(truth(x).item(), rel=1e-10)
    assert torch.allclose(gradient / 30, torch.autograd.grad(truth(x), x)[0])


@pytest.mark.parametrize(
    ("name", "r", "norm"),
    [(name, 1.0, 2) for name in cases()]
    + [("discrepancy", *k) for k in ((1.9, 2), (1.0, 1), (1.9, 1))],
)
def test_one_sided_derivative(name, r, norm):
    functional, truth = cases(r, norm)[name]
    energy, x, v = energy_of(functional, r, norm), with_atoms(), cloud(70, 2, 5)

    def derivative(v):
        kinks = [kink(torch.arange(70), Cloud.uniform(v)) for kink in energy.kinks(x)]
        slope = energy.local_field(Cloud.uniform(x)).gradient
        value = (slope * v).sum(1).mean() + sum(kink.value for kink in kinks)
        return float(value), slope + sum(kink.gradient for kink in kinks)

    value, gradient = derivative(v)
    assert value == pytest.approx(float(truth(x + 1e-8 * v) - truth(x)) / 1e-8, abs=2e-6)
    change, h = cloud(70, 2, 6), 1e-4 if norm == 2 else 1e-7  # The 1-norm has edges all over.
    difference = (derivative(v + h * change)[0] - derivative(v - h * change)[0]) / (2 * h)
    assert float((gradient * change).sum(1).mean()) == pytest.approx(difference, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: x.sum(), "one value a row"), (lambda x: x[:, 0].detach(), "torch")],
)
def test_a_wrong_function_is_explained(function, message):
    with pytest.raises(rf.InputError, match=message):
        energy_of(rf.Potential(function)).at(cloud(5, 2))


def test_a_users_function_sees_the_users_units():
    frame = pandas.DataFrame(cloud(300, 2).numpy() * [100, 1] + [1000, 0], columns=["a", "b"])
    pull = rf.Potential(lambda x: (x[:, 0] - 1100) ** 2 / 2)
    x = rf.flow(frame, "minimize", 20, functional=rf.Discrepancy() + pull).particles
    assert x[:, 0].mean() == pytest.approx(1100, abs=0.1)
    gaps = rf.PairEnergy(lambda x, y: (x - y)[:, 0].square())
    result = rf.flow(frame, "minimize", 20, functional=gaps, init=frame[:20], t_end=1)
    assert result.metrics["energy"][0] == pytest.approx(frame.a[:20].var(ddof=0), rel=1e-5)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("scheme", ["backward", "forward", "particle", "minimize"])
def test_a_users_module_may_have_either_precision(scheme, dtype):
    layer = torch.nn.Linear(2, 1, dtype=dtype)
    layer.weight.data.copy_(torch.tensor([[1.0, -2.0]]))
    energy = rf.Potential(lambda x: layer(x)[:, 0] + x.square().sum(1) / 2) + rf.Interaction()
    kind = {"backward": rf.Backward, "forward": rf.Forward}.get(scheme)
    own = kind(training={"iterations": 10}) if kind else scheme
    times = {"t_end": 50} if scheme == "minimize" else {"tau": 0.05, "t_end": 0.1}
    result = rf.flow(None, own, 40, functional=energy, **times)
    share = {"backward": 1 - 1.05**-2, "minimize": 1}.get(scheme, 1 - 0.95**2)
    assert result.particles.mean(0).tolist() == pytest.approx([-share, 2 * share], abs=0.01)
