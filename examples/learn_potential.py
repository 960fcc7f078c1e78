"""Learns a potential V(x, t) from snapshots of a population, by unrolling its gradient flow."""

import torch
from torch import nn

import rieszflow as rf


def advance(energy, x, k, steps=1):
    """From the time k to k + 1 under V(x, k), by midpoint steps that autograd can follow."""
    for _ in range(steps):
        halfway = x + energy.velocity(x, time=k) / (2 * steps)
        x = x + energy.velocity(halfway, time=k) / steps
    return x


def learn(snapshots, updates=600, batch=1000):
    """`snapshots[k]` holds points of the population at time k. No point need be seen twice."""
    clouds = [torch.as_tensor(x, dtype=torch.float32) for x in snapshots]
    layers = nn.Linear(clouds[0].shape[1] + 1, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU()
    network = nn.Sequential(*layers, nn.Linear(64, 1), nn.Flatten(0))
    potential = rf.Potential(lambda x, t: network(torch.cat([x, t.expand(len(x), 1)], 1)))
    energy, optimizer = rf.Energy(potential), torch.optim.Adam(network.parameters())
    rates = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.03, total_steps=updates)
    for _ in range(updates):
        optimizer.zero_grad()
        drawn = [x[torch.randperm(len(x))[:batch]] for x in clouds]
        for k in range(len(clouds) - 1):
            rf.mmd2(advance(energy, drawn[k], k), drawn[k + 1]).backward()
        optimizer.step()
        rates.step()
    return energy


if __name__ == "__main__":
    torch.manual_seed(0)
    wells = rf.Potential(lambda x: 0.2 * x[:, 1] ** 2 + 0.5 * x[:, 0].cos())
    truth, snapshots = rf.Energy(wells), []
    for time in range(4):
        x = torch.randn(20_000, 2)
        for k in range(time):
            x = advance(truth, x, k, steps=50)
        snapshots.append(x)
    learned = learn(snapshots)
    found = torch.cat([learned.velocity(x, k) for k, x in enumerate(snapshots[:-1])])
    true = truth.velocity(torch.cat(snapshots[:-1]))
    print(f"The learned force is off by {(found - true).norm() / true.norm():.1%}.")
