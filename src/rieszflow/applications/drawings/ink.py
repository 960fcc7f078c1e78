"""Turns a picture's ink into an even sample of points."""

import math

import numpy as np
import torch
from PIL import Image

from rieszflow.applications.drawings.kind import PictureKind
from rieszflow.applications.drawings.paper import Paper
from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.limits import check_size
from rieszflow.base.streams import stream
from rieszflow.problem.target import Target

_LEAST_PIXELS = 500_000
_PIXELS_PER_POINT = 4
_MOST_PIXELS = 2_000_000


def ink_target(
    ink: np.ndarray,
    count: int,
    source: str,
    paper: Paper,
    inverted: bool = False,
    averaged: int = 1,
    is_file: bool = False,
) -> Target:
    """`count` points with the density `ink`, upright, in a frame whose longer side is [−1, 1].

    Pixels are walked along a Hilbert curve and a point is set at equal steps of ink. That
    represents the picture far better than independent draws, and shows no pixel grid. Each
    point is the mean of `averaged` such points in a row, which is closer still.
    """
    check_size(count, 2, "The target", "lower target.n_points")
    height, width = ink.shape
    canvas = (2 * width / max(ink.shape), 2 * height / max(ink.shape))
    ink = _resized(ink, count)
    rows, columns = ink.nonzero()
    order = np.argsort(_hilbert_index(columns, rows, max(ink.shape)))
    masses = torch.from_numpy(ink[rows, columns][order]).double()
    chosen = order[draw_evenly(masses, averaged * count).numpy()]
    pixels = torch.from_numpy(np.stack([columns[chosen], rows[chosen]], 1))
    within = torch.rand(len(chosen), 2, dtype=torch.float64, generator=stream("ink"))
    groups = (pixels + within).view(count, averaged, 2)
    means = groups.mean(1)
    # A group may straddle a gap in the ink, and its mean lie in there.
    is_inked = torch.from_numpy(ink[*means.long().numpy().T[::-1]] > 0)
    places = means.where(is_inked[:, None], groups[:, averaged // 2]) / within.new_tensor(
        ink.shape[::-1]
    )
    points = (places - 0.5) * within.new_tensor([canvas[0], -canvas[1]])
    has_ink = torch.from_numpy(np.packbits(ink > 0, 1)) if is_file and not ink.all() else None
    kind = PictureKind(canvas, inverted, paper, has_ink, ink.shape[1])
    return Target(Measure.uniform(points), source, kind=kind)


def _resized(ink: np.ndarray, count: int) -> np.ndarray:
    """Enough pixels that few hold two points, and no more than that needs."""
    least = max(_LEAST_PIXELS, _PIXELS_PER_POINT * count)
    if ink.size < least:
        factor = math.ceil((least / ink.size) ** 0.5)
        return ink.repeat(factor, 0).repeat(factor, 1)
    factor = int((ink.size / max(least, _MOST_PIXELS)) ** 0.5)
    return np.asarray(Image.fromarray(ink).reduce(factor)) if factor > 1 else ink


def _hilbert_index(x: np.ndarray, y: np.ndarray, side: int) -> np.ndarray:
    x, y, index = x.astype(np.int32), y.astype(np.int32), np.zeros(len(x), np.int64)
    for level in reversed(range(max(1, (side - 1).bit_length()))):
        right, up = x >> level & 1, y >> level & 1
        index <<= 2
        index |= 3 * right ^ up
        # The lower quadrants hold the curve turned, and the lower right one mirrored as well.
        change = (x ^ y ^ -right) & (up - 1)
        x ^= change
        y ^= change
    return index
