"""The compiled loops of the sliced back end.

A sort that leaves the cache is several times slower a point. So the points of a slice are first
dealt into stretches of the line that fit it, which takes only sequential reads and writes.
"""

import numpy as np
from numba import prange

from rieszflow.pairsums.compiler import Array, compiled, prefetch, threaded
from rieszflow.pairsums.line_loops import weights_to_balances

STRETCH = 16_000
_MOST_STRETCHES = 128
_CHUNK = 1024
_CELLS = 1 << 16
_AHEAD = 16  # The processor cannot follow so many streams by itself.


# Without fast maths equal points project to equal numbers wherever they stand, so ties hold.
@compiled
def _project(axes: Array, first: int, direction: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0
    for k in range(len(direction)):
        component, axis = direction[k], axes[k, first:]
        for i in range(len(out) if component else 0):
            out[i] += component * axis[i]


@compiled
def _find_cells(line: Array, cells: Array) -> None:
    """The first 16 bits of each value's float32: an order that no outlier and no unit upsets."""
    for i in range(len(line)):
        bits = np.float32(np.float32(line[i]) + np.float32(0)).view(np.int32)  # −0 becomes 0.
        cells[i] = ((bits ^ (bits >> 31 & 0x7FFFFFFF)) >> 16) + _CELLS // 2


@compiled
def _deal(
    axes: Array, weights: Array, direction: Array, line: Array, dealt: Array, places: Array
) -> Array:
    """Fill `line` and `dealt` stretch by stretch, and `places` with where each point went.

    Returns the ends of the stretches.
    """
    count, chunk, cells = len(weights), np.empty(_CHUNK), np.empty(_CHUNK, np.uint16)
    sizes = np.zeros(_CELLS, np.uint32)
    for first in range(0, count, _CHUNK):
        values = chunk[: count - first]
        _project(axes, first, direction, values)
        _find_cells(values, cells)
        for i in range(len(values)):
            sizes[cells[i]] += 1
    stretch_of, ends = np.empty(_CELLS, np.uint8), np.zeros(_MOST_STRETCHES + 1, np.uint32)
    stretch, total, least = 0, 0, max(STRETCH, count // _MOST_STRETCHES + 1)
    for cell in range(_CELLS):
        if total - ends[stretch] >= least and total < count:
            stretch += 1
            ends[stretch] = total
        stretch_of[cell] = stretch
        total += sizes[cell]
    for first in range(0, count, _CHUNK):
        values, own, went = chunk[: count - first], weights[first:], places[first:]
        _project(axes, first, direction, values)
        _find_cells(values, cells)
        for i in range(len(values)):
            stretch = stretch_of[cells[i]]
            place = ends[stretch]
            ends[stretch] = place + 1
            prefetch(line, place + _AHEAD)
            prefetch(dealt, place + _AHEAD)
            line[place], dealt[place], went[i] = values[i], own[i], place
    return ends[: stretch_of[-1] + 1]


@compiled
def _slice(
    axes: Array, weights: Array, total: float, direction: Array,
    line: Array, keys: Array, balances: Array, places: Array,
) -> None:  # fmt: skip
    """balances[places[i]] = Σⱼ wⱼ sign⟨ξ, zᵢ − zⱼ⟩: the weight to the left less the right."""
    if len(line) <= 2 * STRETCH:
        _project(axes, 0, direction, line)
        for i in range(len(line)):
            balances[i], places[i] = weights[i], i
        weights_to_balances(line, balances, -total, keys)
        return
    balance, first = -total, 0
    for end in _deal(axes, weights, direction, line, balances, places):
        balance = weights_to_balances(line[first:end], balances[first:end], balance, keys)
        first = end


@threaded
def add_sliced_pulls(
    axes: Array, weights: Array, total: float, directions: Array,
    lines: Array, keys: Array, balances: Array, places: Array, pulls: Array,
) -> None:  # fmt: skip
    """Add Σₚ ξₚ Σⱼ wⱼ sign⟨ξₚ, zᵢ − zⱼ⟩ to `pulls`. It and the points `axes` have shape (d, n)."""
    lanes, count = lines.shape
    for start in range(0, len(directions), lanes):
        active = min(lanes, len(directions) - start)
        for lane in prange(active):
            _slice(
                axes, weights, total, directions[start + lane],
                lines[lane], keys[lane], balances[lane], places[lane],
            )  # fmt: skip
        for part in prange(lanes):
            chunk, high = np.empty(_CHUNK), count * (part + 1) // lanes
            for first in range(count * part // lanes, high, _CHUNK):
                size = min(_CHUNK, high - first)
                for lane in range(active):
                    balance, went = balances[lane], places[lane, first:]
                    for i in range(size):
                        chunk[i] = balance[went[i]]
                        prefetch(balance, went[i] + _AHEAD)
                    for k in range(len(axes)):
                        component, pull = directions[start + lane, k], pulls[k, first:]
                        for i in range(size):
                            pull[i] += component * chunk[i]
