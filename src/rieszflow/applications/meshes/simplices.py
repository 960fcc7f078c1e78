"""Segments and triangles, as tensors of shape (T, 2 or 3 corners, d)."""

import torch
from torch import Tensor

from rieszflow.base.cells import cell_means
from rieszflow.base.clouds import Measure

_PIECES_PER_POINT = 6  # With fewer, the points' weights would vary much.
_DRAWN_EDGES = 40  # Across a drawing, so that sorting its pieces by depth hides the right ones.
_MOST_DRAWN = 12_000  # Pieces that a browser turns smoothly.


def sizes(pieces: Tensor) -> Tensor:
    """Lengths or areas."""
    edges = pieces[:, 1:] - pieces[:, :1]
    if edges.shape[1] == 1:
        return edges[:, 0].norm(dim=1)
    a, b = torch.nn.functional.pad(edges, (0, 3 - edges.shape[2])).unbind(1)
    return torch.linalg.cross(a, b).norm(dim=1) / 2


def bisected(pieces: Tensor, longest: float) -> Tensor:
    """The same set, with each piece halved across its longest edge until none is longer."""
    done, corners = [], pieces.shape[1]
    while len(pieces):
        lengths, first = (pieces.roll(-1, 1) - pieces).norm(dim=2).max(1)
        done.append(pieces[lengths <= longest])
        order = (first[:, None] + torch.arange(corners)) % corners
        pieces = pieces.take_along_dim(order[..., None], 1)[lengths > longest]
        halves, middles = pieces.repeat(2, 1, 1, 1), pieces[:, :2].mean(1)
        halves[0, :, 0], halves[1, :, 1] = middles, middles
        pieces = halves.flatten(0, 1)
    return torch.cat(done)


def even_measure(pieces: Tensor, count: int) -> Measure:
    """About `count` weighted points that stand for the uniform measure, far better than draws."""
    own, order = sizes(pieces), pieces.shape[1] - 1
    # A bisected triangle covers about an eighth of the square on the longest edge allowed.
    longest = float(8 ** (order - 1) * own.sum() / (_PIECES_PER_POINT * count)) ** (1 / order)
    fine = bisected(pieces[own > 0], longest)
    return cell_means(Measure(fine.mean(1), sizes(fine) / own.sum()), count)


def fit_to_draw(pieces: Tensor) -> Tensor:
    """Small enough to be sorted by depth, and few enough for a browser."""
    extent = float((pieces.amax((0, 1)) - pieces.amin((0, 1))).max())
    if pieces.shape[1:] == (3, 3):
        pieces = bisected(pieces, extent / _DRAWN_EDGES)
    fine, cell = pieces, extent / 400
    while len(pieces) > _MOST_DRAWN:  # Corners within one cell of a grid merge.
        cells = (fine / cell).round().flatten(0, 1).long()
        places, labels = cells.unique(dim=0, return_inverse=True)
        merged = fine.new_zeros(places.shape).index_add_(0, labels, fine.flatten(0, 1))
        labels, merged = labels.view(len(fine), -1), merged / labels.bincount()[:, None]
        whole = labels[(labels != labels.roll(1, 1)).all(1)].sort(1).values.unique(dim=0)
        pieces, cell = merged[whole], cell * max(1.2, (len(whole) / _MOST_DRAWN) ** 0.5)
    return pieces
