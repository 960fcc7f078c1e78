"""Seeded smooth potentials at many scales, and their flows by scipy, for tests and benchmarks."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import rieszflow as rf

TOLERANCE = 0.01


# Each gives a potential in units near 1, its start, and a duration.


def wells(random, x):
    centres = torch.tensor(random.normal(size=(4, x.shape[1])))
    depths, width = torch.tensor(random.uniform(0.3, 2, 4)), random.uniform(0.3, 1)

    def potential(p):
        bumps = (-(p[:, None] - centres).square().sum(2) / (2 * width**2)).exp()
        return 0.1 * p.square().sum(1) - bumps @ depths

    return potential, x, random.uniform(1, 10)


def barrier(random, x):
    place, width = random.uniform(3, 60), random.uniform(0.15, 1)
    height = width * random.uniform(0.5, 8)  # From 1.65 widths on, it stops the flow.

    def potential(p):
        return height * (-((p[:, 0] - place) ** 2) / (2 * width**2)).exp() - p[:, 0]

    return potential, x, 2 * place


def saddle(random, x):
    rates = torch.tensor(
        random.uniform(0.5, 3, x.shape[1]) * (-1.0) ** np.arange(1, x.shape[1] + 1)
    )
    quartic = random.choice([0, 0.02, 0.3])
    return lambda p: p.square() @ rates / 2 + quartic * p.pow(4).sum(1), x, random.uniform(0.5, 3)


def stiff(random, x):
    axes = torch.tensor(np.linalg.qr(random.normal(size=(x.shape[1],) * 2))[0])
    rates = torch.tensor(np.geomspace(1, 10 ** random.uniform(1, 3), x.shape[1]))
    return lambda p: (p @ axes).square() @ rates / 2, x, random.uniform(0.5, 2)


def bounded(random, x):
    """It is defined only between −1 and 1."""
    wall, slope = 10 ** random.uniform(-2, 0), random.uniform(0.5, 2)
    return lambda p: (slope * p - wall * (1 - p**2).log()).sum(1), (x / 2).clip(-0.9, 0.9), 2.5


KINDS = wells, barrier, saddle, stiff, bounded


class Case(NamedTuple):
    kind: str
    potential: object
    start: np.ndarray
    duration: float


def case(seed, decades=3):
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    length, time = 10 ** random.uniform(-decades, decades, 2)
    shape, x, duration = kind(random, random.normal(size=(20, random.integers(1, 4))))
    constant = random.choice([0, 100, -100])

    def potential(p):
        return length**2 / time * (shape(p.double() / length) + constant)

    return Case(kind.__name__, potential, length * x, time * duration)


def true_flow(own, times):
    def velocity(time, flat):
        x = torch.tensor(flat.reshape(own.start.shape), requires_grad=True)
        return -torch.autograd.grad(own.potential(x).sum(), x)[0].numpy().ravel()

    longest = own.duration / (1000 if own.kind == "barrier" else 50)  # So that none is jumped.
    band = own.start.shape[1] - 1  # The particles do not interact.
    path = solve_ivp(
        velocity, (0, own.duration), own.start.ravel(), "LSODA", times, rtol=1e-7,
        atol=1e-7 * own.start.std(), max_step=longest, lband=band, uband=band,
    )  # fmt: skip
    return path.y.T.reshape(-1, *own.start.shape)


class Score(NamedTuple):
    error: float  # The largest W₂ distance from scipy's flow, in the unit of `path_error`.
    estimate: float
    warns: bool
    steps: int

    @property
    def is_fooled(self):
        return not self.warns and self.error > 3 * max(self.estimate, TOLERANCE)

    @property
    def warns_falsely(self):
        return self.warns and self.error < 2 * TOLERANCE


def score(own, scheme):
    options = {"functional": rf.Potential(own.potential), "keep_networks": False}
    try:
        result = rf.flow(None, scheme, init=own.start, t_end=own.duration, **options)
    except rf.DivergenceError as error:
        result = error.result
    true, summary = true_flow(own, result.times.numpy()), result.summary
    costs = [cdist(x, y, "sqeuclidean") for x, y in zip(result.trajectory, true, strict=True)]
    distance = max(own[linear_sum_assignment(own)].mean() for own in costs) ** 0.5
    squares = (
        *(x.var(0).sum() for x in true[[0, -1]]),
        ((true[-1] - true[0]) ** 2).sum(1).mean() / 100,
    )
    warns = summary["status"] != "finished" or bool(summary["warnings"])
    return Score(distance / max(squares) ** 0.5, summary["path_error"], warns, summary["steps"])
