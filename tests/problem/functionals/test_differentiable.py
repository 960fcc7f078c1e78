"""`Energy.velocity` under autograd, against finite differences."""

import pytest
import torch
from torch import nn
from torch.autograd import gradcheck

import rieszflow as rf
from rieszflow.kernels import Radial
from tests.kernel_cases import EVERY
from tests.naive import cloud

KERNELS = {**{name: case[0] for name, case in EVERY.items()}, "l1": rf.RieszL1(1.3)}
KERNELS |= {f"riesz {r}": rf.Riesz(r) for r in (0.5, 1, 1.5)}


def free(*tensors):
    return [tensor.clone().double().requires_grad_() for tensor in tensors]


@pytest.mark.parametrize("dim", [1, 2, 5])
@pytest.mark.parametrize("name", KERNELS)
def test_in_the_points_and_the_target_under_every_kernel(name, dim):
    kernel, inputs = KERNELS[name], free(cloud(3, dim), cloud(2, dim, 1), torch.tensor([1.0, 3.0]))
    if kernel.is_singular:
        assert gradcheck(rf.Energy(kernel=kernel).velocity, inputs[0])
    else:
        assert gradcheck(lambda x, y, b: rf.Energy(None, y, kernel, weights=b).velocity(x), inputs)


@pytest.mark.parametrize(
    "functional",
    [
        lambda p: rf.Interaction(Radial(lambda s: p[0] * (-s * p[1]).exp())),
        lambda p: rf.Discrepancy(Radial(lambda s: p[0] / (1 + p[1] * s**2))) + rf.Interaction(),
        lambda p: (lambda q: rf.Attraction(Radial(lambda s: (-q * p[0] * s).exp())))(p.exp().sum()),
        lambda p: rf.Barycenter(Radial(lambda s: (-p[0] * s).exp())),
        lambda p: 2 * rf.Potential(lambda x, t: (t * x * p).sin().sum(1)),
        lambda p: rf.PairEnergy(lambda x, y: (p * (1 + (x - y).square())).log().sum(1)),
    ],
)
def test_in_the_parameters_of_users_functions(functional):
    def both(x, p, t):
        energy = rf.Energy(functional(p), cloud(3, 2, 1))
        return energy(x, time=t), energy.velocity(x, time=t)

    assert gradcheck(both, free(cloud(3, 2), torch.tensor([0.7, 1.2]), torch.tensor(0.9)))


def test_an_unrolled_flow_fits_a_module_and_a_target_that_change_in_place():
    slope, (goal,), x = nn.Linear(1, 1, bias=False), free(torch.zeros(1, 1)), cloud(9, 1).float()
    pull = rf.Attraction(Radial(lambda s: -(s**2) / 2))
    energies = rf.Energy(rf.Potential(lambda x: slope(x)[:, 0])), rf.Energy(pull, goal)
    optimizer = torch.optim.LBFGS([goal], line_search_fn="strong_wolfe")

    def unrolled(energy, moved=x):
        for _ in range(3):
            moved = moved + 0.1 * energy.velocity(moved)
        return moved

    def closure():
        optimizer.zero_grad()
        (loss := (unrolled(energies[1]) - (2 + (x - 2) * 0.9**3)).square().sum()).backward()
        return loss

    unrolled(energies[0]).mean().backward()
    assert slope.weight.grad.item() == pytest.approx(-0.3)
    optimizer.step(closure)
    assert goal.item() == pytest.approx(2, abs=1e-3)


def test_a_trained_kernel_is_read_again():
    (height,), x, y = free(torch.ones(())), cloud(4, 2), cloud(5, 2, 1)
    energy = rf.Energy(target=y, kernel=Radial(lambda s: height * (-s).exp()))
    before = energy(x).item()
    height.data *= 3
    assert energy(x).item() == pytest.approx(3 * before)


def test_a_steps_loss_may_hold_the_velocity_or_the_energys_gradient():
    step, (x,) = (
        rf.BackwardStep(rf.Energy(target=cloud(4, 2, 1)), cloud(3, 2), 0.1),
        free(cloud(3, 2)),
    )
    plain = rf.Energy(target=cloud(4, 2, 1))
    truth = torch.autograd.functional.hessian(plain, x)
    assert torch.allclose(torch.autograd.functional.hessian(step.energy, x), truth)
    assert gradcheck(step.energy.velocity, x)


class Doubled(rf.Interaction):
    def field(self, cloud, scene):
        return super().field(cloud, scene).scaled(2)


@pytest.mark.parametrize("functional", [rf.Sinkhorn(), rf.Branching(), Doubled()])
def test_a_missing_derivative_is_refused_and_not_taken_for_zero(functional):
    energy, (x,) = rf.Energy(functional, cloud(4, 2, 1)), free(cloud(3, 2))
    (gradient,) = torch.autograd.grad(energy(x), x, create_graph=True)
    for first in (gradient, energy.velocity(x)):
        with pytest.raises(rf.DerivativeError, match="no second derivative"):
            (first + x).sum().backward()
