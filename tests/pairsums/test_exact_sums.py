"""One contract for every exact back end."""

import pytest
import torch
from geomloss import SamplesLoss

from rieszflow import Riesz, mmd2
from rieszflow.base.clouds import Cloud, Measure
from rieszflow.pairsums.fused import Fused
from tests import naive
from tests.naive import cloud, relative_error, with_gradients

F32, F64 = torch.float32, torch.float64
TOLERANCE = {F32: 3e-5, F64: 1e-11}
CPU_PATHS = [("fused", 2), ("fused", 40), ("blocked", 2), ("blocked", 40)]


def comparison(x, y, r=1.0, a=None, b=None, norm=2, slack=1):
    """Asserts that a value and its gradients are those of the naive sum."""
    truth, *true_gradients = with_gradients(naive.mmd2, x.double(), y.double(), r, a, b, norm)
    tolerance, size = slack * TOLERANCE[x.dtype], naive.mean_cost(x, y, r, a, b, norm)

    def assert_near(result):
        value, *gradients = result
        assert value.dtype == x.dtype
        assert abs(value - truth) <= tolerance * size / 10
        for found, true in zip(gradients, true_gradients, strict=True):
            assert relative_error(found, true) < tolerance

    return assert_near


def assert_right(x, y, r=1.0, a=None, b=None, norm=2, method="exact", slack=1):
    comparison(x, y, r, a, b, norm, slack)(with_gradients(mmd2, x, y, r, a, b, method, norm=norm))


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize("r", [0.1, 0.5, 1.0, 1.5, 1.9])
@pytest.mark.parametrize(("method", "dim"), CPU_PATHS)
def test_weighted_sums_with_coincident_points(method, dim, r, dtype):
    x, y = cloud(301, dim, 0, dtype), cloud(77, dim, 1, dtype) + 0.5
    x[:60], y[:10] = x[0], x[100:110]
    assert_right(x, y, r, cloud(301, 1, 2).abs()[:, 0], cloud(77, 1, 3).abs()[:, 0], method=method)


@pytest.mark.parametrize("dim", [1, 3, 9, 100])
def test_other_dimensions(dim):
    assert_right(cloud(150, dim, 0, F32), cloud(90, dim, 1, F32) + 1)


@pytest.mark.parametrize(
    ("method", "r"), [("fused", 1), ("fused", 0.7), ("blocked", 1.5), ("sliced", 1)]
)
def test_one_norm(method, r):
    assert_right(cloud(99, 2).round(decimals=1), cloud(50, 2, 1).round(), r, norm=1, method=method)


@pytest.mark.parametrize(("method", "dim"), [("fused", 2), ("blocked", 5)])
@pytest.mark.parametrize("count", [1, 7, 129, 2300])
def test_sizes_across_blocks_and_threads(method, dim, count):
    x, y = cloud(count, dim, 0, F32), cloud(1100, dim, 1, F32) + 1
    assert_near = comparison(x, y)
    try:
        for threads in (1, 2):
            torch.set_num_threads(threads)
            assert_near(with_gradients(mmd2, x, y, method=method))
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize(("method", "dim"), CPU_PATHS)
def test_tight_clusters_far_apart(method, dim):
    centres = torch.tensor([-1.0, 1.0]).repeat(100)[:, None]
    x = centres + 1e-4 * cloud(200, dim, 0, F32)
    assert_right(x, centres[:64] + 1e-4 * cloud(64, dim, 1, F32), method=method, slack=3)


@pytest.mark.parametrize(("method", "dim"), CPU_PATHS)
def test_shifting_both_clouds_changes_nothing(method, dim):
    x, y = (64 * cloud(60, dim, 0, F32)).round(), (64 * cloud(40, dim, 1, F32)).round()
    assert_right(x + 512695, y + 512695, method=method)
    far = mmd2(torch.full((30, dim), 512695.0), torch.full((30, dim), 512804.0), method=method)
    assert far == pytest.approx(109 * dim**0.5, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-25, 1e22])
@pytest.mark.parametrize(("method", "dim"), CPU_PATHS)
def test_squares_neither_underflow_nor_overflow(method, dim, scale):
    assert_right(scale * cloud(50, dim, 0, F32), scale * cloud(40, dim, 1, F32), method=method)


@pytest.mark.parametrize("r", [0.1, 1.0, 1.5])
@pytest.mark.parametrize(("method", "dim"), [*CPU_PATHS, ("blocked", 784)])
def test_a_point_is_at_distance_zero_from_itself(method, dim, r):
    x = cloud(1, dim, 0, F32).repeat(50, 1)
    value, gradient, _ = with_gradients(mmd2, x, x, r, method=method)
    assert value == 0
    assert not gradient.any()


@pytest.mark.parametrize(("r", "norm"), [(1, 2), (0.5, 2), (1.5, 1)])
def test_keops(r, norm, unoptimised_keops):
    x = cloud(60, 2)
    x[:9] = x[0]
    assert_right(x, torch.cat([cloud(40, 2, 1), x[:3]]), r, norm=norm, method="keops")


def test_agrees_with_geomloss():
    x, y = cloud(80, 3, 0, F32), cloud(70, 3, 1, F32) + 1
    peer = SamplesLoss("energy", backend="tensorized")(x, y)
    assert mmd2(x, y) == pytest.approx(float(peer), abs=1e-4)


def test_the_constant_of_a_huge_target_is_estimated_closely():
    x, y, weights = cloud(50, 2), cloud(3000, 2, 1), cloud(3000, 1, 2)[:, 0].abs()
    y = y[y[:, 0].argsort()]
    sums = Fused(Riesz(), constant_rows=700)
    value = sums.discrepancy(Cloud.uniform(x), Measure(y, weights / weights.sum())).value
    assert 1e-12 < abs(value - naive.mmd2(x, y, b=weights)) < 3e-3


@pytest.mark.parametrize("bits", [128, 256, 512])
def test_each_vector_width(bits, monkeypatch):
    """LLVM splits vectors that are too wide for this processor, so all three run anywhere."""
    monkeypatch.setattr("rieszflow.pairsums.fused.native_bits", lambda: bits)
    x, y = cloud(203, 2, 0, torch.float32), cloud(150, 2, 1, torch.float32)
    found, truth = (with_gradients(function, x, y, 0.7) for function in (mmd2, naive.mmd2))
    assert max(map(relative_error, found, truth)) < 1e-4


@pytest.mark.parametrize(("r", "norm", "scale"), [(0.7, 1, 1.0), (1, 2, 1e-25), (1, 2, 1e25)])
def test_the_wide_loop_in_either_norm_and_at_any_scale(r, norm, scale):
    x, y = (scale * cloud(40, 50, seed, F32).round(decimals=1) for seed in (0, 1))
    assert_right(x, y, r, norm=norm, method="fused")


def test_large_matrix_products():
    assert_right(cloud(600, 300, 0, F32), cloud(500, 300, 1, F32) + 0.1, method="blocked")
