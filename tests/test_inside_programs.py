"""`mmd2` and `flow` under the modes, threads and processes of other people's programs."""

import os

import numpy as np
import pytest
import torch

import rieszflow as rf
from tests import naive
from tests.forked import Forked
from tests.naive import cloud, relative_error, with_gradients
from tests.processes import finish

QUICK = rf.Backward(training={"iterations": 5})


def run(code):
    start = "import torch, rieszflow as rf; torch.set_num_threads(2)\nif True:"
    return finish(Forked("-c", start + code)).strip()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_workers_get_the_parents_value():
    code = """
        import multiprocessing
        x, y = torch.randn(2000, 40), torch.randn(2000, 40) + 1
        def value(case):
            return float(rf.mmd2(x[:, :case[0]], y[:, :case[0]], method=case[1], seed=0))
        cases = [(2, "exact"), (2, "sliced"), (40, "exact")]
        own = torch.tensor([value(case) for case in cases])
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert torch.allclose(torch.tensor(pool.map(value, cases)), own)
        loader = torch.utils.data.DataLoader(
            cases, None, collate_fn=value, num_workers=1, multiprocessing_context="fork")
        print(torch.allclose(torch.tensor(list(loader)), own))
    """
    assert run(code) == "True"


def test_threads_share_numbas_own_pool():
    code = """
        import numba
        numba.config.THREADING_LAYER = "workqueue"
        from concurrent.futures import ThreadPoolExecutor
        x, y = torch.randn(2, 3000, 2)
        with ThreadPoolExecutor(2) as pool:
            print(len(set(pool.map(lambda _: float(rf.mmd2(x, y)), range(40)))))
        print(numba.threading_layer())
    """
    assert run(code).split() == ["1", "workqueue"]


@pytest.mark.parametrize(("method", "dim"), [("exact", 64), ("exact", 2), ("sliced", 5)])
def test_autocast_changes_nothing(method, dim):
    x, y = cloud(300, dim, 0, torch.float32), cloud(300, dim, 1, torch.float32)
    plain = with_gradients(rf.mmd2, x, y, method=method, seed=0)
    with torch.autocast("cpu", torch.bfloat16):
        cast = with_gradients(rf.mmd2, x, y, method=method, seed=0)
    assert all(map(torch.equal, plain, cast))


def test_rounded_matrix_products_are_not_used():
    x, y = cloud(300, 64, 0, torch.float32), cloud(300, 64, 1, torch.float32)
    torch.set_float32_matmul_precision("medium")
    try:
        found = with_gradients(rf.mmd2, x, y)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert max(map(relative_error, found, with_gradients(naive.mmd2, x, y))) < 1e-5


@pytest.mark.parametrize("mode", [torch.inference_mode, lambda: torch.autocast("cpu")])
def test_a_neural_flow_ignores_the_callers_mode(mode):
    plain = rf.flow(cloud(30, 2), QUICK, 10, t_end=0.3)
    with mode():
        inside = rf.flow(cloud(30, 2), QUICK, 10, t_end=0.3)
        assert torch.equal(inside.sample(5), plain.sample(5))
    assert torch.equal(inside.particles, plain.particles)


@pytest.mark.parametrize(
    ("method", "dim", "r"), [("fused", 2, 0.7), ("blocked", 9, 1.5), ("sliced", 1, 1)]
)
def test_gradients_in_the_weights(method, dim, r):
    x, y = cloud(20, dim), cloud(30, dim, 1)
    a, b = cloud(20, 1, 2)[:, 0].exp(), cloud(30, 1, 3)[:, 0].exp()
    found = with_gradients(lambda a, b: rf.mmd2(x, y, r, a, b, method), a, b)
    truth = with_gradients(lambda a, b: naive.mmd2(x, y, r, a, b), a, b)
    assert max(map(relative_error, found, truth)) < 1e-9


def test_sliced_weight_gradients_belong_to_the_sliced_value():
    x, y, a = cloud(9, 3), cloud(7, 3, 1), cloud(9, 1, 2)[:, 0].exp().requires_grad_()
    assert torch.autograd.gradcheck(lambda a: rf.mmd2(x, y, 1, a, None, "sliced", seed=0), a)


def test_torch_func_and_compile():
    batch, y = cloud(30, 2).view(3, 10, 2), cloud(8, 2, 1)
    values, truth = zip(*(with_gradients(naive.mmd2, x, y)[:2] for x in batch), strict=True)

    def value(x):
        return rf.mmd2(x, y)

    assert torch.allclose(torch.vmap(value)(batch), torch.stack(values))
    assert torch.allclose(torch.func.grad(value)(batch[0]), truth[0])
    assert torch.allclose(torch.vmap(torch.func.grad(value))(batch), torch.stack(truth))
    summed = torch.func.grad(lambda xs: torch.vmap(value)(xs).sum())
    assert torch.allclose(summed(batch), torch.stack(truth))
    assert torch.allclose(torch.compile(value, backend="eager")(batch[0]), values[0])


@pytest.mark.parametrize("dim", [1, 2, 40])
def test_a_shuffle_is_never_below_zero(dim):
    for seed in range(10):
        x = cloud(500, dim, seed, torch.float32)
        assert 0 <= rf.mmd2(x, x[cloud(500, 1, seed)[:, 0].argsort()]) < 1e-5


def test_numpy_integers_are_integers():
    x, y = cloud(20, 3), cloud(20, 3, 1)
    plain = rf.mmd2(x, y, method="sliced", n_slices=64, seed=3)
    assert rf.mmd2(x, y, method="sliced", n_slices=np.int64(64), seed=np.int64(3)) == plain
    result = rf.flow(y, "particle", np.int64(5), seed=np.int32(1), t_end=np.float32(1))
    assert len(result.particles) == 5


def test_a_tensor_on_apples_gpu_is_moved_before_it_is_converted():
    class OnMps(torch.Tensor):
        is_mps = True

        def cpu(self):
            return self.as_subclass(torch.Tensor)

        def to(self, *arguments, **options):
            raise TypeError("MPS has no float64")

        double = to

    data = cloud(20, 2, 0, torch.float32)
    moved, plain = (rf.flow(x, "particle", 5, t_end=1) for x in (data.as_subclass(OnMps), data))
    assert torch.equal(moved.particles, plain.particles)
