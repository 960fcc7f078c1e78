import pytest
import torch
from torch._subclasses import FakeTensorMode

from rieszflow import flow, mmd2
from tests import naive
from tests.naive import cloud, relative_error, with_gradients

PATHS = [("exact", 1), ("exact", 2), ("exact", 40), ("sliced", 2), ("sliced", 5)]
needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")


@pytest.mark.parametrize(("method", "dim"), PATHS)
def test_sums_stay_on_the_device(method, dim):
    """A meta tensor has no values, so any copy to the CPU would raise."""
    x, y = torch.empty(300, dim, device="meta"), torch.empty(200, dim, device="meta")
    results = with_gradients(mmd2, x, y, method=method)
    assert [result.device.type for result in results] == ["meta"] * 3


@pytest.mark.parametrize("dim", [2, 40])
def test_no_cpu_tensor_meets_a_fake_gpu_tensor(dim):
    with FakeTensorMode():
        x = torch.empty(300, dim, device="meta")
        assert mmd2(x, x, method="blocked").device == x.device


@needs_gpu
@pytest.mark.parametrize(("method", "dim"), PATHS)
def test_gpu_sums(method, dim):
    x, y = cloud(300, dim), cloud(200, dim, 1) + 1
    found = with_gradients(mmd2, x.cuda(), y.cuda(), method=method, n_slices=4000)
    for ours, truth in zip(found, with_gradients(naive.mmd2, x, y), strict=True):
        assert relative_error(ours.cpu(), truth) < (0.05 if method == "sliced" else 1e-10)


@needs_gpu
@pytest.mark.parametrize("scheme", ["backward", "forward", "particle"])
def test_gpu_flows(scheme):
    result = flow(None, scheme, init=torch.zeros(500, 2).cuda(), t_end=0.1)
    assert result.summary["device"] == "cuda"
    assert result.particles.norm(dim=1).max() == pytest.approx(0.1 * torch.pi / 4, rel=0.2)
