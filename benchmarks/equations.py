"""Drifts, diffusivities and the torus with default settings, beside their exact solutions."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.integrate import solve_ivp

import rieszflow as rf
from benchmarks.timing import medians, print_table
from rieszflow.base.clouds import Cloud
from rieszflow.pairsums.choice import choose_sums

N = 10_000


def timed(**options: Any) -> tuple[rf.FlowResult, float]:
    began = time.perf_counter()
    return rf.flow(None, n_particles=N, **options), time.perf_counter() - began


def linear(
    name: str, b: np.ndarray, d: Any, mean: np.ndarray, std: float, t_end: float,
    forcing: Callable[[float], np.ndarray] | None = None,
) -> list[object]:  # fmt: skip
    """Errors are in standard errors of N points: their RMS, and the largest."""
    dim, matrix = len(b), torch.tensor(b.T)

    def slope(t: float, flat: np.ndarray) -> np.ndarray:
        m, s = flat[:dim], flat[dim:].reshape(dim, dim)
        pushed = b @ m + (forcing(t) if forcing else 0)
        return np.r_[pushed, (b @ s + s @ b.T + 2 * np.eye(dim) * d).ravel()]

    def forced(x: torch.Tensor, t: torch.Tensor) -> torch.Tensor:
        assert forcing
        return x @ matrix.to(x) + torch.tensor(forcing(float(t))).to(x)

    end = solve_ivp(slope, (0, t_end), np.r_[mean, std**2 * np.eye(dim).ravel()], rtol=1e-8).y[
        :, -1
    ]
    drift = rf.Drift(forced if forcing else lambda x: x @ matrix.to(x))
    start = rf.measures.Gaussian(mean=mean.tolist(), std=std)
    result, seconds = timed(init=start, functional=drift + rf.Entropy(diffusivity=d), t_end=t_end)
    x, s = result.particles.numpy(), end[dim:].reshape(dim, dim)
    widths = np.diag(s) ** 0.5
    gaps = (
        (x.mean(0) - end[:dim]) / widths,
        (np.cov(x.T) - s) / np.hypot(np.outer(widths, widths), s),
    )
    errors = (f"{(N * (g**2).mean()) ** 0.5:.1f}, {N**0.5 * abs(g).max():.1f}" for g in gaps)
    return [name, *errors, seconds]


def gaussians() -> Iterator[list[object]]:
    yield linear("rotating", np.array([[-1.0, 10], [-10, -0.2]]), 1.0, np.array([4.0, 0]), 0.3, 3)
    yield linear("kinetic", np.array([[0, 1], [-1, -0.3]]), [0, 0.3], np.array([2.0, 0]), 0, 8)

    def trap(t: float) -> np.ndarray:
        return np.tile([2 * math.cos(math.pi * t), 2 * math.sin(math.pi * t)], 50)

    bodies = -np.eye(100) / 2 - np.kron(np.full((50, 50), 1 / 100), np.eye(2))
    yield linear("50 bodies", bodies, 0.25, trap(0), 0.5, 5, trap)


def kuramoto() -> Iterator[list[object]]:
    for coupling, exact in ((1, 0), (3, 0.724), (5, 0.877)):
        result, seconds = timed(init=[0.0], functional=rf.Kuramoto(coupling), domain=rf.Torus())
        yield [
            coupling,
            exact,
            result.summary["order_parameter"],
            result.summary["stop_reason"],
            seconds,
        ]


def sums() -> Iterator[list[object]]:
    for dim in (1, 2, 3, 10):
        cloud = Cloud.uniform(torch.rand(N, dim))
        both = (
            choose_sums("fused", rf.Riesz(), n=N, m=0, dim=dim, periods=periods)
            for periods in (None, (1.0,) * dim)
        )
        plane, torus = medians(*(partial(own.interaction, cloud) for own in both), rounds=9)
        yield [dim, plane, torus, torus / plane]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    print_table(["flow", "means", "covariances", "s"], gaussians())
    print_table(["κ", "exact", "found", "end", "s"], kuramoto())
    print_table(["d", "plane, s", "torus, s", "ratio"], sums())
