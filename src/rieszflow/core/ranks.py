"""This process's place among those that share one flow."""

from dataclasses import dataclass

import torch
import torch.distributed as dist
from torch import Tensor


@dataclass(frozen=True)
class Ranks:
    """Splits rows among ranks and joins them again. With one rank, nothing is communicated."""

    rank: int = 0
    size: int = 1

    def rows(self, count: int) -> slice:
        """This rank's share of `count` rows."""
        return self._share(self.rank, count)

    def gather(self, local: Tensor, count: int) -> Tensor:
        """All `count` rows, detached, from each rank's share."""
        local = local.detach()
        if self.size == 1:
            return local
        # all_gather wants equal shapes, and the shares may differ by a row.
        padded = local.new_zeros(-(-count // self.size), *local.shape[1:])
        padded[: len(local)] = local
        pieces = [torch.empty_like(padded) for _ in range(self.size)]
        dist.all_gather(pieces, padded)
        shares = (self._share(rank, count) for rank in range(self.size))
        return torch.cat([p[: s.stop - s.start] for p, s in zip(pieces, shares, strict=True)])

    def sum(self, local: Tensor) -> Tensor:
        if self.size == 1:
            return local
        total = local.detach().clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total)
        return total

    def largest(self, number: int) -> int:
        if self.size == 1:
            return number
        box = torch.tensor(number, device="cuda" if dist.get_backend() == "nccl" else "cpu")
        dist.all_reduce(box, dist.ReduceOp.MAX)
        return int(box)

    def _share(self, rank: int, count: int) -> slice:
        return slice(count * rank // self.size, count * (rank + 1) // self.size)


ALONE = Ranks()
