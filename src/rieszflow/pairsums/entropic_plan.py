"""The plan P ∝ aᵢ bⱼ exp((fᵢ + gⱼ − ‖xᵢ − yⱼ‖ʳ)/ε) of entropic transport, block by block."""

import torch
from torch import Tensor
from torch.nn.functional import linear

from rieszflow.base.torch_modes import has_rounded_products

_BLOCK_PAIRS = {"cpu": 2**18}  # They stay in the processor's cache.
_DEVICE_BLOCK_PAIRS = 2**24
_KEPT_PAIRS = 2**25  # So many are kept between iterations. Any others are computed again.
_DIRECT_DIMENSIONS = 4
_CLOSE = 1e-3  # Below this share of ‖x‖², a squared distance from a product has lost digits.
_FLOOR = -50.0  # Of an exponent. Lower ones add nothing, and denormal numbers are slow.
_DRIFT = 15.0  # In ε. When g has moved further, the kept pairs' floor would begin to show.


class EntropicPlan:
    """Rows x against columns y, with float64 weights a and b. Each row is normalised exactly.

    If y is None it is x. Then `leaves_out` drops each point's pair with itself. With `levels`,
    a point meets only those of its own level. A plan that `is_rough` never waits for its device,
    and may blur distances below a thirtieth of the points' size.
    """

    def __init__(
        self, x: Tensor, a: Tensor, y: Tensor | None, b: Tensor, r: float, epsilon: float,
        is_rough: bool = False, leaves_out: bool = False,
        levels: tuple[Tensor, Tensor] | None = None,
    ) -> None:  # fmt: skip
        self.x, self.y, self.a, self.b = x, x if y is None else y, a, b
        self.r, self.epsilon, self.is_symmetric = r, epsilon, y is None
        self._is_rough, self._leaves_out, self._levels = is_rough, leaves_out, levels
        pairs = _BLOCK_PAIRS.get(x.device.type, _DEVICE_BLOCK_PAIRS)
        size = max(1, pairs // len(b))
        self._blocks = [slice(k, k + size) for k in range(0, len(x), size)]
        self._kept_blocks = _KEPT_PAIRS // (size * len(b))
        self._kept: list[tuple[Tensor, Tensor]] = []
        self._anchor: Tensor | None = None  # The g of the kept blocks.
        centre = self.y.mean(0)
        self._left, self._right = x - centre, self.y - centre
        self._norms, self._axes = self._right.double().square().sum(1), self.y.T.contiguous()

    def balance(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """The f that normalises the rows, and each column's sum over its weight."""
        drift = None if self._anchor is None else (g - self._anchor) / self.epsilon
        if drift is not None and self._is_rough:
            drift = drift.clamp(-_DRIFT, _DRIFT)
        elif drift is None or drift.abs().max() > _DRIFT:
            self._anchor, self._kept, drift = g, [], torch.zeros_like(g)
        assert self._anchor is not None
        scale = drift.exp()
        masses, a = (self.b * scale).to(self.x.dtype), self.a.to(self.x.dtype)
        tops, totals, columns = [], [], torch.zeros_like(g)
        for index, rows in enumerate(self._blocks):
            if index < len(self._kept):
                kernel, top = self._kept[index]
            else:
                kernel, top = self._kernel(rows, self._distances(rows), self._anchor)
                self._kept += [(kernel, top)] * (index < self._kept_blocks)
            tops.append(top)
            totals.append(total := kernel @ masses)
            if not self.is_symmetric:
                columns += (a[rows] / total) @ kernel
        return self._potential(tops, totals), columns * scale

    def pulls(self, g: Tensor) -> tuple[Tensor, Tensor]:
        """f, and the plan's mean gradient of the cost at each row. They depend on g alone."""
        masses, tops, totals, pulls = self.b.to(self.x.dtype), [], [], []
        self._kept, self._anchor = [], None
        for rows in self._blocks:
            kernel, top = self._kernel(rows, distances := self._distances(rows), g)
            tops.append(top)
            totals.append(total := kernel.mul_(masses).sum(1))
            slopes = kernel.div_(distances if self.r == 1 else distances.pow_(2 - self.r))
            slopes.nan_to_num_(0, 0)  # Coincident points exert no force.
            if self.x.shape[1] <= _DIRECT_DIMENSIONS:
                axes = zip(self.x[rows].T, self._axes, strict=True)
                own = torch.stack([(u[:, None] - v).mul_(slopes).sum(1) for u, v in axes], 1)
            else:
                own = self._left[rows] * slopes.sum(1, keepdim=True) - linear(slopes, self._right.T)
            pulls.append(own * (self.r / total[:, None]))
        return self._potential(tops, totals), torch.cat(pulls)

    def _potential(self, tops: list[Tensor], totals: list[Tensor]) -> Tensor:
        return -self.epsilon * (torch.cat(tops).double() + torch.cat(totals).double().log())

    def _kernel(self, rows: slice, distances: Tensor, g: Tensor) -> tuple[Tensor, Tensor]:
        """exp((g − cost)/ε) over its largest in each row, and the logarithm of that."""
        costs = distances if self.r == 1 else distances**self.r
        exponents = torch.add((g / self.epsilon).to(costs.dtype), costs, alpha=-1 / self.epsilon)
        if self._leaves_out:
            exponents.diagonal(rows.start).fill_(-1e30)
        if self._levels:
            exponents.masked_fill_(self._levels[0][rows, None] != self._levels[1], -1e30)
        top = exponents.amax(1)
        return exponents.sub_(top[:, None]).clamp_min_(_FLOOR).exp_(), top

    def _distances(self, rows: slice) -> Tensor:
        x, y = self.x[rows], self.y
        if x.shape[1] <= _DIRECT_DIMENSIONS:
            first, *others = (u[:, None] - v for u, v in zip(x.T, self._axes, strict=True))
            first.square_()
            for own in others:
                first.addcmul_(own, own)
            return first.sqrt_()
        left, right = self._left[rows], self._right
        if has_rounded_products() and not self._is_rough:
            left, right = left.double(), right.double()
        norms = left.square().sum(1)
        squares = (
            linear(-2 * left, right, self._norms.to(right.dtype)).add_(norms[:, None]).to(x.dtype)
        )
        if self.is_symmetric:
            squares.diagonal(rows.start).fill_(torch.inf)
        if self._is_rough:
            squares.clamp_min_(_CLOSE * norms[:, None])
        elif len(close := (squares.amin(1) <= _CLOSE * norms).nonzero()[:, 0]):
            squares[close] = (
                torch.cdist(x[close], y, compute_mode="donot_use_mm_for_euclid_dist") ** 2
            )
        if self.is_symmetric:
            squares.diagonal(rows.start).zero_()
        return squares.sqrt_()
