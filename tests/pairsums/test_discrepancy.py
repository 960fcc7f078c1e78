import subprocess
import sys

import numpy as np
import pytest
import torch

from rieszflow import InputError, mmd2
from tests.naive import cloud


def test_integers_give_the_float_result():
    x, y = np.array([[0, 255], [250, 3]], np.uint8), np.array([[255, 0]], np.uint8)
    assert mmd2(x, y) == mmd2(x.astype(float), y.astype(float))
    assert mmd2(torch.tensor([2**40]), torch.tensor([-(2**40)])) == 2.0**41


@pytest.mark.parametrize("method", ["exact", "sliced"])
def test_weights_follow_their_points(method):
    x, y, weights = cloud(40, 2), cloud(30, 2, 1), torch.arange(40.0)
    order = cloud(40, 1, 2)[:, 0].argsort()
    plain = mmd2(x, y, x_weights=weights, method=method, seed=1)
    shuffled = mmd2(x[order], y, x_weights=weights[order], method=method, seed=1)
    assert shuffled == pytest.approx(float(plain), rel=1e-12)


def test_gradient_agrees_with_finite_differences():
    x, y = cloud(7, 2).requires_grad_(), cloud(5, 2, 1).requires_grad_()
    assert torch.autograd.gradcheck(lambda x, y: 3 * mmd2(x, y, r=1.5), (x, y))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": np.zeros((4, 5, 2))}, r"\(4, 5, 2\)"),
        ({"x": np.zeros((4, 3))}, r"\(4, 3\).*\(6, 2\)"),
        ({"x": np.zeros((0, 2))}, "at least one"),
        ({"x": [[0, np.nan]]}, r"x\[0, 1\] is nan"),
        ({"x": [["a", "b"]]}, "real numbers"),
        ({"x_weights": np.ones(3)}, r"\(3,\).*4 points"),
        ({"x_weights": [1, -1, 1, 1]}, "not negative"),
        ({"r": 2}, "0 < r < 2"),
        ({"method": "quick"}, "exact, fast, sliced"),
        ({"method": "sliced", "n_slices": 0}, "n_slices"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        mmd2(**{"x": np.zeros((4, 2)), "y": np.ones((6, 2))} | arguments)


def test_loads_no_framework_and_keeps_the_thread_count():
    code = """if True:
        import sys, rieszflow, torch
        torch.set_num_threads(1)
        rieszflow.mmd2([[0.0, 0.0]], [[1.0, 1.0]])
        assert torch.get_num_threads() == 1
        print({"lightning", "torchvision", "wandb", "matplotlib", "hydra"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
