import numpy as np
import ot
import pytest
import torch

import rieszflow as rf
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.entropic_plan import EntropicPlan
from rieszflow.problem.functionals.base import Scene
from rieszflow.problem.target import Target
from tests.naive import cloud, relative_error, with_gradients

pytestmark = pytest.mark.usefixtures("brief_verdict")


def by_pot(x, y, r, blur, a, b):
    """The value, and the gradients in both clouds by the envelope theorem."""

    def transport(x, y, a, b):
        squares = (x[:, None] - y).square().sum(2)
        costs = squares.clamp_min(1e-300) ** (r / 2)
        plan = ot.sinkhorn(a, b, costs.detach(), blur**r, "sinkhorn_log", 5000, 1e-10, warn=False)
        return (plan * costs).sum() + blur**r * torch.xlogy(plan, plan / a.outer(b)).sum()

    return transport(x, y, a, b) - transport(x, x, a, a) / 2 - transport(y, y, b, b) / 2


@pytest.mark.parametrize(
    ("dim", "r", "blur"), [(1, 1, 0.3), (2, 0.5, 0.1), (3, 1.5, 1), (40, 1, 1)]
)
def test_it_agrees_with_pot(dim, r, blur):
    x, y = cloud(30, dim), 1 + cloud(20, dim, 1)
    y[:3] = x[:3] + torch.tensor([[0], [1e-5], [1e-2]])
    a, b = (cloud(n, 1, 2)[:, 0].softmax(0) for n in (30, 20))
    truth = with_gradients(by_pot, x, y, r=r, blur=blur, a=a, b=b)
    found = with_gradients(
        rf.sinkhorn, x, y, r=r, blur=blur, x_weights=a, y_weights=7 * b, tolerance=1e-8
    )
    assert max(map(relative_error, found, truth)) < 1e-4


def test_the_weights_gradients_are_finite_differences():
    x, y, weights = (
        cloud(5, 2),
        cloud(4, 2, 1),
        [cloud(n, 1)[:, 0].exp().requires_grad_() for n in (5, 4)],
    )
    assert torch.autograd.gradcheck(
        lambda a, b: rf.sinkhorn(x, y, 1, 0.5, a, b, tolerance=1e-12), weights
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("blur", [1e4, 1e30])
def test_a_large_blur_gives_mmd2(blur, dtype):
    x, y = cloud(50, 3, 0, dtype), cloud(40, 3, 1, dtype) + 1
    found, truth = with_gradients(rf.sinkhorn, x, y, blur=blur), with_gradients(rf.mmd2, x, y)
    assert max(map(relative_error, found, (own.double() for own in truth))) < 1e-3


@pytest.mark.parametrize("blur", [1e-3, 1e-30])
def test_a_small_blur_gives_the_transport_cost(blur):
    x, y = cloud(20, 2, 0, torch.float32), cloud(20, 2, 1, torch.float32)
    truth = ot.emd2([], [], torch.cdist(x, y).double().numpy())
    assert rf.sinkhorn(x, y, blur=blur).item() == pytest.approx(truth, rel=0.01)


def test_scale_shift_blocks_and_empty_weights_change_nothing(monkeypatch):
    x, y = cloud(700, 2), cloud(650, 2, 1) ** 2
    plain = rf.sinkhorn(x, y).item()
    assert rf.sinkhorn(1e-20 * (x + 1e4), 1e-20 * (y + 1e4)).item() == pytest.approx(
        1e-20 * plain, rel=1e-5, abs=0
    )
    monkeypatch.setattr("rieszflow.pairsums.entropic_plan._KEPT_PAIRS", 2**18)
    more, weights = torch.cat([y, y[:9] + 3]), torch.arange(659) < 650
    assert rf.sinkhorn(x, more, y_weights=weights).item() == pytest.approx(plain, rel=1e-5)
    assert rf.sinkhorn(x, x).item() < 1e-6


def test_it_says_when_it_has_not_converged(monkeypatch, caplog):
    monkeypatch.setattr("rieszflow.pairsums.entropic._MOST_ITERATIONS", 3)
    rf.sinkhorn(cloud(50, 2), cloud(60, 2, 1), blur=0.01)
    rf.flow(cloud(50, 2), "particle", 20, functional=rf.Sinkhorn(blur=0.01), t_end=0.5)
    assert caplog.text.count("has not converged") == 2


@pytest.mark.parametrize("options", [{"blur": 0}, {"blur": np.inf}, {"r": 2}, {"tolerance": "a"}])
def test_bad_arguments(options):
    with pytest.raises(rf.InputError, match=next(iter(options))):
        rf.sinkhorn([0.0], [1.0], **options)


def test_a_flow_starts_warm(monkeypatch):
    calls, balance = [], EntropicPlan.balance
    monkeypatch.setattr(
        EntropicPlan, "balance", lambda plan, g: calls.append(plan.is_symmetric) or balance(plan, g)
    )
    x, scene = (
        cloud(80, 2),
        Scene(
            choose_sums("exact", rf.Riesz(), n=1, m=1, dim=2),
            Target(Measure.uniform(cloud(90, 2, 1)), ""),
        ),
    )
    rf.Sinkhorn().field(Cloud.uniform(x), scene)
    cold = calls.count(False)
    rf.Sinkhorn().field(Cloud.uniform(x + 1e-3), scene)
    assert calls.count(False) - cold < cold / 3


@pytest.mark.parametrize("scheme", ["backward", "forward", "particle", "minimize"])
def test_flows_from_an_atom_arrive(scheme):
    ends = {} if scheme == "minimize" else {"t_end": 5}
    if scheme in ("backward", "forward"):
        scheme = getattr(rf, scheme.title())(training={"iterations": 10})
    result = rf.flow(
        cloud(60, 2),
        scheme,
        60,
        init=rf.measures.Dirac(center=1),
        functional=rf.Sinkhorn(blur=0.3),
        keep_networks=False,
        **ends,
    )
    assert result.summary["energy"] == pytest.approx(
        rf.sinkhorn(result.particles, cloud(60, 2), blur=0.3).item(), abs=1e-4
    )
    assert result.summary["energy"] < result.metrics["energy"][0] / 10
