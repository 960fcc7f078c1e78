"""The compiled loops of the sliced back end: project, radix sort, and sum signed weights."""

from typing import Any

import numpy as np
from numba import prange

from rieszflow.pairsums.compiling import compiled

Array = Any  # Numba's arrays, which mypy cannot follow.
DIGIT = 11
BINS = 1 << DIGIT
LOW_HALF = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)


# Without fast maths equal points project to equal numbers wherever they stand, so ties hold.
@compiled()
def _project(axes: Array, direction: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = direction[0] * axes[0, i]
    for k in range(1, len(direction)):
        if direction[k] != 0:
            for i in range(len(out)):
                out[i] += direction[k] * axes[k, i]


@compiled()
def _sort_keys(line: Array, keys: Array, spare: Array) -> Array:
    """Sort by the float32 rounding of `line`. A key holds those bits above the point's index."""
    count = len(line)
    rounded = spare.view(np.float32)[:count]
    for i in range(count):
        rounded[i] = np.float32(line[i]) + np.float32(0)  # Adding 0 turns −0 into 0.
    raw = rounded.view(np.uint32)
    starts = np.zeros((3, BINS), np.uint32)
    mask = np.uint64(BINS - 1)
    for i in range(count):
        # Flipping the sign, and all bits of a negative float, orders floats as integers.
        bits = np.uint64(raw[i])
        ordered = bits ^ ((np.uint64(0) - (bits >> np.uint64(31))) & LOW_HALF | np.uint64(1 << 31))
        keys[i] = ordered << HALF | np.uint64(i)
        for digit in range(3):
            starts[digit, ordered >> np.uint64(DIGIT * digit) & mask] += 1
    for digit in range(3):
        start, shift, total = starts[digit], np.uint64(32 + DIGIT * digit), 0
        for value in range(BINS):
            size = start[value]
            start[value] = total
            total += size
        for i in range(count):
            key = keys[i]
            bucket = key >> shift & mask
            spare[start[bucket]] = key
            start[bucket] += 1
        keys, spare = spare, keys
    return keys


@compiled()
def _settle_run(run: Array, line: Array, balances: Array, balance: float) -> float:
    """Order points that float32 cannot tell apart by float64. Exact ties share one balance."""
    if len(run) > 24:
        run[:] = run[np.argsort(line[run & LOW_HALF], kind="mergesort")]
    else:
        for i in range(1, len(run)):
            key, j = run[i], i
            while j > 0 and line[run[j - 1] & LOW_HALF] > line[key & LOW_HALF]:
                run[j] = run[j - 1]
                j -= 1
            run[j] = key
    first = 0
    while first < len(run):
        last, mass = first + 1, balances[run[first] & LOW_HALF]
        while last < len(run) and line[run[last] & LOW_HALF] == line[run[first] & LOW_HALF]:
            mass += balances[run[last] & LOW_HALF]
            last += 1
        for i in range(first, last):
            balances[run[i] & LOW_HALF] = balance + mass
        balance += 2 * mass
        first = last
    return balance


@compiled()
def _balances(line: Array, weights: Array, total: float, keys: Array, out: Array) -> None:
    """out[i] = Σⱼ wⱼ sign(lineᵢ − lineⱼ): the weight to the left less that to the right."""
    order = _sort_keys(line, keys[0], keys[1])
    count = len(line)
    for i in range(count):  # Reading a weight and writing its balance then share a cache line.
        out[i] = weights[i]
    balance, first = -total, 0
    while first < count:
        key, last = order[first], first + 1
        while last < count and order[last] >> HALF == key >> HALF:
            last += 1
        if last == first + 1:
            mass = out[key & LOW_HALF]
            out[key & LOW_HALF] = balance + mass
            balance += 2 * mass
        else:
            balance = _settle_run(order[first:last], line, out, balance)
        first = last


@compiled(parallel=True)
def add_sliced_pulls(
    axes: Array, weights: Array, total: float, directions: Array,
    lines: Array, keys: Array, balances: Array, pulls: Array,
) -> None:  # fmt: skip
    """Add Σₚ ξₚ Σⱼ wⱼ sign⟨ξₚ, zᵢ − zⱼ⟩ to `pulls`. It and the points `axes` have shape (d, n)."""
    lanes, count = lines.shape
    for start in range(0, len(directions), lanes):
        active = min(lanes, len(directions) - start)
        for lane in prange(active):
            _project(axes, directions[start + lane], lines[lane])
            _balances(lines[lane], weights, total, keys[lane], balances[lane])
        for part in prange(lanes):
            low, high = count * part // lanes, count * (part + 1) // lanes
            for k in range(len(axes)):
                pull = pulls[k, low:high]
                for lane in range(active):
                    component, balance = directions[start + lane, k], balances[lane, low:high]
                    for i in range(len(pull)):
                        pull[i] += component * balance[i]
