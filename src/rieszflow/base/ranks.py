"""The processes that compute one flow together. As in torch.distributed, each is called a rank."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from rieszflow.base.errors import RieszflowError

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    """Splits rows among ranks and joins them again. With one rank, nothing is communicated."""

    rank: int = 0
    size: int = 1

    def rows(self, count: int) -> slice:
        """This rank's block among `count` rows."""
        return self._block(self.rank, count)

    def gather(self, local: Tensor, count: int) -> Tensor:
        """All `count` rows, detached, from each rank's block."""
        local = local.detach()
        if self.size == 1:
            return local
        # all_gather wants equal shapes, and the blocks may differ by a row.
        padded = local.new_zeros(
            -(-count // self.size), *local.shape[1:], device=_collective_device()
        )
        padded[: len(local)] = local
        pieces = [torch.empty_like(padded) for _ in range(self.size)]
        dist.all_gather(pieces, padded)
        blocks = (self._block(rank, count) for rank in range(self.size))
        whole = torch.cat([p[: s.stop - s.start] for p, s in zip(pieces, blocks, strict=True)])
        return whole.to(local.device)

    def joined(self, local: Tensor, count: int) -> Tensor:
        """`gather` with gradients, for a loss that every rank computes whole, under DDP."""
        return local if self.size == 1 else _Joined.apply(self, local, count)

    def of_first(self, local: Tensor) -> Tensor:
        """The first rank's tensor, on every rank."""
        return self.gather(local[None], self.size)[0]

    def unify(self, buffers: Iterable[Tensor]) -> None:
        """Overwrite buffers that differ by rank, such as a batch norm's, with the first rank's."""
        for buffer in buffers:
            buffer.copy_(self.of_first(buffer))

    def sum(self, local: Tensor) -> Tensor:
        if self.size == 1:
            return local
        total = local.detach().to(_collective_device(), copy=True).contiguous()
        dist.all_reduce(total)
        return total.to(local.device)

    def largest(self, number: int) -> int:
        if self.size == 1:
            return number
        box = torch.tensor(number, device=_collective_device())
        dist.all_reduce(box, dist.ReduceOp.MAX)
        return int(box)

    def from_first(self, produce: Callable[[], T]) -> T:
        """Only the first rank reads files, so nodes need no shared disk. All raise its error."""
        if self.size == 1:
            return produce()
        box: list[Any] = [None]
        if self.rank == 0:
            try:
                box[0] = produce()
            except (RieszflowError, OSError) as error:
                box[0] = error
        dist.broadcast_object_list(box)
        if isinstance(box[0], RieszflowError | OSError):
            raise box[0]
        return box[0]

    def _block(self, rank: int, count: int) -> slice:
        return slice(count * rank // self.size, count * (rank + 1) // self.size)


class _Joined(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, ranks: Ranks, local: Tensor, count: int) -> Tensor:
        ctx.rows, ctx.size = ranks.rows(count), ranks.size
        return ranks.gather(local, count)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor, None]:
        # DDP averages, where the blocks must add up.
        return None, upstream[ctx.rows] * ctx.size, None


def _collective_device() -> str:
    """Where the tensors of a collective must be."""
    return "cuda" if dist.get_backend() == "nccl" else "cpu"


ALONE = Ranks()
