"""The last layer of a table's generator, which gives single columns the data's distribution."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

_QUANTILES = 512  # Evenly spaced in normal scores, so that heavy tails are resolved too.
_OUTERMOST_SCORE = 3.5


class QuantileMap(NamedTuple):
    """The optimal transport on the line, from the quantiles `ours` to `theirs` in some `columns`.

    Being monotone, it keeps the order of the samples within each column.
    """

    columns: Tensor
    ours: Tensor
    theirs: Tensor

    @classmethod
    def between(cls, samples: Tensor, data: Tensor, columns: Tensor) -> Self:
        scores = _OUTERMOST_SCORE * torch.linspace(-1, 1, _QUANTILES, dtype=torch.float64)
        levels = torch.special.ndtr(scores)
        ordered = (x[:, columns].msort() for x in (samples, data))
        return cls(columns, *(x[(levels * len(x)).long()].T.contiguous() for x in ordered))

    def __call__(self, x: Tensor) -> Tensor:
        """Beyond the outermost quantiles, a value moves as they do."""
        values = x[:, self.columns].T.contiguous()
        # A value that many quantiles share takes the middle one.
        first, last = (torch.searchsorted(self.ours, values, side=end) for end in ("left", "right"))
        above = ((first + last + 1) // 2).clamp(1, self.ours.shape[1] - 1)
        low, high = self.ours.gather(1, above - 1), self.ours.gather(1, above)
        inside = values.clamp(low, high)
        share = ((inside - low) / (high - low)).nan_to_num(0)
        moved = self.theirs.gather(1, above - 1).lerp(self.theirs.gather(1, above), share)
        return x.index_copy(1, self.columns, (moved + (values - inside)).T)
