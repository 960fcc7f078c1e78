"""The compiled loops that sort points on a line, and sum the signed weights beside each."""

import numpy as np

from rieszflow.pairsums.compiler import Array, compiled, prefetch

DIGIT = 11
BINS = 1 << DIGIT
LOW_HALF = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)


@compiled
def _bulk(line: Array) -> tuple[float, float]:
    """The middle of most of the values, and a factor that spreads them over the keys."""
    few = np.empty(16)
    for i in range(16):
        value, j = line[i * len(line) // 16], i
        while j > 0 and few[j - 1] > value:
            few[j] = few[j - 1]
            j -= 1
        few[j] = value
    return (few[1] + few[14]) / 2, min(1e300, BINS * BINS / (4 * (few[14] - few[1])))


@compiled
def _sort_keys(line: Array, keys: Array, spare: Array) -> None:
    """Radix sort. A key holds its value's place on a grid above the point's index."""
    count, (middle, factor) = len(line), _bulk(line)
    for i in range(count):
        place = (line[i] - middle) * factor + BINS * BINS / 2
        place = place if place > 0 else 0.0
        keys[i] = np.uint64(np.int32(min(place, BINS * BINS - 1))) << HALF | np.uint64(i)
    starts, mask = np.zeros((2, BINS), np.uint32), np.uint64(BINS - 1)
    for i in range(count):
        starts[0, keys[i] >> HALF & mask] += 1
        starts[1, keys[i] >> np.uint64(32 + DIGIT)] += 1
    for digit in range(2):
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


@compiled
def _settle_run(run: Array, line: Array, balances: Array, balance: float) -> float:
    """Order points that share a key by their values. Exact ties share one balance."""
    if len(run) > 24:
        # Loops, as whole-array expressions take Numba seconds to compile.
        values, keys = np.empty(len(run)), np.empty(len(run), np.uint64)
        for i in range(len(run)):
            values[i], keys[i] = line[run[i] & LOW_HALF], run[i]
        for i, place in enumerate(np.argsort(values, kind="mergesort")):
            run[i] = keys[place]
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


@compiled
def weights_to_balances(line: Array, weights: Array, balance: float, keys: Array) -> float:
    """Replace wᵢ by `balance` + Σⱼ wⱼ (1 + sign(lineᵢ − lineⱼ)). Returns the balance past all."""
    order, count, first = keys[0], len(line), 0
    _sort_keys(line, order, keys[1])
    for i in range(0, count, 8):
        prefetch(weights, i)
    while first < count:
        key, last = order[first], first + 1
        while last < count and order[last] >> HALF == key >> HALF:
            last += 1
        if last == first + 1:
            mass = weights[key & LOW_HALF]
            weights[key & LOW_HALF] = balance + mass
            balance += 2 * mass
        else:
            balance = _settle_run(order[first:last], line, weights, balance)
        first = last
    return balance
