import pytest
import torch

import rieszflow as rf
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.fast import summation
from tests import naive
from tests.naive import cloud, relative_error, with_gradients

N = 4000
SHAPES = {
    "apart": lambda x, seed: x + seed,
    "alike": lambda x, seed: x,
    "clumps far from the origin": lambda x, seed: 1e6 + 1e-4 * x + torch.arange(N)[:, None] % 7,
    "outliers": lambda x, seed: x / cloud(N, 1, 9 + seed) ** 3,
    "coincident": lambda x, seed: (3 * x).round() + 0.0,
    "flat": lambda x, seed: x * (torch.arange(x.shape[1]) == 0),
}


def pair(shape, dim):
    return (SHAPES[shape](cloud(N, dim, seed), seed) for seed in (0, 1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("dim", "r"), [(1, 0.7), (2, 0.1), (2, 1), (2, 1.9), (3, 0.7)])
def test_the_gradients_are_within_the_tolerance(shape, dim, r):
    (x, y), a, b = pair(shape, dim), cloud(N, 1, 2)[:, 0].abs(), cloud(N, 1, 3)[:, 0].abs()
    exact = with_gradients(rf.mmd2, x, y, r, a, b, "fused")
    found = with_gradients(rf.mmd2, x, y, r, a, b, "fast")
    assert max(map(relative_error, found[1:], exact[1:])) < 1e-4
    assert relative_error(found[0], exact[0]) < 1e-3


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-9])
def test_other_tolerances_against_the_naive_sum(tolerance):
    x, y = cloud(1500, 2), cloud(1000, 2, 1)
    found = with_gradients(rf.mmd2, x, y, 0.7, method="fast", tolerance=tolerance)
    assert relative_error(found[1], with_gradients(naive.mmd2, x, y, 0.7)[1]) < tolerance


def test_each_energy_agrees_with_the_exact_one():
    x, target = Cloud.uniform(cloud(900, 2), pair_factor=1.1), Measure.uniform(cloud(700, 2, 1))
    fast, exact = (choose_sums(m, rf.Riesz(0.7), n=1, m=1, dim=2) for m in ("fast", "fused"))
    for name, arguments in {
        "interaction": (),
        "potential": (target,),
        "discrepancy": (target,),
    }.items():
        found, truth = (getattr(sums, name)(x, *arguments) for sums in (fast, exact))
        assert max(map(relative_error, found, truth)) < 1e-4
    assert relative_error(fast.witness(x, target), exact.witness(x, target)) < 1e-3


def test_the_pairs_grow_linearly_and_threads_change_no_bit(monkeypatch):
    pairs, plain = [], summation.box_pairs

    def counted(*arguments):
        pairs.append(int((listed := plain(*arguments))[:, 1] @ listed[:, 3]))
        return listed

    def work(x, y):
        pairs.clear()
        return rf.mmd2(x, y, 0.7, method="fast"), sum(pairs)

    monkeypatch.setattr(summation, "box_pairs", counted)
    x, y = cloud(50_000, 2), cloud(50_000, 2, 1)
    value, large = work(x, y)
    assert large < 13 * work(x[:5000], y[:5000])[1]
    assert work(x.round(), x.round())[1] < large
    monkeypatch.setattr(summation, "thread_count", lambda: 3)
    assert work(x, y)[0] == value


@pytest.mark.parametrize(
    ("x", "y", "value"), [([[1, 1]], [[4, 5]], 5), ([[0, 0]] * 99, [[0, 0]], 0)]
)
def test_the_smallest_cases(x, y, value):
    assert rf.mmd2(x, y, method="fast") == pytest.approx(value, abs=1e-5)


def test_auto_takes_it_where_it_wins():
    def chosen(count, dim, kernel):
        return choose_sums("auto", kernel, n=count, m=count, dim=dim).name

    assert chosen(100_000, 2, rf.Riesz(0.7)) == chosen(100_000, 3, rf.Riesz()) == "fast"
    assert chosen(500, 2, rf.Riesz(0.7)) == chosen(100_000, 4, rf.Riesz(0.7)) == "fused"
    assert chosen(100_000, 2, rf.RieszL1(0.7)) == "fused"


@pytest.mark.parametrize(
    ("dim", "options", "message"),
    [
        (4, {}, "at most 3 dimensions"),
        (2, {"norm": 1}, "2-norm"),
        (2, {"tolerance": 0}, "tolerance=0"),
    ],
)
def test_refusals(dim, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.mmd2(cloud(5, dim), cloud(5, dim, 1), method="fast", **options)
