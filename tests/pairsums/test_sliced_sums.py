import pytest
import torch

from rieszflow import InputError, Riesz, mmd2
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.directions import slicing_directions
from rieszflow.pairsums.fused import Fused
from rieszflow.pairsums.sliced import Sliced, pulls_on_device
from tests import naive
from tests.naive import cloud, relative_error, with_gradients

awkward = pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x,
        lambda x: x.round(),
        lambda x: torch.cat([x, torch.tensor([[1e12], [-1e9]])]),
        lambda x: x.sign() + 2.0**-50 * (2**16 * x).round(),
        lambda x: 1e-60 * x,
        lambda x: (4 * x).exp(),
    ],
    ids=["plain", "ties", "outliers", "clusters finer than float32", "tiny", "heavy tail"],
)


@awkward
def test_lines_longer_than_the_cache(spoil):
    x, y = spoil(cloud(70_000, 1)).requires_grad_(), spoil(cloud(50_000, 1, 1) + 0.3)

    def balance(others):
        ordered, at = others.detach().flatten().sort().values, x.detach()
        below, not_above = (torch.searchsorted(ordered, at, right=side) for side in (False, True))
        return (below + not_above).double() / len(others) - 1

    (gradient,) = torch.autograd.grad(mmd2(x, y, method="sliced"), x)
    assert relative_error(gradient * len(x), balance(y) - balance(x)) < 1e-9


@awkward
def test_exact_on_the_line(spoil):
    x, y = spoil(cloud(300, 1)), spoil(cloud(200, 1, 1) + 0.3)
    a, b = cloud(len(x), 1, 2).abs()[:, 0], cloud(len(y), 1, 3).abs()[:, 0]
    found = with_gradients(mmd2, x, y, 1, a, b, "sliced")
    for ours, truth in zip(found, with_gradients(naive.mmd2, x, y, 1, a, b), strict=True):
        assert relative_error(ours, truth) < 1e-9


@pytest.mark.parametrize(
    ("dim", "slices", "bound"), [(2, 32, 0.015), (3, 256, 0.02), (10, 2000, 0.08)]
)
def test_approximates_the_exact_sum(dim, slices, bound):
    x, y = cloud(400, dim), cloud(300, dim, 1) + 0.7
    x[:100] = x[0]
    found = with_gradients(mmd2, x, y, method="sliced", n_slices=slices, seed=0)
    for ours, truth in zip(found, with_gradients(naive.mmd2, x, y), strict=True):
        assert relative_error(ours, truth) < bound


@pytest.mark.parametrize("dim", [2, 3, 7])
def test_directions_are_unbiased(dim):
    x = cloud(1, dim)[0]
    drawn = [slicing_directions(dim, 4, seed) for seed in range(1000)]
    mean = sum(weight * (directions @ x).abs().sum() for directions, weight in drawn) / len(drawn)
    assert mean == pytest.approx(float(x.norm()), rel=0.02)


def test_the_device_path_equals_the_naive_sum():
    points, weights = cloud(120, 3).round(), cloud(120, 1, 1)[:, 0]
    directions, _ = slicing_directions(3, 9, seed=0)
    signs = ((points[:, None] - points) @ directions.T).sign()
    truth = torch.einsum("ijp,j,pk->ki", signs, weights, directions)
    assert relative_error(pulls_on_device(points.T, weights, directions), truth) < 1e-12


def test_each_energy_matches_the_exact_back_end():
    moving = Cloud.uniform(cloud(90, 2), pair_factor=1.2)
    target = Measure.uniform(cloud(70, 2, 1) + 1)
    for name, arguments in (
        ("interaction", ()),
        ("potential", (target,)),
        ("discrepancy", (target,)),
    ):
        ours, truth = (
            getattr(s, name)(moving, *arguments) for s in (Sliced(Riesz(), 999), Fused(Riesz()))
        )
        assert ours.value == pytest.approx(float(truth.value), rel=1e-4)
        assert relative_error(ours.gradient, truth.gradient) < 2e-3


def test_needs_r_equal_to_one():
    with pytest.raises(InputError, match="r=1"):
        mmd2(cloud(3, 2), cloud(3, 2), r=0.5, method="sliced")


@pytest.mark.parametrize(
    ("method", "r", "n", "dim", "device", "name"),
    [
        ("auto", 1, 2000, 2, "cpu", "fused"),
        ("auto", 1, 100_000, 2, "cpu", "fast"),
        ("auto", 0.5, 100_000, 2, "cpu", "fast"),
        ("exact", 1, 100_000, 2, "cpu", "fused"),
        ("exact", 1, 2000, 1, "cpu", "sliced"),
        ("auto", 1, 2000, 784, "cpu", "blocked"),
        ("exact", 1, 2000, 2, "cuda", "blocked"),
    ],
)
def test_choice(method, r, n, dim, device, name):
    assert choose_sums(method, Riesz(r), n=n, m=n, dim=dim, device=device).name == name
