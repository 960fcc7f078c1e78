"""Compares two random clouds, as far as their size tells."""

import math

import numpy as np
import torch
from torch import Tensor

from rieszflow.base.streams import stream

_GAP_PER_SHIFT = (2 * math.pi) ** -0.5  # Of two normal distribution functions, for one deviation.
_LEVELS = 100  # At which distribution functions are compared.
_RESOLVED = 1e-12  # Of the largest variance. A direction with less is flat.


def profile(x: Tensor, potential: Tensor, directions: Tensor) -> Tensor:
    """What is compared: the potential at each point, and its coordinates along the directions."""
    # Rounding may put a point just beyond a wall.
    potential = potential.where(potential.isfinite(), potential.nanmedian())
    return torch.cat([potential[None].to(x), directions.T.to(x) @ x.T]).T


def directions_in(x: Tensor, random: int = 0) -> Tensor:
    """The cloud's principal axes, and so many random ones, in which it has the variance 1."""
    axes = _whitening(x - x.mean(0))
    mixed = torch.randn(axes.shape[1], random, generator=stream("directions"), dtype=axes.dtype)
    return torch.cat([axes, axes @ mixed.to(axes.device)], 1)


def shift_between(a: Tensor, b: Tensor) -> float:
    """The largest Kolmogorov distance between two profiles' columns, as a length.

    That is the shift, in standard deviations, which would part two normal laws as much.
    """
    gap = 0.0
    for ours, theirs in zip(_sorted(a), _sorted(b), strict=True):
        levels = ours[:: max(1, len(ours) // _LEVELS)]
        below = [np.searchsorted(own, levels, "right") / len(own) for own in (ours, theirs)]
        gap = max(gap, float(np.abs(below[0] - below[1]).max()))
    return gap / _GAP_PER_SHIFT


def mean_shift(a: Tensor, b: Tensor, directions: Tensor, length: float) -> float:
    """The largest W₁ distance between two profiles: of the potential in its standard deviations,
    and along the directions in that length.
    """
    places = (np.arange(_LEVELS) + 0.5) / _LEVELS
    ours, theirs = (_sorted(own)[:, (places * len(own)).astype(int)] for own in (a, b))
    units = np.r_[theirs[0].std() or math.inf, length * directions.norm(dim=0).numpy(force=True)]
    return float((np.abs(ours - theirs).mean(1) / units).max())


def shift_by_chance(columns: int, *counts: int) -> float:
    """What samples of one law with these sizes exceed once in twenty times (Massart's bound)."""
    return math.sqrt(math.log(40 * columns) / 2 * sum(1 / n for n in counts)) / _GAP_PER_SHIFT


def correlation(earlier: Tensor, later: Tensor) -> float:
    """The largest that a linear function of the particles' profile has with its earlier self."""
    earlier, later = earlier - earlier.mean(0), later - later.mean(0)
    scale = torch.cat([earlier, later]).std(0).clamp_min(torch.finfo(later.dtype).tiny)
    axes = _whitening(torch.cat([earlier, later]) / scale) / scale[:, None]
    products = (earlier @ axes).T @ (later @ axes) / len(later)
    return max(torch.linalg.eigvalsh((products + products.T) / 2).tolist(), default=1.0)


def _sorted(columns: Tensor) -> np.ndarray:
    return np.sort(columns.T.contiguous().numpy(force=True))


def _whitening(offsets: Tensor) -> Tensor:
    variances, axes = torch.linalg.eigh(offsets.T @ offsets / len(offsets))
    is_kept = variances > _RESOLVED * variances[-1]
    whitening: Tensor = axes[:, is_kept] / variances[is_kept].sqrt()
    return whitening
