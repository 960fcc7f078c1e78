"""Pair sums by blocks of torch operations, for high dimension and for every device."""

import functools
import itertools
import math
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import linear

from rieszflow.base.clouds import has_values
from rieszflow.base.kernels import Riesz
from rieszflow.base.periods import shortest
from rieszflow.base.torch_modes import has_rounded_products
from rieszflow.pairsums.base import AllPairs, degree_of

# Below this share of ‖x‖² + ‖y‖², a squared distance from a matrix product has lost digits.
_CLOSE = 0.02
_DIRECT_DIMENSIONS = 4
# A look for close pairs makes the host wait for a GPU. Up to so many pairs × dimensions it is
# cheaper to do without: by float64 products for float32 points, and else by direct differences.
_WIDENED_WORK = 2**32
_DIRECT_WORK = 2**28
_COINCIDENT = 1e-14  # Takes the place of `_CLOSE` in those products.
_BLOCK = {"cpu": 1024}
_DEVICE_BLOCK = 4096
_RECENTRINGS = 8
_CENTRE_ROWS = 64  # Any point within the cloud serves, so a few rows' mean will do.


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
        self, x: Tensor, y: Tensor, weights: Tensor, mirror: bool, pulls: bool = True,
        looks: bool = True,
    ) -> tuple[Tensor, Tensor]:  # fmt: skip
        is_direct = self.kernel.norm == 1 or x.shape[1] <= _DIRECT_DIMENSIONS or self.periods
        work = x.numel() * len(y) if x.is_cuda else math.inf
        is_widened = work <= _WIDENED_WORK and not is_direct
        if x.dtype == torch.float32 and (is_widened or has_rounded_products()):
            costs, gradient = self._sums(
                x.double(), y.double(), weights, mirror, pulls, not is_widened
            )
            return costs, gradient.float()
        unit = _unit(x) if mirror else _unit(x, y)
        unit = (
            unit if isinstance(self.kernel, Riesz) and not self.periods else torch.ones_like(unit)
        )
        side = _BLOCK.get(x.device.type, _DEVICE_BLOCK)
        x, y, weights = x.detach(), y.detach(), weights.to(x.dtype)
        if is_direct or (looks and work <= _DIRECT_WORK):
            side = max(16, int(side / x.shape[1] ** 0.5))
            scaled = x / unit
            other = scaled if mirror else y / unit
            costs, gradient = self._direct_sums(scaled, other, weights, side)
        else:
            costs, gradient = self._product_sums(x, y, weights, unit, side, mirror, pulls, looks)
        r, unit = degree_of(self.kernel), unit.double()
        return costs.mul_(unit**r), gradient if r == 1 else gradient.mul_(unit ** (r - 1))

    def _product_sums(
        self, x: Tensor, y: Tensor, weights: Tensor, unit: Tensor,
        side: int, mirror: bool, pulls: bool, looks: bool,
    ) -> tuple[Tensor, Tensor]:  # fmt: skip
        centre = y[:: max(1, len(y) // _CENTRE_ROWS)].mean(0)
        left = _Centred((x - centre).div_(unit))
        right = left if mirror else _Centred((y - centre).div_(unit))
        totals, ours = _Totals(left, degree_of(self.kernel), pulls), slice(0, len(x))
        scratch = x.new_empty(min(side, len(x)) * min(side, len(y)))
        blocks = _triangle(ours, side) if mirror else _grid(ours, slice(0, len(y)), side)
        for rows, columns in blocks:
            squares = left.squared_distances(rows, right, columns)
            if on_diagonal := mirror and rows == columns:  # A point is at exactly 0 from itself.
                squares.diagonal().fill_(torch.inf)
            close = left.close_pairs(rows, right, columns, squares) if looks else None
            skipped = close if looks else left.too_close(rows, right, columns, squares, _COINCIDENT)
            cost, divisor = self._powers(squares, skipped, on_diagonal)
            spare = scratch[: cost.numel()].view_as(cost)
            totals.add(rows, cost, divisor, spare, right.at[columns], weights[columns])
            if close is not None:
                own, other = x[rows] / unit, y[columns] / unit
                self._add_close(totals, rows, own, other, weights[columns], close)
            if mirror and not on_diagonal:
                spare = spare.view_as(cost.T)
                totals.add(columns, cost.T, divisor.T, spare, left.at[rows], weights[rows])
                if close is not None:
                    self._add_close(totals, columns, other, own, weights[rows], close.T)
        return totals.finished()

    def _direct_sums(
        self, x: Tensor, y: Tensor, weights: Tensor, side: int
    ) -> tuple[Tensor, Tensor]:
        costs, gradient = x.new_zeros(len(x), dtype=torch.float64), torch.zeros_like(x)
        for rows, columns in _grid(slice(0, len(x)), slice(0, len(y)), side):
            differences = shortest(x[rows, None] - y[columns], self.periods)
            cost, pull = self._block_sums(differences, weights[columns])
            costs[rows].add_(cost)
            gradient[rows].add_(pull)
        return costs, gradient

    def _block_sums(self, differences: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """A GPU is bound by its memory, so Riesz's kernel makes few passes over the pairs."""
        if not isinstance(self.kernel, Riesz) or self.kernel.norm == 1:
            cost, pull = self.kernel.cost_and_gradient(differences)
            return (cost * weights).sum(1), (pull * weights[:, None]).sum(1)
        r, distances = self.kernel.r, torch.linalg.vector_norm(differences, dim=2)
        costs = (distances if r == 1 else distances**r) @ weights
        # A coincident pair gets a finite slope, which its difference of 0 then cancels.
        distances.clamp_min_(torch.finfo(distances.dtype).tiny ** 0.5)
        slopes = torch.div(r * weights, distances if r == 1 else distances.pow_(2 - r))
        return costs, (slopes[:, None] @ differences)[:, 0]

    def _powers(
        self, squares: Tensor, skipped: Tensor | None, skip_diagonal: bool = False
    ) -> tuple[Tensor, Tensor]:
        """The cost and r ‖Δ‖/force, which are 0 and ∞ for skipped pairs. Consumes `squares`."""
        r, skips = self.kernel.order, skipped is not None or skip_diagonal
        if skipped is not None:
            squares.masked_fill_(skipped, torch.inf)
        if not isinstance(self.kernel, Riesz):
            is_kept = squares < torch.inf
            value, force = self.kernel.value_and_force(
                distance := squares.where(is_kept, 1).sqrt_()
            )
            return (self.kernel.peak - value) * is_kept, (distance / force).where(
                is_kept, torch.inf
            )
        if r == 1:
            divisor = squares.sqrt_()
            return divisor.nan_to_num(posinf=0.0) if skips else divisor, divisor
        divisor = squares.log().mul_(1 - r / 2).exp_()
        cost = squares.div_(divisor)
        return cost.nan_to_num_(nan=0.0) if skips else cost, divisor

    def _add_close(
        self, totals: "_Totals", rows: slice, x: Tensor, y: Tensor, weights: Tensor, close: Tensor
    ) -> None:
        everything = slice(None)
        # A tight cluster is all close pairs, but seen from one of its points they are far apart.
        for _ in range(_RECENTRINGS):
            counts = close.sum(1)
            if counts.max() < 32:
                break
            anchor = x[counts.argmax()]
            left, right = _Centred(x - anchor), _Centred(y - anchor)
            squares = left.squared_distances(everything, right, everything)
            still_close = left.too_close(everything, right, everything, squares)
            on_anchor = (left.at == 0).all(1)[:, None] & (right.at == 0).all(1)
            cost, divisor = self._powers(squares, still_close | ~close)
            cluster = _Totals(left, totals.r, totals.pulls)
            cluster.add(everything, cost, divisor, divisor, right.at, weights)
            costs, gradient = cluster.finished()
            totals.costs[rows] += costs
            totals.gradient[rows] += gradient
            close = close & still_close & ~on_anchor
        for pairs in close.nonzero().split(max(1, 2**20 // x.shape[1])):
            i, j = pairs.T
            cost, pull = self.kernel.cost_and_gradient(x[i] - y[j])
            totals.costs[rows].index_add_(0, i, (cost * weights[j]).double())
            if totals.pulls:
                totals.gradient[rows].index_add_(0, i, pull * weights[j, None])


class _Centred:
    """Points seen from a centre, with their squared norms."""

    def __init__(self, offsets: Tensor) -> None:
        self.at = offsets
        self.squares = torch.linalg.vector_norm(self.at, dim=1).square()

    def squared_distances(self, rows: slice, other: "_Centred", columns: slice) -> Tensor:
        products = linear(self.at[rows], other.at[columns], other.squares[columns] / -2)
        return torch.add(self.squares[rows, None], products, alpha=-2, out=products)

    def too_close(
        self, rows: slice, other: "_Centred", columns: slice, squares: Tensor, share: float = _CLOSE
    ) -> Tensor:
        """The mask of the squared distances that cannot be trusted."""
        return squares <= share * self.squares[rows, None] + share * other.squares[columns]

    def close_pairs(
        self, rows: slice, other: "_Centred", columns: slice, squares: Tensor
    ) -> Tensor | None:
        """`too_close`, or None where there are none, which one cheap pass usually shows."""
        # The norms of a close pair differ little, so the row's own bounds the column's.
        if not has_values(squares) or (squares.amin(1) > 3 * _CLOSE * self.squares[rows]).all():
            return None
        close = self.too_close(rows, other, columns, squares)
        return close if close.any() else None


class _Totals:
    """Costs and gradients, where Σⱼ cᵢⱼ (xᵢ − yⱼ) is gathered as Σⱼ cᵢⱼ and −Σⱼ cᵢⱼ yⱼ."""

    def __init__(self, points: _Centred, r: float, pulls: bool) -> None:
        self.x, self.r, self.pulls = points.at, r, pulls
        self.costs = self.x.new_zeros(len(self.x), dtype=torch.float64)
        self.gradient = self.x.new_zeros(len(self.x), self.x.shape[1] * pulls)
        self._slopes = self.x.new_zeros(len(self.x), 1)

    def add(
        self, rows: slice, cost: Tensor, divisor: Tensor, spare: Tensor, y: Tensor, weights: Tensor
    ) -> None:
        self.costs[rows] += cost @ weights
        if self.pulls:
            slopes = torch.div(self.r * weights, divisor, out=spare)
            self._slopes[rows] += slopes.sum(1, keepdim=True)
            self.gradient[rows] -= linear(slopes, y.T)

    def finished(self) -> tuple[Tensor, Tensor]:
        if self.pulls:
            self.gradient.addcmul_(self.x, self._slopes)
        return self.costs, self.gradient


def _unit(*clouds: Tensor) -> Tensor:
    """A power of two near the largest coordinate: in this unit no square underflows or overflows.

    It stays a tensor, because reading it would make the host wait for a GPU.
    """
    extents = [torch.linalg.vector_norm(own.detach(), math.inf) for own in clouds if len(own)]
    extent = functools.reduce(torch.maximum, extents or [clouds[0].new_ones(())])
    return extent.clamp_min(torch.finfo(extent.dtype).tiny).log2().floor().exp2()


def _grid(rows: slice, columns: slice, side: int) -> Iterator[tuple[slice, slice]]:
    def cut(whole: slice) -> list[slice]:
        return [slice(k, min(k + side, whole.stop)) for k in range(whole.start, whole.stop, side)]

    return itertools.product(cut(rows), cut(columns))


def _triangle(rows: slice, side: int) -> Iterator[tuple[slice, slice]]:
    """Large blocks above the diagonal, and small ones on it, where half of the work is wasted."""
    if rows.stop - rows.start <= side // 2:
        yield rows, rows
        return
    middle = (rows.start + rows.stop) // 2
    upper, lower = slice(rows.start, middle), slice(middle, rows.stop)
    yield from _triangle(upper, side)
    yield from _grid(upper, lower, side)
    yield from _triangle(lower, side)
