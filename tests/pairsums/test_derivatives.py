"""Derivatives of every order and mode, against autograd through naive sums."""

import pytest
import torch
from torch import func

import rieszflow as rf
from tests import naive
from tests.kernel_cases import BOUNDED
from tests.naive import cloud, relative_error

X, Y = cloud(4, 2), cloud(5, 2, 1)
WEIGHTS = cloud(4, 1, 2)[:, 0].exp()


def penalty_gradient(f):
    def of(x):
        (gradient,) = torch.autograd.grad(f(x := x.clone().requires_grad_()), x, create_graph=True)
        return torch.autograd.grad(gradient.square().sum(), x)[0]

    return of


TRANSFORMS = {
    "vmap": lambda f: lambda x: func.vmap(f)(torch.stack([x, 2 * x])),
    "vmap of grad": lambda f: lambda x: func.vmap(func.grad(f))(torch.stack([x, 2 * x])),
    "jvp": lambda f: lambda x: func.jvp(f, (x,), (x.cos(),))[1],
    "jacfwd": func.jacfwd,
    "hessian": func.hessian,
    "jacrev of grad": lambda f: func.jacrev(func.grad(f)),
    "jacrev of jacfwd": lambda f: func.jacrev(func.jacfwd(f)),
    "jacfwd of jacfwd": lambda f: func.jacfwd(func.jacfwd(f)),
    "hvp": lambda f: lambda x: torch.autograd.functional.hvp(f, x, x.cos())[1],
    "penalty": penalty_gradient,
}


def plain_mmd2(formula, x, y):
    def mean(u, v):
        squares = (u[:, None] - v).square().sum(2)
        apart = formula(squares.where(squares > 0, 1).sqrt())
        return apart.where(squares > 0, formula(torch.zeros(()).double())).mean()

    return (mean(x, x) + mean(y, y)) / 2 - mean(x, y)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("name", BOUNDED)
def test_every_kernel_under_every_transform(name, transform):
    (kernel, formula), derive = BOUNDED[name], TRANSFORMS[transform]
    found = derive(lambda x: rf.mmd2(x, Y, kernel=kernel))(X)
    assert relative_error(found, derive(lambda x: plain_mmd2(formula, x, Y))(X)) < 1e-6


def plain_sinkhorn(x, y, a):
    def transport(x, y, a, b):
        squares = (x[:, None] - y).square().sum(2)
        costs, f, g = squares.where(squares > 0, 1).sqrt() * (squares > 0), 0 * a, 0 * b
        for _ in range(40):
            f = -(g - costs + b.log()).logsumexp(1)
            g = -(f - costs.T + a.log()).logsumexp(1)
        return a @ f + b @ g

    a, b = a / a.sum(), torch.full((len(y),), 1 / len(y)).double()
    return transport(x, y, a, b) - (transport(x, x, a, a) + transport(y, y, b, b)) / 2


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_sinkhorn_under_every_transform(transform):
    derive = TRANSFORMS[transform]
    found = derive(lambda x: rf.sinkhorn(x, Y, blur=1, x_weights=WEIGHTS, tolerance=1e-10))(X)
    assert relative_error(found, derive(lambda x: plain_sinkhorn(x, Y, WEIGHTS))(X)) < 1e-4


@pytest.mark.parametrize("options", [{"r": 0.7}, {"r": 1.3, "norm": 1}])
@pytest.mark.parametrize("dim", [2, 5])
def test_second_derivatives_in_both_clouds_and_the_weights(options, dim):
    inputs = [own.clone().requires_grad_() for own in (cloud(4, dim), cloud(3, dim, 1), WEIGHTS)]
    assert torch.autograd.gradgradcheck(
        lambda x, y, a: rf.mmd2(x, y, x_weights=a, **options), inputs
    )


def test_many_blocks_add_up():
    x, y, v = cloud(900, 2), cloud(500, 2, 1), cloud(900, 2, 2)
    found = torch.autograd.functional.vhp(lambda x: rf.mmd2(x, y, 1.5), x, v)[1]
    truth = torch.autograd.functional.vhp(lambda x: plain_mmd2(lambda s: -(s**1.5), x, y), x, v)[1]
    assert relative_error(found, truth) < 1e-9


def test_a_smooth_kernel_has_its_curvature_at_coincident_points():
    hessian = func.hessian(lambda x: rf.mmd2(x, X[:1], kernel=rf.kernels.Gaussian(2.0)))(X[:1])
    assert torch.allclose(hessian.view(2, 2), torch.eye(2).double() / 4)


def test_a_kernels_parameters_under_transforms():
    def value(width, mmd2):
        return mmd2(lambda s: (-s / width).exp())

    width = torch.tensor(0.8).double()
    for derive in (func.grad, func.jacfwd, func.hessian):
        found = derive(value)(width, lambda k: rf.mmd2(X, Y, kernel=rf.kernels.Radial(k)))
        assert torch.isclose(found, derive(value)(width, lambda k: plain_mmd2(k, X, Y)), rtol=1e-6)


def test_the_inputs_may_be_overwritten_before_the_backward_pass():
    x, y = X.clone().requires_grad_(), Y.clone()
    value = rf.mmd2(x, y)
    y.zero_()
    value.backward()
    assert relative_error(x.grad, naive.with_gradients(naive.mmd2, X, Y)[1]) < 1e-9
