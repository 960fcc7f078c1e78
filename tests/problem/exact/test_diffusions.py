"""The closed forms solve their equations."""

import pytest
import torch

import rieszflow as rf

H = 1e-4


def laplacian(function, x):
    steps = H * torch.eye(x.shape[1], dtype=torch.float64)
    return sum(function(x + e) - 2 * function(x) + function(x - e) for e in steps) / H**2


@pytest.mark.parametrize("m", [1, 2, 3])
@pytest.mark.parametrize("dim", [1, 2])
def test_barenblatt(m, dim):
    exact, x = rf.exact.Barenblatt(dim, m), torch.full((1, dim), 0.3, dtype=torch.float64)
    change = (exact.log_density(x, 2 + H).exp() - exact.log_density(x, 2 - H).exp()) / (2 * H)
    assert change == pytest.approx(
        laplacian(lambda x: (m * exact.log_density(x, 2)).exp(), x), 1e-4
    )
    radii = torch.linspace(0, exact.radial_quantiles(0.7, 2), 2000, dtype=torch.float64)
    density = exact.log_density(radii[:, None] * torch.eye(dim)[0], 2).exp()
    shells = 2 * density * (torch.pi * radii) ** (dim - 1)
    assert float(torch.trapezoid(shells, radii)) == pytest.approx(0.7, abs=1e-5)


def test_ornstein_uhlenbeck():
    stiffness, centre = torch.tensor([[2, 0.5], [0.5, 1]]).double(), torch.tensor([1, -1]).double()
    exact = rf.exact.OrnsteinUhlenbeck([[0, 0], [1, 2]], [0.3, 0.6], [1, 3], stiffness, centre, 0.7)
    x = torch.tensor([[0.5, 0.2]], dtype=torch.float64, requires_grad=True)

    def density(x, time=0.4):
        return exact.at(time).log_prob(x).exp()

    (slope,) = torch.autograd.grad(density(x), x)
    drift = (slope * ((x - centre) @ stiffness)).sum() + stiffness.trace() * density(x)
    change = (density(x, 0.4 + H) - density(x, 0.4 - H)) / (2 * H)
    assert change.item() == pytest.approx((drift + 0.7 * laplacian(density, x)).item(), 1e-4)
