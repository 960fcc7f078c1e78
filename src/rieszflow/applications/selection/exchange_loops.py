"""The compiled loop that exchanges chosen rows for better ones.

With the witness g(y) = E‖y − y′‖ʳ − Σⱼ ‖y − xⱼ‖ʳ / n, exchanging the chosen row x for y changes
n · D² by g(y) + ‖y − x‖ʳ / n − g(x). So the best y for a given x takes one pass over the rows.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rieszflow.pairsums.compiler import Array, compiled
from rieszflow.pairsums.simd import Simd, native_bits

TILE = 512  # Rows whose costs stay in the L1 cache. Their number is a multiple of it.


@intrinsic
def _raise_tile(_context: Any, values: Any, exponent: Any) -> Any:
    """Raise the first `TILE` values, which are positive, to a power."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        simd = Simd(builder, 32, native_bits())
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        with cgutils.for_range(builder, cgutils.intp_t(TILE // simd.width)) as loop:
            slot = simd.slot(data, loop.index)
            slot.store(slot.load().power(simd.broadcast(arguments[1])))

    return types.void(values, types.float32), emit


@compiled
def _tile_costs(tile: Array, point: Array, r: float, norm: int, out: Array) -> None:
    """‖y − point‖ʳ for the rows y of a tile of shape (d, TILE)."""
    for j in range(TILE):
        out[j] = 1e-30
    for k in range(len(point)):
        axis, centre = tile[k], point[k]
        if norm == 2:
            for j in range(TILE):
                out[j] += (axis[j] - centre) * (axis[j] - centre)
        else:
            for j in range(TILE):
                out[j] += abs(axis[j] - centre)
    if r == 1 and norm == 2:
        for j in range(TILE):
            out[j] = np.sqrt(out[j])
    elif r != norm:
        _raise_tile(out, np.float32(r / norm))


@compiled
def _share_costs(levels: Array, excess: Array, leaving: int, weight: float, out: Array) -> None:
    """What Σ excess² gains if a row of each stratum replaces one of the stratum `leaving`."""
    for stratum in range(len(out)):
        total = 0.0
        for column in range(levels.shape[1]):
            new, old = levels[stratum, column], levels[leaving, column]
            if new != old:
                total += 2 * (excess[new] - excess[old] + 1)
        out[stratum] = weight * total


@compiled
def sweep(
    tiles: Array, witness: Array, barred: Array, chosen: Array, r: float, norm: int,
    noise: Array, shifts: Array, strata: Array, levels: Array, excess: Array, share_weight: float,
) -> int:  # fmt: skip
    """Give each chosen row's place to the row that is best there, and count the exchanges.

    `tiles` has shape (rows / TILE, d, TILE). `barred` is infinite for rows that cannot be taken.
    `noise` is added to the rows' scores. A row's stratum is its combination of `levels`, and
    `excess` is how many more rows of each level are chosen than its share asks for.
    """
    per_row, exchanges = 1 / len(chosen), 0
    leaving, arriving = np.empty(len(witness), np.float32), np.empty(TILE, np.float32)
    scores, penalties = np.empty(TILE, np.float32), np.empty(len(levels), np.float32)
    for slot in range(len(chosen)):
        old, shifted = chosen[slot], noise[shifts[slot] :]
        point, own = tiles[old // TILE, :, old % TILE].copy(), witness[old]
        _share_costs(levels, excess, strata[old], share_weight, penalties)
        best, new = shifted[old], old
        for tile in range(len(tiles)):
            first = tile * TILE
            costs = leaving[first:]
            seen = witness[first:]
            bars = barred[first:]
            jitter = shifted[first:]
            _tile_costs(tiles[tile], point, r, norm, costs)
            for j in range(TILE):
                scores[j] = np.float32(seen[j] - own + per_row * costs[j]) + bars[j] + jitter[j]
            if len(levels) > 1:
                kinds = strata[first:]
                for j in range(TILE):
                    scores[j] += penalties[kinds[j]]
            better = 0
            for j in range(TILE):
                better += scores[j] < best
            for j in range(TILE if better else 0):
                if scores[j] < best:
                    best, new = scores[j], first + j
        if new == old:
            continue
        point = tiles[new // TILE, :, new % TILE].copy()
        for tile in range(len(tiles)):
            _tile_costs(tiles[tile], point, r, norm, arriving)
            costs, seen = leaving[tile * TILE :], witness[tile * TILE :]
            for j in range(TILE):
                seen[j] += per_row * (costs[j] - arriving[j])
        for column in range(levels.shape[1]):
            excess[levels[strata[old], column]] -= 1
            excess[levels[strata[new], column]] += 1
        chosen[slot], barred[old], barred[new] = new, 0, np.inf
        exchanges += 1
    return exchanges
