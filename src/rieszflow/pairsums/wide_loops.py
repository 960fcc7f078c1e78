"""The fused back end's loop for many dimensions, whose vectors run along the coordinates."""

import numpy as np
from numba import prange

from rieszflow.pairsums.compiler import Array, inner, threaded


@inner
def _terms(size: float, weight: float, r: float, norm: int) -> tuple[float, float]:
    """w ‖Δ‖ʳ, and that over the `size`, which is ‖Δ‖₂² or ‖Δ‖₁."""
    if size == 0:
        return 0.0, 0.0
    power = np.sqrt(np.float64(size)) if (r, norm) == (1, 2) else np.float64(size) ** (r / norm)
    return weight * power, weight * power / size


@inner
def _add_one(x: Array, y: Array, weight: float, r: float, norm: int, gradient: Array) -> float:
    size = x[0] - x[0]  # A literal 0 would widen the sum to float64.
    for k in range(len(x)):
        size += (x[k] - y[k]) ** 2 if norm == 2 else abs(x[k] - y[k])
    cost, slope = _terms(size, weight, r, norm)
    for k in range(len(x)):
        gradient[k] += x.dtype.type(slope) * (x[k] - y[k] if norm == 2 else np.sign(x[k] - y[k]))
    return cost


@inner
def _add_four(x: Array, ys: Array, weights: Array, r: float, gradient: Array) -> float:
    """`_add_one` in the 2-norm for four points, in half of the loads and stores."""
    a = b = c = d = x[0] - x[0]
    for k in range(len(x)):
        a, b = a + (x[k] - ys[0, k]) ** 2, b + (x[k] - ys[1, k]) ** 2
        c, d = c + (x[k] - ys[2, k]) ** 2, d + (x[k] - ys[3, k]) ** 2
    first, second = _terms(a, weights[0], r, 2), _terms(b, weights[1], r, 2)
    third, fourth = _terms(c, weights[2], r, 2), _terms(d, weights[3], r, 2)
    own = x.dtype.type
    a, b, c, d = own(first[1]), own(second[1]), own(third[1]), own(fourth[1])
    for k in range(len(x)):
        gradient[k] += (
            a * (x[k] - ys[0, k])
            + b * (x[k] - ys[1, k])
            + (c * (x[k] - ys[2, k]) + d * (x[k] - ys[3, k]))
        )
    return first[0] + second[0] + third[0] + fourth[0]


@inner
def _add_row(x: Array, ys: Array, weights: Array, r: float, norm: int, gradient: Array) -> float:
    cost, in_fours = 0.0, len(ys) - len(ys) % 4 if norm == 2 else 0
    for j in range(0, in_fours, 4):
        cost += _add_four(x, ys[j : j + 4], weights[j : j + 4], r, gradient)
    for j in range(in_fours, len(ys)):
        cost += _add_one(x, ys[j], weights[j], r, norm, gradient)
    return cost


@threaded
def add_wide_sums(
    rows: Array, columns: Array, weights: Array, r: float, norm: int, costs: Array, gradient: Array
) -> None:
    """Sets `costs` to Σⱼ wⱼ ‖Δ‖ʳ, and adds their gradients over r to `gradient`."""
    for i in prange(len(rows)):
        costs[i] = _add_row(rows[i], columns, weights, r, norm, gradient[i])
