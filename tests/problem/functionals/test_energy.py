"""`rf.Energy` on its own."""

import pytest
import torch

import rieszflow as rf
from tests import naive
from tests.naive import cloud, relative_error

X, Y = cloud(20, 3), cloud(30, 3, 1) + 1


@pytest.mark.parametrize(("dtype", "bound"), [(torch.float64, 1e-10), (torch.float32, 1e-5)])
def test_it_is_the_discrepancy_with_its_gradient(dtype, bound):
    weights, x = torch.arange(30.0), X.to(dtype, copy=True).requires_grad_()
    energy = rf.Energy(target=Y, kernel=rf.Riesz(0.5), weights=weights)
    truth, gradient, _ = naive.with_gradients(naive.mmd2, X, Y, 0.5, None, weights)
    (3 * (value := energy(x))).backward()
    assert value.dtype == dtype and relative_error(value.detach(), truth) < bound
    assert relative_error(x.grad, 3 * gradient) < bound
    assert relative_error(energy.velocity(x).detach(), -20 * gradient) < bound


def test_any_functional_agrees_with_finite_differences():
    functional = rf.Interaction() + 2 * rf.Potential(lambda x: x.sin().sum(1))
    assert torch.autograd.gradcheck(rf.Energy(functional), X[:5].clone().requires_grad_())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"target": Y[:, :2], "kernel": rf.kernels.Gaussian()},
        {"target": rf.measures.Smiley(n_points=50), "functional": rf.Attraction()},
    ],
)
def test_its_defaults_are_those_of_a_flow(options):
    result = rf.flow(scheme="particle", init=X[:, :2], tau=0.01, t_end=0.01, **options)
    energy, moved = rf.Energy(**options), (result.particles - X[:, :2]) / 0.01
    assert energy(X[:, :2]).item() == pytest.approx(result.metrics["energy"][0], rel=1e-4)
    assert relative_error(energy.velocity(X[:, :2]), moved) < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.Energy(Y), "target=…"),
        (lambda: rf.Energy(target=Y)(X[:, :2]), "2 columns"),
        (lambda: rf.Energy(weights=[1, 2]), "weights belong"),
        (lambda: rf.Energy(target=Y, kernel=rf.kernels.Log()), "infinite at 0"),
        (lambda: rf.Energy(method="quick"), "method"),
        (lambda: rf.Energy(rf.Discrepancy())(X), "needs a target"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(rf.InputError, match=message):
        call()


def test_an_energy_is_frozen():
    with pytest.raises(AttributeError):
        rf.Energy().seed = 1
