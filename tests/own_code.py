"""What a user might write. It is a module of its own, so that stored runs can name it."""

import torch
from torch import nn

import rieszflow as rf
from rieszflow.extend import Domain, Kind, Measure, Target, TargetSource


class Plain(nn.Module):
    """The bare contract, with layers that draw noise and keep statistics."""

    def __init__(self, dim, width=16, activation=None):
        super().__init__()
        hidden = nn.Linear(2 * dim, width), nn.BatchNorm1d(width), activation or nn.SiLU()
        self.layers = nn.Sequential(*hidden, nn.Dropout(0.01), nn.Linear(width, dim))

    def forward(self, x, z):
        return self.layers(torch.cat([x, z], 1))


class Fitted(nn.Module):
    def __init__(self, dim=2):
        super().__init__()
        self.hidden, self.output_layer = nn.Linear(2 * dim, 32), nn.Linear(32, dim)

    def forward(self, x, z):
        return self.output_layer(self.hidden(torch.cat([x, z], 1)).tanh())


class Slower(rf.BackwardStep):
    def loss(self, x, moved):
        return super().loss(x, moved) + (moved - x).square().sum(1).mean() / (2 * self.tau)


def roughness(x, moved):
    """How much the moves of near particles differ."""
    move, closeness = moved - x, (-torch.cdist(x, x).square() / 0.1).exp()
    return (closeness * (move[:, None] - move).square().sum(2)).sum() / closeness.sum()


class Smooth(rf.BackwardStep):
    def loss(self, x, moved):
        return super().loss(x, moved) + roughness(x, moved) / self.tau


def bowl(x):
    return x.square().sum(1)


class Angles(Kind):
    name = "test angles"

    def __init__(self, unit):
        self.unit = unit

    def stored(self):
        return {"unit": self.unit}

    def metrics(self, particles, target):
        return {"widest": particles.max().item()}

    def write_results(self, folder, particles, target, hurry):
        (folder / "angles.txt").write_text(f"{len(particles)} in {self.unit}")


class Compass(TargetSource):
    def load(self, n_particles):
        points = torch.tensor([[0.0], [90.0]], dtype=torch.float64)
        return Target(Measure.uniform(points), "compass", kind=Angles("degrees"))


class Disc(Domain):
    radius: float = 0.5

    def project(self, x):
        return x / (x.norm(dim=1, keepdim=True) / self.radius).clamp_min(1)

    def sample(self, count):
        return self.project(self.radius * torch.randn(count, 2))


class MeanOverTime(nn.Module):
    """An embedding for series of shape (steps, 1), whose order does not matter."""

    def __init__(self, features=4):
        super().__init__()
        self.each = nn.Linear(1, features)

    def forward(self, series):
        return self.each(series.view(len(series), -1, 1)).mean(1)
