"""The coordinates in which a table's generator works."""

import torch
from torch import Tensor, nn

_SOFTNESS = 0.25  # Of a column's deviation: so near to its one bound it turns into a logarithm.
_LOGARITHMIC = 100.0  # Times its largest value: below that length a column is its logarithm.
_LEAST_GAIN = 0.02  # In a row's log-likelihood.
_LAST_SHARE = 1e-12  # Of a box's width, so that a point on a wall has a finite code.


class Coordinates(nn.Module):
    """Standardised columns. Bounds that no row reaches are moved to infinity, by a smooth map.

    A bound that rows lie on stays a wall, on which samples may lie too.
    """

    soft: Tensor
    moments: Tensor
    walls: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        unbounded = torch.tensor([[-torch.inf], [torch.inf]], dtype=torch.float64).repeat(1, dim)
        # The low and high bounds that are moved away, and the length over which one alone is.
        self.register_buffer("soft", torch.cat([unbounded, torch.ones(1, dim).double()]))
        self.register_buffer("moments", torch.zeros(2, dim, dtype=torch.float64))
        self.register_buffer("walls", unbounded.float())

    def fit(self, x: Tensor, low: Tensor, high: Tensor) -> None:
        self.soft[0] = low.where(x.amin(0) > low, -torch.inf)
        self.soft[1] = high.where(x.amax(0) < high, torch.inf)
        self.soft[2] = (_SOFTNESS * x.std(0)).clamp_min(1e-300)
        self._standardise(x)
        bounds = torch.stack([low, high])
        is_hard = bounds.isfinite() & self.soft[:2].isinf()
        self.walls.copy_(self.encode(bounds.where(is_hard, x[0])).where(is_hard, self.walls))

    def prefer_logarithms(self, x: Tensor, zero: Tensor) -> None:
        """Where a column is positive and nearer to normal in its logarithm, as Box and Cox choose.

        A rate is known to within a factor, so only there are its posteriors equally wide.
        """
        sizes, free = x - zero, self._freed(x)
        step = _LOGARITHMIC**-2 * sizes
        slopes = (free - self._freed(x - step)) / step
        now = slopes.clamp_min(1e-300).log().mean(0) - free.std(0).log()
        then = -sizes.log().mean(0) - sizes.log().std(0).log()
        is_better = (sizes.amin(0) > 0) & (then > now + _LEAST_GAIN) & self.soft[1].isinf()
        is_better &= ~(self.soft[0] > zero)  # That bound is the user's.
        logarithmic = torch.stack([zero, self.soft[1], _LOGARITHMIC * sizes.amax(0)])
        self.soft.copy_(logarithmic.where(is_better, self.soft))
        self.walls.copy_(
            self.walls.where(~is_better, torch.inf * self.walls.new_tensor([[-1], [1]]))
        )
        self._standardise(x)

    def _standardise(self, x: Tensor) -> None:
        free = self._freed(x)
        offsets = free - free[0]
        self.moments.copy_(torch.stack([free[0] + offsets.mean(0), offsets.std(0)]))

    def encode(self, x: Tensor) -> Tensor:
        mean, deviation = self.moments
        return torch.where(deviation > 0, (self._freed(x.to(mean)) - mean) / deviation, 0).float()

    def decode(self, codes: Tensor) -> Tensor:
        free, (low, high, length) = self.moments[0] + self.moments[1] * codes.double(), self.soft
        above, below = (length * (side / length).logaddexp(0 * free) for side in (free, -free))
        one_sided = torch.where(low.isfinite(), low + above, high - below)
        between = low + (high - low) * torch.special.ndtr(free)
        return self._chosen(free, one_sided, between)

    def _freed(self, x: Tensor) -> Tensor:
        low, high, length = self.soft
        gap = (torch.minimum(x - low, high - x) / length).clamp_min(_LAST_SHARE**2)
        one_sided = length * (gap + (-(-gap).expm1()).log()) * torch.where(low.isfinite(), 1, -1)
        shares = ((x - low) / (high - low)).clamp(_LAST_SHARE, 1 - _LAST_SHARE)
        return self._chosen(x, one_sided, torch.special.ndtri(shares))

    def _chosen(self, unbounded: Tensor, one_sided: Tensor, between: Tensor) -> Tensor:
        bounds = self.soft[:2].isfinite().sum(0)
        return torch.where(bounds == 0, unbounded, torch.where(bounds == 1, one_sided, between))
