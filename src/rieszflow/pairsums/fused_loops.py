"""The compiled loops of the fused back end, around the `row_loop` of any case.

Rows run along a tile of columns that stays in the cache, and the tiles add up in float64.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import prange, types
from numba.extending import intrinsic

from rieszflow.pairsums.compiler import Array, aligned_room, compiled, inner, threaded
from rieszflow.pairsums.pair_vectors import PADDING, ROWS

_BLOCK = 128  # Rows that a thread takes at once.
_RANGE_LANES = 256
_TILE_BYTES = 24_000  # Columns that stay in the L1 cache.


@compiled
def value_range(x: Array, y: Array) -> tuple[float, float]:
    """It passes over NaN."""
    # Separate lanes, as the compiler may not reorder one running minimum into a vector.
    lows, highs = np.full(_RANGE_LANES, np.inf, x.dtype), np.full(_RANGE_LANES, -np.inf, x.dtype)
    for values in (x, y):
        for first in range(0, len(values), _RANGE_LANES):
            part = values[first : first + _RANGE_LANES]
            for k in range(len(part)):
                lows[k], highs[k] = np.fmin(lows[k], part[k]), np.fmax(highs[k], part[k])
    return float(lows.min()), float(highs.max())


@compiled
def packed_rows(x: Array, weights: Array, unit: float, dim: int) -> Array:
    """`dim` coordinates and a weight. Weightless copies of the first fill up the last vector."""
    rows = np.zeros((len(x) + -len(x) % PADDING, dim + 1), x.dtype)
    for k in range(x.shape[1]):
        for i in range(len(x)):
            rows[i, k] = x[i, k] if unit == 1 else x[i, k] / unit
        for i in range(len(x), len(rows)):
            rows[i, k] = rows[0, k]
    for i in range(len(weights)):
        rows[i, dim] = weights[i]
    return rows


@compiled
def packed_columns(rows: Array, width: int) -> Array:
    shape = (len(rows) // width, rows.shape[1], width)
    columns = aligned_room(rows.size, rows).reshape(shape)
    for group in range(len(columns)):
        for k in range(rows.shape[1]):
            for j in range(width):
                columns[group, k, j] = rows[group * width + j, k]
    return columns


@inner
def unpack_gradient(sums: Array, credits: Array, width: int, factor: float, out: Array) -> None:
    """From what `add_pairs` has left."""
    dim, lanes = sums.shape[1] - 1, len(credits) if credits.size else 0
    for first in range(0, len(out), width):
        for k in range(out.shape[1]):
            for j in range(min(width, len(out) - first)):
                total = sums[first + j, k]
                for lane in range(lanes):
                    total += credits[lane, first * dim + k * width + j]
                out[first + j, k] = total * factor


@intrinsic
def _call(_context: Any, address: Any, arrays: Any, groups: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(values[1], k)).data
            for k, kind in enumerate(arrays)
        ]
        kind = ir.FunctionType(ir.VoidType(), [own.type for own in (*pointers, values[2])])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [*pointers, values[2]])

    return types.void(address, arrays, groups), emit


@inner
def _add_lane(
    row_loop: int, rows: Array, columns: Array, parameters: tuple[Array, Array], sums: Array,
    credited: Array, credit: Array, lane: int, lanes: int,
) -> None:  # fmt: skip
    dim, width, mirror = rows.shape[1] - 1, columns.shape[2], len(credited) > 0
    tile = len(credit) // (dim * width)
    # Not by the lanes, so that the value has the same bits on any number of threads.
    block = min(_BLOCK, (len(rows) // 4 + PADDING - 1) // PADDING * PADDING or PADDING)
    for top in range(0, len(rows), block):
        # Back and forth over the lanes, so that each gets an equal part of a triangle.
        turn = top // block % (2 * lanes)
        if turn != lane and 2 * lanes - 1 - turn != lane:
            continue
        bottom = min(top + block, len(rows))
        first = top // width if mirror else 0
        while first < len(columns):
            own = mirror and first == top // width
            last = bottom // width if own else min(first + tile, len(columns))
            used = (last - first) * dim * width if mirror else 0
            for j in range(used):
                credit[j] = 0
            for i in range(top, bottom, ROWS):
                arrays = rows[i:], columns[first:], sums[i:], credit, parameters[0], parameters[1]
                _call(row_loop, arrays, last - first)
            if own:
                for i in range(top, bottom):
                    sums[i, dim] *= 0.5
            else:
                part = credited[first * dim * width :]
                for j in range(used):
                    part[j] += credit[j]
            first = last


@threaded
def add_pairs(
    row_loop: int,
    rows: Array,
    columns: Array,
    parameters: tuple[Array, Array],
    sums: Array,
    credits: Array,
) -> None:
    """Adds to `sums`, which are shaped like the rows, by the function at the address `row_loop`.

    `credits` has a row for each thread. Unless these are empty, the columns are the rows, and are
    visited from the row's own block on. Their gradients go to that row, as (groups, d, width), and
    the pairs within a block, which come twice, count half in the last sum. The `parameters` are
    the kernel's and the periods'.
    """
    dim, width, mirror = rows.shape[1] - 1, columns.shape[2], credits.shape[1] > 0
    tile = max(_BLOCK // width, _TILE_BYTES // (width * rows.itemsize) // (dim + 1 + mirror * dim))
    for lane in prange(len(credits)):
        credit = aligned_room(tile * dim * width, rows)
        _add_lane(
            row_loop, rows, columns, parameters, sums, credits[lane], credit,
            np.int64(lane), len(credits),
        )  # fmt: skip
