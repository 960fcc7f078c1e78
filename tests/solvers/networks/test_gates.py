import torch

from rieszflow.solvers.networks.gates import Gates, features, gradients, jacobians
from tests.naive import cloud


def test_the_derivatives_are_autograds():
    x, weights = cloud(7, 3).double(), cloud(10, 3, 1).double()
    layers = [Gates(cloud(k, 3, k).double(), torch.linspace(0.5, 2, k).double()) for k in (2, 4)]
    true = torch.autograd.functional.jacobian(lambda x: features(x, layers).sum(1), x)
    values = features(x, layers)
    assert torch.allclose(gradients(values, layers, 3), true.mT)
    assert torch.allclose(jacobians(values, layers, weights), true.permute(1, 2, 0) @ weights)
