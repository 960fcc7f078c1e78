"""Decides which boxes interact through their grids, and which point by point."""

import numpy as np

from rieszflow.pairsums.compiler import Array, inner
from rieszflow.pairsums.fast.tree import COUNT, FIRST, GRID, RIGHT

_CLEARANCE = 0.3  # Of a box's half side. Any closer, and single near pairs would be blurred.
_APART = 0.1  # Of the larger half side. Beyond it float32 resolves the closest pair.
_ROOM_PER_POINT = 4  # Pairs of boxes. Where there are more, they are listed a second time.
_DEEPEST = 2 * 3 * 1200  # Two trees, each of whose three sides float64 can halve so often.

FORCES_PER_OCTAVE = 4  # From the distance 1 on.
_DEPTH = 0.5  # Of the other box's half side: its mass lies about so far behind its wall.


@inner
def force_from(forces: Array, distance: float) -> float:
    place = np.log2(np.float32(distance)) * FORCES_PER_OCTAVE
    return forces[min(max(int(place), 0), len(forces) - 1)]


@inner
def _grid_error(half: float, other_half: float, gap: float, fading: float, order: int) -> float:
    """Relative to the kernel: ρ⁻ᵖ, where ρ is the Bernstein ellipse that reaches the other box.

    It is more if the force falls steeply across the box, by e to the power `fading`.
    """
    if half == 0:
        return 0.0
    if gap < _CLEARANCE * half:
        return 2.0  # More than is ever allowed.
    reach = (gap + _DEPTH * other_half) / half
    shrink, error = max(1 / (reach + np.sqrt(1 + reach * reach)), fading / (fading + order)), 1.0
    for _ in range(order):
        error *= shrink
    return error


def box_pairs(
    nodes: Array, boxes: Array, strengths: Array, root: int, order: int, grid_size: int,
    r: float, forces: Array, budget: float,
) -> np.ndarray:  # fmt: skip
    """Rows of a range of columns that receives sums, a range that they are over, and a flag.

    Each range is its first column and its count. The flag is set where their boxes are apart. The
    rows cover each pair of a point below `root` and any point once. A box stands as its grid if the
    error that this adds to a gradient is estimated to be within the `budget`. The force is a
    power `r` − 1 of the distance, or else bounded by the `forces` from each distance on.
    """
    room = _ROOM_PER_POINT * int(nodes[root, COUNT]) + 1024
    pending = np.empty((_DEEPEST, 2), np.int64)
    while True:
        found = np.empty((room, 5), np.int64)
        room = _list_box_pairs(
            nodes, boxes, strengths, root, order, grid_size, r, forces, budget, pending, found
        )
        if room <= len(found):
            return found[:room]


@inner
def _list_box_pairs(
    nodes: Array, boxes: Array, strengths: Array, root: int, order: int, grid_size: int,
    r: float, forces: Array, budget: float, pending: Array, found: Array,
) -> int:  # fmt: skip
    """Fills as many rows of `found` as there are, and returns how many it needed."""
    count, top, pending[0, 0], pending[0, 1] = 0, 1, root, 0
    while top:
        top -= 1
        a, b = pending[top, 0], pending[top, 1]
        if strengths[b] == 0:
            continue
        squared = half_a = half_b = 0.0
        for k in range(3):
            apart = max(0.0, boxes[a, 0, k] - boxes[b, 1, k], boxes[b, 0, k] - boxes[a, 1, k])
            squared += apart * apart
            half_a = max(half_a, (boxes[a, 1, k] - boxes[a, 0, k]) / 2)
            half_b = max(half_b, (boxes[b, 1, k] - boxes[b, 0, k]) / 2)
        gap = np.sqrt(squared)
        distance = gap + _DEPTH * (half_a + half_b)
        allowed = budget / strengths[b]
        fading_a = fading_b = 0.0
        if len(forces) and gap > 0:
            force = force_from(forces, gap)
            allowed /= force
            fading_a = np.log(force / force_from(forces, gap + 2 * half_a))
            fading_b = np.log(force / force_from(forces, gap + 2 * half_b))
        elif r != 1 and gap > 0:
            allowed *= np.float32(distance) ** np.float32(1 - r)
        allowed = min(allowed, 1.0)
        as_grid_a = (
            nodes[a, GRID] > 0 and _grid_error(half_a, half_b, gap, fading_a, order) <= allowed
        )
        as_grid_b = (
            nodes[b, GRID] > 0 and _grid_error(half_b, half_a, gap, fading_b, order) <= allowed
        )
        split_a = nodes[a, RIGHT] > 0 and not as_grid_a
        split_b = nodes[b, RIGHT] > 0 and not as_grid_b
        if split_a and not (split_b and half_b > half_a):
            pending[top, 0], pending[top + 1, 0], pending[top + 1, 1] = nodes[a, RIGHT], a + 1, b
            top += 2
        elif split_b:
            pending[top, 1], pending[top + 1, 0], pending[top + 1, 1] = nodes[b, RIGHT], a, b + 1
            top += 2
        elif count >= len(found):
            count += 1
        else:
            found[count, 0] = nodes[a, GRID] if as_grid_a else nodes[a, FIRST]
            found[count, 1] = grid_size if as_grid_a else nodes[a, COUNT]
            found[count, 2] = nodes[b, GRID] if as_grid_b else nodes[b, FIRST]
            found[count, 3] = grid_size if as_grid_b else nodes[b, COUNT]
            found[count, 4] = gap > _APART * max(half_a, half_b)
            count += 1
    return count
