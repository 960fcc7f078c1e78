"""Both neural schemes in plain PyTorch, at the default settings of the paper's public code.

Two hidden layers of 64 with ReLU, Adam at 1e-3, two batches of 100 an iteration, dense autograd.
"""

import torch
from torch import Tensor, nn

BATCH = 100


def _distances(x: Tensor, y: Tensor) -> Tensor:
    return (x[:, None] - y).norm(dim=-1)


def _slopes(x: Tensor, v: Tensor, y: Tensor, w: Tensor) -> Tensor:
    """The one-sided derivatives of ‖x − y‖ when x moves by v and y by w."""
    delta, change = x[:, None] - y, v[:, None] - w
    distance = delta.norm(dim=-1)
    along = (delta * change).sum(-1) / distance.clamp_min(1e-12)
    return torch.where(distance > 0, along, change.norm(dim=-1))


def step(scheme: str, x: Tensor, target: Tensor | None, tau: float, iterations: int) -> Tensor:
    dim = x.shape[1]
    layers = nn.Linear(2 * dim, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, dim)
    network = nn.Sequential(*layers)
    adam = torch.optim.Adam(network.parameters(), 1e-3)

    def pushed(points: Tensor) -> tuple[Tensor, Tensor]:
        return points, network(torch.cat([points, torch.randn_like(points)], 1))

    def batch(points: Tensor) -> Tensor:
        return points[torch.randint(len(points), (BATCH,))]

    def derivative(first: tuple[Tensor, Tensor], second: tuple[Tensor, Tensor]) -> Tensor:
        value = -_slopes(*first, *second).mean() / 2
        if target is None:
            return value
        goal = batch(target)
        return value + _slopes(*first, goal, torch.zeros_like(goal)).mean()

    for _ in range(iterations):
        (a, out_a), (b, out_b) = pushed(batch(x)), pushed(batch(x))
        if scheme == "backward":
            loss = (out_a - a).square().sum(1).mean() / (2 * tau) - _distances(
                out_a, out_b
            ).mean() / 2
            loss = loss if target is None else loss + _distances(out_a, batch(target)).mean()
        else:
            norm = torch.cat([out_a, out_b]).square().sum(1).mean().sqrt()
            loss = derivative((a, out_a), (b, out_b)) / norm
        adam.zero_grad()
        loss.backward()
        adam.step()

    with torch.no_grad():
        _, out = pushed(x)
        if scheme == "backward":
            return out
        speed = -derivative((x, out), pushed(x)) / out.square().sum(1).mean()
        return x + tau * speed.clamp_min(0) * out
