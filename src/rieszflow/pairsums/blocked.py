"""Pair sums by blocks of torch operations, for high dimension and for every device."""

from collections.abc import Iterator

import torch
from torch import Tensor

from rieszflow.pairsums.base import AllPairs
from rieszflow.pairsums.clouds import has_values, safe_unit

# Below this share of ‖x‖² + ‖y‖², a squared distance from a matrix product has lost digits.
_CLOSE = 0.02
_DIRECT_DIMENSIONS = 4
_BLOCK = {"cpu": 1024}
_DEVICE_BLOCK = 4096
_RECENTRINGS = 8


class Blocked(AllPairs):
    """Matrix products for far pairs. Close pairs, whose product cancels, are recomputed."""

    name = "blocked"

    def row_sums(self, x: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        return self._sums(x, y, weights, mirror=False)

    def self_sums(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        return self._sums(x, x, weights, mirror=True)

    def self_costs(self, x: Tensor, weights: Tensor) -> Tensor:
        return self._sums(x, x, weights, mirror=True, pulls=False)[0]

    def _sums(
        self, x: Tensor, y: Tensor, weights: Tensor, mirror: bool, pulls: bool = True
    ) -> tuple[Tensor, Tensor]:
        if (unit := safe_unit(x) if mirror else safe_unit(x, y)) != 1:
            costs, gradient = self._sums(x / unit, y / unit, weights, mirror, pulls)
            return costs * unit**self.kernel.r, gradient * unit ** (self.kernel.r - 1)
        side = _BLOCK.get(x.device.type, _DEVICE_BLOCK)
        x, y, weights = x.detach(), y.detach(), weights.to(x.dtype)
        costs, gradient = x.new_zeros(len(x), dtype=torch.float64), torch.zeros_like(x)
        if self.kernel.norm == 1 or x.shape[1] <= _DIRECT_DIMENSIONS:
            side = max(16, int(side / x.shape[1] ** 0.5))
            for rows, columns in _blocks(len(x), len(y), side, mirror=False):
                cost, pull = self.kernel.cost_and_gradient(x[rows, None] - y[columns])
                costs[rows] += (cost * weights[columns]).sum(1)
                gradient[rows] += (pull * weights[columns, None]).sum(1)
            return costs, gradient

        centre = y.mean(0)
        left = _Centred(x, centre)
        right = left if mirror else _Centred(y, centre)
        for rows, columns in _blocks(len(x), len(y), side // 2 if mirror else side, mirror):
            squares, close = left.squared_distances(rows, right, columns)
            if mirror and rows == columns:  # A point is at exactly 0 from itself.
                close.diagonal().fill_(False)
                squares.diagonal().fill_(torch.inf)
            cost, slope = self._powers(squares, close)
            views = [(left, rows, right, columns, cost, slope, close)]
            if mirror and rows != columns:
                views.append((right, columns, left, rows, cost.T, slope.T, close.T))
            for near, own, far, other, cost, slope, close in views:
                costs[own] += cost @ weights[other]
                if pulls:
                    _pull(gradient[own], slope * weights[other], near.at[own], far.at[other])
                if has_values(close) and close.view(torch.uint8).max():
                    self._add_close(
                        x[own], y[other], weights[other], close, costs[own], gradient[own]
                    )
        return costs, gradient

    def _powers(self, squares: Tensor, skipped: Tensor) -> tuple[Tensor, Tensor]:
        """‖Δ‖ʳ and r‖Δ‖ʳ⁻², both 0 for skipped pairs and infinite squares. Consumes `squares`."""
        r = self.kernel.r
        squares.masked_fill_(skipped, torch.inf)
        slope = squares.rsqrt() if r == 1 else squares.log().mul_(r / 2 - 1).exp_()
        cost = squares.mul_(slope).nan_to_num_(nan=0.0)
        return cost, slope if r == 1 else slope.mul_(r)

    def _add_close(
        self, x: Tensor, y: Tensor, weights: Tensor, close: Tensor, costs: Tensor, gradient: Tensor
    ) -> None:
        everything = slice(None)
        # A tight cluster is all close pairs, but seen from one of its points they are far apart.
        for _ in range(_RECENTRINGS):
            counts = close.sum(1)
            if counts.max() < 32:
                break
            anchor = x[counts.argmax()]
            left, right = _Centred(x, anchor), _Centred(y, anchor)
            squares, still_close = left.squared_distances(everything, right, everything)
            on_anchor = (left.at == 0).all(1)[:, None] & (right.at == 0).all(1)
            cost, slope = self._powers(squares, still_close | ~close)
            costs += cost @ weights
            _pull(gradient, slope.mul_(weights), left.at, right.at)
            close = close & still_close & ~on_anchor
        for pairs in close.nonzero().split(max(1, 2**20 // x.shape[1])):
            i, j = pairs.T
            cost, pull = self.kernel.cost_and_gradient(x[i] - y[j])
            costs.index_add_(0, i, (cost * weights[j]).double())
            gradient.index_add_(0, i, pull * weights[j, None])


class _Centred:
    """Points seen from a centre, with their squared norms."""

    def __init__(self, points: Tensor, centre: Tensor) -> None:
        self.at = points - centre
        self.squares = torch.linalg.vector_norm(self.at, dim=1).square()

    def squared_distances(
        self, rows: slice, other: "_Centred", columns: slice
    ) -> tuple[Tensor, Tensor]:
        """A block of squared distances, and the mask of those that cannot be trusted."""
        norms = self.squares[rows, None] + other.squares[columns]
        squares = torch.addmm(norms, self.at[rows], other.at[columns].T, alpha=-2)
        return squares, squares <= norms.mul_(_CLOSE)


def _pull(gradient: Tensor, coefficients: Tensor, x: Tensor, y: Tensor) -> None:
    """Add Σⱼ cᵢⱼ (xᵢ − yⱼ) to the gradient."""
    gradient.addcmul_(x, coefficients.sum(1, keepdim=True)).addmm_(coefficients, y, alpha=-1)


def _blocks(rows: int, columns: int, side: int, mirror: bool) -> Iterator[tuple[slice, slice]]:
    for top in range(0, rows, side):
        for first in range(top if mirror else 0, columns, side):
            yield slice(top, top + side), slice(first, first + side)
