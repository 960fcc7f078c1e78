"""The order of convergence, from errors or from the distances between successive runs."""

import numpy as np
import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from rieszflow.base.latents import Latents, directions
from rieszflow.base.streams import stream

LEVELS = 4096
_DIRECTIONS = 32
_ORDERS = (1e-3, 8.0)  # Between which one is looked for.


def quantiles(x: Tensor) -> np.ndarray:
    """Of a cloud along fixed directions. The `distance` of two is their sliced W₂, or on a line W₂.

    Unlike clouds, these can be averaged and extrapolated, whatever N and the particles' order.
    """
    count, dim = x.shape
    if dim > 1:
        x = x @ directions(Latents(_DIRECTIONS, dim, stream("study")).draw()).to(x).T * dim**0.5
    rows = ((torch.arange(LEVELS) + 0.5) * count / LEVELS).long()
    return x.sort(0).values[rows].numpy()


def distance(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(one - other))))


def slope(sizes: np.ndarray, errors: np.ndarray) -> float:
    """The p that fits errors = C hᵖ."""
    return float(np.polyfit(np.log(sizes), np.log(errors), 1)[0])


def order_of_gaps(sizes: np.ndarray, gaps: np.ndarray, is_noise: bool) -> float:
    """The p that fits the distances between the runs of successive sizes h.

    Errors C hᵖ that point the same way are C (hᵢᵖ − hᵢ₊₁ᵖ) apart, and independent ones add in their
    squares. So no run is taken for the truth, which would make the order seem higher.
    """

    def misfit(order: float) -> float:
        errors = (sizes / sizes[0]) ** order
        expected = np.hypot(errors[:-1], errors[1:]) if is_noise else errors[:-1] - errors[1:]
        return float(np.var(np.log(gaps / expected)))

    return float(minimize_scalar(misfit, bounds=_ORDERS).x)


def extrapolated(coarse: np.ndarray, fine: np.ndarray, ratio: float, order: float) -> np.ndarray:
    """Richardson's limit of two results whose sizes have this ratio."""
    return fine + (fine - coarse) / (ratio**order - 1)
