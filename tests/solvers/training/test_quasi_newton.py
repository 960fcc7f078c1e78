"""The optimiser, on losses whose minimisers are known."""

import pytest
import torch

from rieszflow.solvers.training.quasi_newton import QuasiNewton
from tests.naive import cloud, relative_error

ANCHOR = cloud(50, 3, dtype=torch.float32)


def minimised(energy, start=ANCHOR, updates=100):
    """The proximal point of `energy` at the anchor, and the updates that it took."""
    weights = start.clone().requires_grad_()
    optimizer = QuasiNewton([weights], 1, 1e-4, 1e-4, updates)

    def closure():
        optimizer.zero_grad()
        (loss := (weights - ANCHOR).square().sum() / 2 + energy(weights)).backward()
        return loss

    while not optimizer.is_done:
        optimizer.step(closure)
    return weights.detach(), updates - optimizer.updates_left


def test_rows_of_very_different_stiffness_take_few_updates():
    stiffness = torch.logspace(-1, 4, 50)[:, None]
    found, updates = minimised(lambda w: (stiffness * w.square()).sum() / 2)
    assert relative_error(found, ANCHOR.double() / (1 + stiffness)) < 1e-3 and updates < 30


def test_rows_come_to_rest_on_a_kink():
    lengths = ANCHOR.norm(dim=1, keepdim=True)
    found, _ = minimised(lambda w: 1.5 * w.norm(dim=1).sum())
    assert relative_error(found, ANCHOR * (1 - 1.5 / lengths).clamp_min(0)) < 5e-3


@pytest.mark.parametrize("start", [0.1, -5])
def test_a_point_where_the_loss_is_not_finite_is_left(start):
    found, _ = minimised(lambda w: -(16 - w**2).log().sum(), torch.full_like(ANCHOR, start))
    assert (found - ANCHOR + 2 * found / (16 - found**2)).abs().max() < 1e-3


def test_it_ends_on_the_best_weights_or_gives_up():
    near = ANCHOR / 100
    assert torch.equal(minimised(lambda w: 50 * w.square().sum(), near, updates=2)[0], near)
    assert minimised(lambda w: w.sum() * torch.nan, updates=7)[1] == 7
