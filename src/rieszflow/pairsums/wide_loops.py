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
def _add_tile(
    xs: Array, ys: Array, weights: Array, r: float, costs: Array, gradient: Array, slopes: Array
) -> None:
    """`_add_one` in the 2-norm for 2 × 4 pairs, in a third of the loads and stores."""
    a = b = c = d = e = f = g = h = xs[0, 0] - xs[0, 0]
    for k in range(xs.shape[1]):
        u, v, p, q, s, t = xs[0, k], xs[1, k], ys[0, k], ys[1, k], ys[2, k], ys[3, k]
        a, b, c, d = a + (u - p) ** 2, b + (u - q) ** 2, c + (u - s) ** 2, d + (u - t) ** 2
        e, f, g, h = e + (v - p) ** 2, f + (v - q) ** 2, g + (v - s) ** 2, h + (v - t) ** 2
    for pair, size in enumerate((a, b, c, d, e, f, g, h)):
        cost, slopes[pair] = _terms(size, weights[pair % 4], r, 2)
        costs[pair // 4] += cost
    a, b, c, d, e, f, g, h = slopes
    first, second = gradient[0], gradient[1]
    for k in range(xs.shape[1]):
        u, v, p, q, s, t = xs[0, k], xs[1, k], ys[0, k], ys[1, k], ys[2, k], ys[3, k]
        first[k] += a * (u - p) + b * (u - q) + (c * (u - s) + d * (u - t))
        second[k] += e * (v - p) + f * (v - q) + (g * (v - s) + h * (v - t))


@inner
def _add_rows(
    xs: Array, ys: Array, weights: Array, r: float, norm: int, costs: Array, gradient: Array,
    slopes: Array,
) -> None:  # fmt: skip
    in_tiles = len(ys) - len(ys) % 4 if (len(xs), norm) == (2, 2) else 0
    for j in range(0, in_tiles, 4):
        _add_tile(xs, ys[j : j + 4], weights[j : j + 4], r, costs, gradient, slopes)
    for i in range(len(xs)):
        for j in range(in_tiles, len(ys)):
            costs[i] += _add_one(xs[i], ys[j], weights[j], r, norm, gradient[i])


@threaded
def add_wide_sums(
    rows: Array, columns: Array, weights: Array, r: float, norm: int, costs: Array, gradient: Array
) -> None:
    """Adds Σⱼ wⱼ ‖Δ‖ʳ to `costs`, and their gradients over r to `gradient`."""
    for pair in prange((len(rows) + 1) // 2):
        two, slopes = slice(2 * pair, 2 * pair + 2), np.empty(8, rows.dtype)
        _add_rows(rows[two], columns, weights, r, norm, costs[two], gradient[two], slopes)
