"""Every kernel on every back end, against naive float64 sums and geomloss."""

import pytest
import torch
from geomloss import SamplesLoss

import rieszflow as rf
from rieszflow import kernels
from rieszflow.base.clouds import Cloud
from rieszflow.pairsums.choice import choose_sums
from rieszflow.pairsums.kernel_table import kernel_table
from rieszflow.problem.functionals.base import Scene
from tests.kernel_cases import BOUNDED, EVERY, mean_kernel, naive_mmd2
from tests.naive import cloud, relative_error, with_gradients

F32, F64 = torch.float32, torch.float64
PATHS = [("fused", 2), ("fused", 40), ("blocked", 2), ("blocked", 8), ("fast", 2)]


def allowed(method, dtype):
    return 1e-4 if method == "fast" else {F32: 3e-5, F64: 1e-10}[dtype]


def assert_right(kernel, formula, x, y, method, a=None, b=None):
    value, *gradients = with_gradients(rf.mmd2, x, y, 1, a, b, method, kernel=kernel)
    truth, *true_gradients = with_gradients(naive_mmd2, x.double(), y.double(), formula, a, b)
    assert value.item() == pytest.approx(truth.item(), rel=10 * allowed(method, x.dtype))
    for found, true in zip(gradients, true_gradients, strict=True):
        assert relative_error(found, true) < allowed(method, x.dtype)


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize(("method", "dim"), PATHS)
@pytest.mark.parametrize("name", BOUNDED)
def test_weighted_sums_with_coincident_points(name, method, dim, dtype):
    x, y = cloud(501, dim, 0, dtype) / dim**0.5, (cloud(277, dim, 1, dtype) + 0.5) / dim**0.5
    x[:60], y[:10] = x[0], x[100:110]
    a, b = cloud(501, 1, 2).abs()[:, 0], cloud(277, 1, 3).abs()[:, 0]
    assert_right(*BOUNDED[name], x, y, method, a, b)


@pytest.mark.parametrize("dtype", [F32, F64])
@pytest.mark.parametrize(("method", "dim"), PATHS)
@pytest.mark.parametrize("name", EVERY)
def test_the_interaction_is_half_the_mean_kernel(name, method, dim, dtype):
    (kernel, formula), x = EVERY[name], cloud(600, dim, 0, dtype) / dim**0.5
    x[:5] = x[0]
    scene = Scene(choose_sums(method, kernel, n=600, m=0, dim=dim))
    value, gradient = rf.Interaction().field(Cloud.uniform(x), scene)
    truth = mean_kernel(formula, moving := x.double().requires_grad_(), moving) / 2
    assert value.item() == pytest.approx(truth.item(), rel=10 * allowed(method, dtype))
    true_gradient = 600 * torch.autograd.grad(truth, moving)[0]
    assert relative_error(gradient, true_gradient) < allowed(method, dtype)


@pytest.mark.parametrize(("name", "loss"), [("gaussian", "gaussian"), ("laplace", "laplacian")])
def test_geomloss_agrees(name, loss):
    x, y, kernel = cloud(300, 2), cloud(200, 2, 1) + 1, BOUNDED[name][0]
    theirs = with_gradients(SamplesLoss(loss, blur=kernel.width, backend="tensorized"), x, y)
    for ours, true in zip(with_gradients(rf.mmd2, x, y, kernel=kernel), theirs, strict=True):
        assert relative_error(ours, true) < 1e-4  # It floors distances at 10⁻⁴.


def test_keops_follows_a_kernels_function_or_names_it(unoptimised_keops):
    assert_right(*BOUNDED["matern"], cloud(50, 2), cloud(40, 2, 1), "keops")
    with pytest.raises(rf.InputError, match="KeOps cannot follow"):
        rf.mmd2([0.0], [1.0], method="keops", kernel=kernels.Radial(lambda s: s.erfc()))


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_any_unit_of_length(scale):
    x, y = cloud(90, 2, 0, F32), cloud(80, 2, 1, F32)
    scaled = rf.mmd2(scale * x, scale * y, kernel=kernels.Laplace(scale))
    assert scaled == pytest.approx(rf.mmd2(x, y, kernel=kernels.Laplace(1)).item(), rel=1e-4)
    open_width = [rf.mmd2(own * x, own * y, kernel=kernels.Gaussian()).item() for own in (1, scale)]
    assert open_width[0] == pytest.approx(open_width[1], rel=1e-4)


def test_a_force_with_a_jump_is_summed_without_a_table():
    def hat(s):
        return (1 - s / 0.9).clamp_min(0)

    assert kernel_table(kernels.Radial(hat), 1.0, 8.0, 64) is None
    assert_right(kernels.Radial(hat), hat, cloud(99, 2), cloud(80, 2, 1), "fused")
    with pytest.raises(rf.InputError, match="too rough"):
        rf.mmd2(cloud(99, 2), cloud(80, 2, 1), method="fast", kernel=kernels.Radial(hat))


def test_a_function_that_has_changed_gets_a_new_table():
    layer = torch.nn.Linear(1, 1, bias=False)
    kernel = kernels.Radial(lambda s: (-layer(s[..., None])[..., 0]).exp())
    for rate in (1.0, 2.0):
        layer.weight.data.fill_(rate)
        found = rf.mmd2([0.0], [1.0], kernel=kernel)
        assert found.item() == pytest.approx(1 - torch.tensor(-rate).exp().item(), rel=1e-6)


def test_what_the_schemes_must_know_follows_from_the_function():
    orders = {name: kernels.Radial(formula).order for name, (_, formula) in EVERY.items()}
    assert (
        [*orders.values()]
        == [kernel.order for kernel, _ in EVERY.values()]
        == [2, 1, 2, 2, 2, 0, -1.5]
    )
    assert kernels.Radial(lambda s: -(s**0.7)).order == 0.7
    assert kernels.Gaussian(1e-12).is_smooth


class Changed(rf.Riesz):
    def cost_and_gradient(self, difference):
        return difference.square().sum(-1), 2 * difference


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": Changed()}, "Changed overrides cost_and_gradient"),
        ({"kernel": Changed()}, "Changed overrides cost_and_gradient"),
        ({"kernel": kernels.Log()}, "infinite at 0.*inverse_multiquadric"),
        ({"kernel": kernels.Gaussian(), "method": "sliced"}, "needs a Riesz kernel, not Gaussian"),
        ({"kernel": kernels.Gaussian(), "r": 0.5}, "drop one"),
        ({"kernel": "gaussian"}, "rieszflow.kernels"),
        ({"kernel": kernels.Radial(lambda s: s.sum())}, "as many values"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.mmd2(cloud(5, 2), cloud(5, 2, 1), **options)
    with pytest.raises(rf.InputError, match=message):
        rf.flow(cloud(5, 2), "particle", 5, **options)
