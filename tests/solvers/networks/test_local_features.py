"""The default network between its centres, against SciPy's interpolation."""

import numpy as np
import pytest
import torch
from scipy.interpolate import RBFInterpolator

from rieszflow.solvers.networks.base import Guess
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.networks.local import LocalTransport
from tests.naive import cloud, relative_error


def network_with(x, moves, splits=None, scatter=0.0):
    network, z = LocalTransport(x.shape[1]), cloud(*x.shape, 7).float()
    splits = torch.zeros(len(x), 1, dtype=torch.bool) if splits is None else splits
    network.begin(x, z, Guess(moves, splits, scatter, 1.0, True))
    return Auto().restored(network.export())


def moves_at(network, x):
    return network.push(x, cloud(*x.shape, 8).float()) - x


@pytest.mark.parametrize("dim", [2, 20])
def test_it_is_kriging_about_a_dilation(dim):
    x, new = cloud(200, dim), cloud(30, dim, 1)
    moves, centred = x.sin(), x - x.mean(0)
    slope = (centred * moves).sum() / centred.square().sum()
    rest = RBFInterpolator(x, moves - slope * x, neighbors=12, kernel="linear")
    truth = torch.from_numpy(rest(new)) + slope * new
    assert relative_error(moves_at(network_with(x, moves), new), truth) < 1e-5


def test_on_a_line_it_is_a_linear_spline_also_with_repeated_points():
    x = torch.linspace(0, 1, 40, dtype=torch.float64).repeat(2)[:, None]
    new = torch.rand(50, 1, generator=torch.Generator().manual_seed(0)).double()
    truth = np.interp(new, x[:40, 0], (x[:40, 0] > 0.5).double())
    assert np.allclose(moves_at(network_with(x, (x > 0.5).double()), new), truth, atol=1e-4)


def test_only_the_points_of_an_atom_feel_their_latents():
    x = torch.cat([torch.zeros(100, 2), cloud(50, 2) + 4])
    splits = (torch.arange(150) < 100)[:, None]
    moves = moves_at(network_with(x, x / 10, splits, 1.0), x)
    assert relative_error(moves[100:], x[100:] / 10) < 1e-5
    assert moves[:100].norm(dim=1).mean() == pytest.approx(2 / 3, abs=0.06)  # That of a disc.
