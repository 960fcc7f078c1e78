"""The fused back end's loop for many dimensions, whose vectors run along the coordinates."""

import numpy as np
from numba import prange

from rieszflow.pairsums.compiler import Array, inner, threaded


@inner
def _add_row(
    x: Array, columns: Array, weights: Array, r: float, norm: int, gradient: Array
) -> float:
    zero, cost = x[0] - x[0], 0.0  # A literal 0 would widen the sums to float64.
    for j in range(len(columns)):
        y, size = columns[j], zero
        if norm == 2:
            for k in range(len(x)):
                size += (x[k] - y[k]) * (x[k] - y[k])
        else:
            for k in range(len(x)):
                size += abs(x[k] - y[k])
        if size == 0:
            continue
        power = np.sqrt(np.float64(size)) if (r, norm) == (1, 2) else np.float64(size) ** (r / norm)
        cost += weights[j] * power
        slope = x.dtype.type(weights[j] * power / size)
        if norm == 2:
            for k in range(len(x)):
                gradient[k] += slope * (x[k] - y[k])
        else:
            for k in range(len(x)):
                gradient[k] += slope * np.sign(x[k] - y[k])
    return cost


@threaded
def add_wide_sums(
    rows: Array, columns: Array, weights: Array, r: float, norm: int, costs: Array, gradient: Array
) -> None:
    """Sets `costs` to Σⱼ wⱼ ‖Δ‖ʳ, and adds their gradients over r to `gradient`."""
    for i in prange(len(rows)):
        costs[i] = _add_row(rows[i], columns, weights, r, norm, gradient[i])
