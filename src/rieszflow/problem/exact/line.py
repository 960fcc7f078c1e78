"""The MMD flow on the line for r = 1, from any start to any target.

The quantile function Q(s) obeys ∂ₜQ = 2s − 2R(Q), where R is the target's distribution function
(Duong, Stein, Beinert, Hertrich and Steidl, arXiv 2408.07498). Between two of the target's points
R is constant, so each quantile moves at constant speeds, and nothing needs to be discretised.
"""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rieszflow.base.arrays import as_points, as_weights
from rieszflow.base.errors import InputError
from rieszflow.pairsums.compiler import Array, compiled

_TIE = 1e-12  # A level that R meets to within its rounding is at rest.


class LineFlow:
    """The exact flow of D² with r = 1 on the line.

    Args:
        start: N points of equal weight, which may coincide.
        target: M points.
        weights: One for each of those. Equal by default.

    >>> LineFlow([-1.0, -1.0], [0.0]).at(1.0).tolist()
    [-0.5, 0.0]
    """

    def __init__(
        self,
        start: Tensor | ArrayLike,
        target: Tensor | ArrayLike,
        weights: Tensor | ArrayLike | None = None,
    ) -> None:
        x = as_points(start, "start").detach().cpu().double()
        y = as_points(target, "target").detach().cpu().double()
        if (x.shape[1], y.shape[1]) != (1, 1):
            raise InputError("LineFlow is for the line: give start and target one column each.")
        self._start = np.sort(x.numpy()[:, 0])
        self._atoms, places = np.unique(y.numpy()[:, 0], return_inverse=True)
        masses = np.bincount(places, as_weights(weights, y, "weights").numpy())
        self._below = np.concatenate([[0], masses.cumsum() / masses.sum()])
        self._passed = self._start.copy(), np.zeros(len(x))

    def at(self, time: float) -> Tensor:
        """The sorted points at this time, which are the quantiles at the levels (i + ½)/N."""
        if not 0 <= time < np.inf:
            raise InputError(f"time={time} is not allowed: choose 0 or more.")
        if time < self._passed[1].max():
            self._passed = self._start.copy(), np.zeros(len(self._start))
        return torch.from_numpy(_quantiles(*self._passed, self._atoms, self._below, float(time)))


@compiled
def _quantiles(places: Array, times: Array, atoms: Array, below: Array, time: float) -> Array:
    """Updates `places` and `times`, which say where and when each quantile last passed an atom."""
    quantiles = np.empty(len(places))
    for i in range(len(places)):
        level, x, t = (i + 0.5) / len(places), places[i], times[i]
        interval, sign = np.searchsorted(atoms, x, "right"), 1
        if level < below[interval]:
            interval, sign = np.searchsorted(atoms, x, "left"), -1
        speed = 2 * sign * (level - below[interval])
        while speed > _TIE:
            atom = atoms[interval if sign == 1 else interval - 1]
            arrival = t + abs(atom - x) / speed
            if arrival > time:
                break
            x, t, interval = atom, arrival, interval + sign
            speed = 2 * sign * (level - below[interval])
        places[i], times[i] = x, t
        quantiles[i] = x + sign * speed * (time - t) if speed > _TIE else x
    return quantiles
